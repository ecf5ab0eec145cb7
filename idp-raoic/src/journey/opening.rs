//! From the first page to the right passphrase.

use rao_service::clock::HOUR;
use rao_service::rate_limit::RateLimit;
use rao_service::store::Store;
use rao_token::{FiscalCode, Outcome, Passphrase};
use rao_web::Secret;

use crate::life::channel::Channel;
use crate::life::journey::{Journey, Opened, Phone};
use crate::provider::Provider;
use crate::records::journeys;
use crate::redemption::{self, Attempt, Obstacle};

/// Each is an entry, so even the right passphrase cannot be sent without end.
const REDEMPTIONS: RateLimit = RateLimit { name: "redemptions", uses: 20, seconds: HOUR };

/// Whoever is at the pages.
pub(crate) struct Visit<'a> {
    /// The browser's cookie.
    pub(crate) browser: &'a Secret,
    /// The address that limits count by.
    pub(crate) network: String,
    /// What the IdP gave when it sent the browser here.
    pub(crate) state: Option<String>,
}

/// A journey after the right passphrase, under a new cookie that nobody can have planted.
pub(crate) struct Admitted {
    pub(crate) browser: Secret,
    pub(crate) journey: Journey,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum JourneyError {
    #[error("a limit is used up")]
    TooMany,
    #[error(transparent)]
    Token(#[from] Obstacle),
}

impl From<anyhow::Error> for JourneyError {
    fn from(error: anyhow::Error) -> Self {
        Self::Token(error.into())
    }
}

pub(crate) async fn find(provider: &Provider, browser: &Secret) -> anyhow::Result<Option<Journey>> {
    journeys::find(provider.store(), browser).await
}

/// Counts a fiscal code or an upload against the visitor's address.
pub(crate) async fn admit_lookup(provider: &Provider, visit: &Visit<'_>) -> Result<(), JourneyError> {
    let uses = provider.settings.pages.lookups_per_hour.into();
    admit(provider.store(), RateLimit { name: "lookups", uses, seconds: HOUR }, visit).await
}

/// Begins a journey for a person whose token is waiting.
pub(crate) async fn begin_by_code(
    provider: &Provider,
    visit: &Visit<'_>,
    person: &FiscalCode,
) -> Result<(), JourneyError> {
    admit_lookup(provider, visit).await?;
    if let Err(obstacle) = redemption::live_token(provider, provider.store(), person).await {
        if let Some(entry) = redemption::entry_for(provider, &obstacle, person, Channel::Web) {
            provider.store().record(entry).await?;
        }
        return Err(obstacle.into());
    }
    begin(provider, visit, person.clone(), None).await
}

/// Begins a journey. `upload` is the answer that the visitor's file got.
pub(crate) async fn begin(
    provider: &Provider,
    visit: &Visit<'_>,
    person: FiscalCode,
    upload: Option<Outcome>,
) -> Result<(), JourneyError> {
    let journey = Journey { person, upload_code: upload.map(Outcome::code), state: visit.state.clone(), opened: None };
    Ok(save(provider.store(), visit.browser, &journey).await?)
}

pub(crate) async fn attempts_left(provider: &Provider, journey: &Journey) -> Result<i64, JourneyError> {
    Ok(redemption::live_token(provider, provider.store(), &journey.person).await?.stored.state.attempts_left())
}

pub(crate) async fn give_passphrase(
    provider: &Provider,
    visit: &Visit<'_>,
    journey: &Journey,
    passphrase: &Passphrase,
) -> Result<Admitted, JourneyError> {
    let store = provider.store();
    let person = &journey.person;
    let uses = provider.settings.pages.wrong_passphrases_per_hour.into();
    let wrong_passphrases = RateLimit { name: "wrong passphrases", uses, seconds: HOUR };
    admit(store, wrong_passphrases, visit).await?;
    if REDEMPTIONS.is_used_up(store, person.as_str()).await? {
        return Err(JourneyError::TooMany);
    }
    let guess = Some(store.lookup("guess", [visit.browser.expose(), passphrase.expose()].concat()));
    let token = redemption::redeem(provider, Attempt { person, passphrase, channel: Channel::Web, guess }).await?;
    REDEMPTIONS.admit(store, person.as_str()).await?;
    wrong_passphrases.refund(store, &visit.network).await?;

    let phone = if provider.settings.sms.is_some() { Phone::Unverified } else { Phone::NotOurs };
    let journey = Journey { opened: Some(Opened { token: token.id, data: token.data, phone }), ..journey.clone() };
    let browser = Secret::generate();
    save(store, &browser, &journey).await?;
    Ok(Admitted { browser, journey })
}

async fn admit(store: &Store, limit: RateLimit, visit: &Visit<'_>) -> Result<(), JourneyError> {
    if limit.admit(store, &visit.network).await? { Ok(()) } else { Err(JourneyError::TooMany) }
}

async fn save(store: &Store, browser: &Secret, journey: &Journey) -> anyhow::Result<()> {
    let mut write = store.write().await?;
    journeys::save(&mut write, browser, journey)?;
    write.commit().await
}
