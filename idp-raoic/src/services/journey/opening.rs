//! The first part of a journey: finding the citizen's token and opening it with the passphrase.

use rao_service::Secret;
use rao_service::clock::HOUR;
use rao_service::i18n::Translator;
use rao_service::rate_limit::RateLimit;
use rao_service::store::Store;
use rao_token::{FiscalCode, Outcome, Passphrase};

use super::active_redemption::claimant;
use super::phone::{PhoneError, PhoneVerifier, SendMode};
use crate::db::journeys;
use crate::domain::channel::Channel;
use crate::domain::journey::{Journey, Opening, PhoneStatus};
use crate::services::provider::Provider;
use crate::services::redemption::{self, Attempt, Claimant, RedemptionError};

/// Limits the redemptions of one token content. Each writes a register entry, so even the right
/// passphrase must be rate-limited.
const REDEMPTION_LIMIT: RateLimit = RateLimit {
    name: "redemptions",
    uses: 20,
    seconds: HOUR,
};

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

/// A journey after the right passphrase. It has a new cookie, which prevents session fixation.
pub(crate) struct OpenedJourney {
    pub(crate) browser: Secret,
    pub(crate) journey: Journey,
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
    let uses = provider.settings.pages.lookups_per_hour.into();
    check_rate_limit(
        provider.store(),
        RateLimit {
            name: "lookups",
            uses,
            seconds: HOUR,
        },
        visit,
    )
    .await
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
    if let Err(error) = redemption::find_verified_token(provider, provider.store(), claimant).await
    {
        if let Some(entry) = redemption::error_entry(provider, &error, claimant) {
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
    Ok(save(provider.store(), visit.browser, &journey).await?)
}

pub(crate) async fn attempts_left(
    provider: &Provider,
    journey: &Journey,
) -> Result<i64, JourneyError> {
    let live = redemption::find_verified_token(
        provider,
        provider.store(),
        claimant(journey, &Channel::Web),
    )
    .await?;
    Ok(live.stored.state.attempts_left())
}

/// Opens the token. If an SMS gateway is configured, it also sends the SMS code.
pub(crate) async fn submit_passphrase(
    check: &PhoneVerifier,
    visit: &Visit<'_>,
    journey: &Journey,
    passphrase: &Passphrase,
) -> Result<OpenedJourney, JourneyError> {
    let redemption_id = redeem_within_limits(&check.provider, visit, journey, passphrase).await?;
    let phone = if check.gateway.is_some() {
        PhoneStatus::Unverified
    } else {
        PhoneStatus::NotOurs
    };
    let journey = Journey {
        opening: Some(Opening {
            redemption_id,
            phone,
        }),
        ..journey.clone()
    };
    // A failure to send is ignored here: the next page reports it and offers to send again.
    if phone == PhoneStatus::Unverified
        && let Err(PhoneError::Token(error)) = check
            .send_code(&journey, SendMode::UnlessPending, visit.words)
            .await
    {
        return Err(error.into());
    }
    let browser = Secret::generate();
    save(check.provider.store(), &browser, &journey).await?;
    Ok(OpenedJourney { browser, journey })
}

/// Tries the passphrase within the rate limits, and returns the redemption's id.
async fn redeem_within_limits(
    provider: &Provider,
    visit: &Visit<'_>,
    journey: &Journey,
    passphrase: &Passphrase,
) -> Result<String, JourneyError> {
    let store = provider.store();
    let claimant = claimant(journey, &Channel::Web);
    let uses = provider.settings.pages.wrong_passphrases_per_hour.into();
    let wrong_passphrases = RateLimit {
        name: "wrong passphrases",
        uses,
        seconds: HOUR,
    };
    // The attempt is counted before it is made, and refunded below if the passphrase is right.
    check_rate_limit(store, wrong_passphrases, visit).await?;
    let waiting = redemption::find_live_token(provider, store, claimant)
        .await
        .ok()
        .and_then(|token| token.content_hash(store));
    if let Some(content) = waiting
        && REDEMPTION_LIMIT
            .is_used_up(store, &hex::encode(content))
            .await?
    {
        return Err(JourneyError::RateLimited);
    }
    let guess = Some(store.blind_index(
        "guess",
        [visit.browser.expose(), passphrase.expose()].concat(),
    ));
    let opened = redemption::redeem(
        provider,
        Attempt {
            claimant,
            passphrase,
            guess,
        },
    )
    .await?;
    REDEMPTION_LIMIT
        .admit(store, &hex::encode(opened.content))
        .await?;
    if let Some(network) = &visit.network {
        wrong_passphrases.refund(store, network).await?;
    }
    Ok(opened.redemption_id)
}

async fn check_rate_limit(
    store: &Store,
    limit: RateLimit,
    visit: &Visit<'_>,
) -> Result<(), JourneyError> {
    match &visit.network {
        Some(network) if !limit.admit(store, network).await? => Err(JourneyError::RateLimited),
        _ => Ok(()),
    }
}

async fn save(store: &Store, browser: &Secret, journey: &Journey) -> anyhow::Result<()> {
    let mut write = store.write().await?;
    journeys::save(&mut write, browser, journey)?;
    write.commit().await
}
