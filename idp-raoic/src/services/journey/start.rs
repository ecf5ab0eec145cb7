// SPDX-License-Identifier: Apache-2.0
//! Starts a citizen's journey, from a fiscal code or from an uploaded token.

use rao_service::Secret;
use rao_service::clock::HOUR;
use rao_service::i18n::Translator;
use rao_service::rate_limit::RateLimit;
use rao_service::store::BlindIndex;
use rao_token::{FiscalCode, Outcome, UnixTime};

use super::active_redemption::{check_same_token, claimant};
use crate::db::journeys;
use crate::domain::authorization::Authorization;
use crate::domain::channel::Channel;
use crate::domain::journey::Journey;
use crate::domain::labels;
use crate::services::live_token::{self, RedemptionError};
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
    /// The request of the OpenID Connect client that sent the browser here.
    pub(crate) authorization: Option<Authorization>,
}

/// What the page that asks for the passphrase says about the journey's token.
pub(crate) struct AwaitedToken {
    pub(crate) content: BlindIndex,
    pub(crate) attempts_left: i64,
    /// When the office identified the person, if the token came as a file (model b).
    pub(crate) file_date: Option<UnixTime>,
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
    begin(provider, visit, person.clone(), None).await
}

/// Begins a journey, and ties it to the person's live token. `upload` is the outcome of the visitor's
/// upload, if there was one.
pub(crate) async fn begin(
    provider: &Provider,
    visit: &Visit<'_>,
    person: FiscalCode,
    upload: Option<Outcome>,
) -> Result<(), JourneyError> {
    let mut journey = Journey {
        person,
        content: None,
        upload_code: upload.map(Outcome::code),
        state: visit.state.clone(),
        authorization: visit.authorization.clone(),
        opening: None,
    };
    let claimant = claimant(&journey, &Channel::Web);
    match live_token::find_verified_token(provider, provider.store(), claimant).await {
        Ok(live) => journey.content = Some(live.content),
        Err(error) => {
            if let Some(entry) = live_token::error_entry(provider, &error, claimant) {
                provider.store().record(entry).await?;
            }
            return Err(error.into());
        }
    }
    Ok(save(provider, visit.browser, &journey).await?)
}

/// Makes `journey` the browser's journey, and restarts its idle timeout. Another tab may have begun a
/// different one, or it may have expired.
pub(crate) async fn resume(
    provider: &Provider,
    browser: &Secret,
    journey: &Journey,
) -> anyhow::Result<()> {
    if find(provider, browser).await?.as_ref() == Some(journey) {
        journeys::keep_alive(provider.store(), browser).await
    } else {
        save(provider, browser, journey).await
    }
}

/// Ends the browser's journey, because the citizen is leaving the computer.
pub(crate) async fn end(provider: &Provider, browser: &Secret) -> anyhow::Result<()> {
    let mut write = provider.store().write().await?;
    journeys::delete(&mut write, browser);
    write.commit().await
}

/// Returns the token whose passphrase the journey needs. Fails if it can no longer be opened, or was
/// replaced.
pub(crate) async fn awaited_token(
    provider: &Provider,
    journey: &Journey,
) -> Result<AwaitedToken, JourneyError> {
    let claimant = claimant(journey, &Channel::Web);
    let live = live_token::find_verified_token(provider, provider.store(), claimant).await?;
    check_same_token(journey, live.content)?;
    let claims = live.verified.claims();
    let is_file = claims.aud.as_deref().is_none_or(str::is_empty);
    Ok(AwaitedToken {
        content: live.content,
        attempts_left: live.stored.state.attempts_left(),
        file_date: is_file.then_some(claims.iat),
    })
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

async fn save(provider: &Provider, browser: &Secret, journey: &Journey) -> anyhow::Result<()> {
    let mut write = provider.store().write().await?;
    journeys::save(&mut write, browser, journey)?;
    write.commit().await
}

fn lookup_limit(provider: &Provider) -> RateLimit {
    RateLimit {
        name: labels::LOOKUPS,
        uses: provider.settings.pages.lookups_per_hour.into(),
        seconds: HOUR,
    }
}
