//! Starts a citizen's journey, from a fiscal code or from an uploaded token.

use rao_service::Secret;
use rao_service::clock::HOUR;
use rao_service::i18n::Translator;
use rao_service::rate_limit::RateLimit;
use rao_token::{FiscalCode, Outcome};

use super::active_redemption::claimant;
use crate::db::journeys;
use crate::domain::channel::Channel;
use crate::domain::journey::Journey;
use crate::domain::labels;
use crate::services::live_token::{self, Claimant, RedemptionError};
use crate::services::provider::Provider;

/// The browser that makes a request to the pages.
pub(crate) struct Visit<'a> {
    /// The browser's cookie.
    pub(crate) browser: &'a Secret,
    /// The key of the per-address rate limits. `None` at a help point, which many citizens share.
    pub(crate) network: Option<String>,
    pub(crate) words: Translator,
    /// The `state` parameter that the IdP gave when it sent the browser here.
    pub(crate) state: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum JourneyError {
    #[error("a limit is used up")]
    RateLimited,
    #[error(transparent)]
    Token(#[from] RedemptionError),
}

impl From<anyhow::Error> for JourneyError {
    fn from(error: anyhow::Error) -> Self {
        Self::Token(error.into())
    }
}

pub(crate) async fn find(provider: &Provider, browser: &Secret) -> anyhow::Result<Option<Journey>> {
    journeys::find(provider.store(), browser).await
}

/// Counts a fiscal code look-up or an upload against the rate limit of the visitor's address.
pub(crate) async fn check_lookup_limit(
    provider: &Provider,
    visit: &Visit<'_>,
) -> Result<(), JourneyError> {
    let limit = lookup_limit(provider);
    match &visit.network {
        Some(address) if !limit.admit(provider.store(), address).await? => {
            Err(JourneyError::RateLimited)
        }
        _ => Ok(()),
    }
}

/// Begins a journey from a fiscal code. Fails unless that person has a live token.
pub(crate) async fn begin_by_fiscal_code(
    provider: &Provider,
    visit: &Visit<'_>,
    person: &FiscalCode,
) -> Result<(), JourneyError> {
    check_lookup_limit(provider, visit).await?;
    let claimant = Claimant {
        person,
        channel: &Channel::Web,
        has_only_fiscal_code: true,
    };
    if let Err(error) = live_token::find_verified_token(provider, provider.store(), claimant).await
    {
        if let Some(entry) = live_token::error_entry(provider, &error, claimant) {
            provider.store().record(entry).await?;
        }
        return Err(error.into());
    }
    begin(provider, visit, person.clone(), None).await
}

/// Begins a journey. `upload` is the outcome of the visitor's upload, if there was one.
pub(crate) async fn begin(
    provider: &Provider,
    visit: &Visit<'_>,
    person: FiscalCode,
    upload: Option<Outcome>,
) -> Result<(), JourneyError> {
    let journey = Journey {
        person,
        upload_code: upload.map(Outcome::code),
        state: visit.state.clone(),
        opening: None,
    };
    let mut write = provider.store().write().await?;
    journeys::save(&mut write, visit.browser, &journey)?;
    Ok(write.commit().await?)
}

pub(crate) async fn attempts_left(
    provider: &Provider,
    journey: &Journey,
) -> Result<i64, JourneyError> {
    let live = live_token::find_verified_token(
        provider,
        provider.store(),
        claimant(journey, &Channel::Web),
    )
    .await?;
    Ok(live.stored.state.attempts_left())
}

/// Fails if the visitor has reached the limit on look-ups. It counts no look-up.
pub(crate) async fn check_lookups_left(
    provider: &Provider,
    visit: &Visit<'_>,
) -> Result<(), JourneyError> {
    match &visit.network {
        Some(address)
            if lookup_limit(provider)
                .refuses(provider.store(), address)
                .await? =>
        {
            Err(JourneyError::RateLimited)
        }
        _ => Ok(()),
    }
}

fn lookup_limit(provider: &Provider) -> RateLimit {
    RateLimit {
        name: labels::LOOKUPS,
        uses: provider.settings.pages.lookups_per_hour.into(),
        seconds: HOUR,
    }
}
