//! Turning a stored token and its passphrase into the citizen's data.

use rao_service::clock;
use rao_service::register::Entry;
use rao_service::store::{Lookup, Reader, Write};
use rao_token::checks::check_7_expiry;
use rao_token::{FiscalCode, IcRequestData, OpenError, Outcome, Passphrase, Rejection, VerifiedToken};

use crate::entries::{self, about_token};
use crate::life::channel::Channel;
use crate::life::token::{Event, Refusal, TokenState};
use crate::provider::Provider;
use crate::records::tokens::{self, History, StoredToken};

/// A passphrase that somebody tries on a person's token.
pub(crate) struct Attempt<'a> {
    pub(crate) person: &'a FiscalCode,
    pub(crate) passphrase: &'a Passphrase,
    pub(crate) channel: Channel,
    /// Names a browser's guess. The same wrong one twice running tells nothing new, and costs one attempt.
    pub(crate) guess: Option<Lookup>,
}

/// A person's token that can be redeemed now.
pub(crate) struct LiveToken {
    pub(crate) stored: StoredToken,
    verified: VerifiedToken,
}

/// The data of a token that its passphrase opened.
pub(crate) struct OpenedToken {
    pub(crate) id: Lookup,
    pub(crate) data: IcRequestData,
}

/// Why a person's token gives no data.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Obstacle {
    /// Whether the person has an identity is not told: anybody can type a fiscal code.
    #[error("the person has no token")]
    NoToken,
    #[error("the passphrase is wrong")]
    WrongPassphrase { attempts_left: i64 },
    #[error(transparent)]
    Refused(#[from] Rejection),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl From<Refusal> for Obstacle {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal.into())
    }
}

/// Tries a passphrase. Right or wrong, the answer leaves only after the try is durable.
pub(crate) async fn redeem(provider: &Provider, attempt: Attempt<'_>) -> Result<OpenedToken, Obstacle> {
    let mut write = provider.store().write().await?;
    let result = match live_token(provider, &mut write, attempt.person).await {
        Ok(live) => try_passphrase(&mut write, live, &attempt),
        Err(obstacle) => Err(note(provider, &mut write, obstacle, attempt.person, attempt.channel)),
    };
    let result = conclude(write, result).await;
    observe(provider, attempt.channel, result.as_ref().err());
    result
}

/// The person's live token, without trying a passphrase.
pub(crate) async fn live_token(
    provider: &Provider,
    reader: impl Reader,
    person: &FiscalCode,
) -> Result<LiveToken, Obstacle> {
    let mut history = History::read(reader, &[], &[provider.store().person(person)]).await?;
    let stored = history.tokens.pop().ok_or(Obstacle::NoToken)?;
    if !history.holders.is_empty() {
        return Err(Rejection::new(9, Outcome::UserExists, "the person already has an identity").into());
    }
    let now = clock::now();
    stored.state.after(Event::RightPassphrase)?;
    check_7_expiry(stored.expires_at, now)?;
    let verified = VerifiedToken::recheck(stored.text(provider.store())?.as_bytes(), provider.trust(), now)?;
    Ok(LiveToken { stored, verified })
}

/// Records an obstacle that came before any passphrase was tried, and passes it on.
pub(crate) fn note(
    provider: &Provider,
    write: &mut Write<'_>,
    obstacle: Obstacle,
    person: &FiscalCode,
    channel: Channel,
) -> Obstacle {
    match entry_for(provider, &obstacle, person, channel).map(|entry| write.record(entry)) {
        Some(Err(error)) => error.into(),
        _ => obstacle,
    }
}

/// The entry for such an obstacle, unless strangers have used up their allowance.
pub(crate) fn entry_for(
    provider: &Provider,
    obstacle: &Obstacle,
    person: &FiscalCode,
    channel: Channel,
) -> Option<Entry> {
    let rationed = |entry| provider.service.anonymous_entries.admit(entry);
    match obstacle {
        Obstacle::NoToken => rationed(entries::through("no-token-found", channel)),
        Obstacle::Refused(rejection) if channel == Channel::Web => rationed(refusal(rejection, channel).about(person)),
        Obstacle::Refused(rejection) => Some(refusal(rejection, channel).about(person)),
        Obstacle::WrongPassphrase { .. } | Obstacle::Failed(_) => None,
    }
}

/// Commits what led to `result`, a refusal as much as a success. Only a failure of our own is rolled back.
pub(crate) async fn conclude<T>(write: Write<'_>, result: Result<T, Obstacle>) -> Result<T, Obstacle> {
    if !matches!(result, Err(Obstacle::Failed(_))) {
        write.commit().await?;
    }
    result
}

fn try_passphrase(write: &mut Write<'_>, live: LiveToken, attempt: &Attempt<'_>) -> Result<OpenedToken, Obstacle> {
    let LiveToken { mut stored, verified } = live;
    if attempt.guess.is_some() && attempt.guess == stored.last_wrong_guess {
        return Err(Obstacle::WrongPassphrase { attempts_left: stored.state.attempts_left() });
    }
    let entry = |kind| about_token(entries::through(kind, attempt.channel), verified.claims());
    match verified.open(attempt.passphrase) {
        Ok(data) => {
            let id = stored.id;
            stored.redeemed_at = Some(write.now());
            tokens::update(write, stored);
            write.record(entry("token-redeemed"))?;
            Ok(OpenedToken { id, data })
        }
        Err(OpenError::Rejected(rejection)) => {
            write.record(entries::refused(entry("redemption-refused"), &rejection))?;
            Err(rejection.into())
        }
        Err(OpenError::WrongPassphrase) => {
            let state = stored.state.after(Event::WrongPassphrase)?;
            stored.state = state;
            stored.last_wrong_guess = attempt.guess;
            tokens::update(write, stored);
            write.record(entry("passphrase-wrong").with("attemptsLeft", state.attempts_left()))?;
            Err(match state {
                TokenState::Live { attempts_left } => Obstacle::WrongPassphrase { attempts_left },
                _ => Rejection::new(9, Outcome::InvalidToken, "the last attempt was wrong").into(),
            })
        }
    }
}

fn refusal(rejection: &Rejection, channel: Channel) -> Entry {
    entries::refused(entries::through("redemption-refused", channel), rejection)
}

fn observe(provider: &Provider, channel: Channel, obstacle: Option<&Obstacle>) {
    let label = match obstacle {
        None => "1".to_owned(),
        Some(Obstacle::NoToken) => "no-token".to_owned(),
        Some(Obstacle::WrongPassphrase { .. }) => "wrong-passphrase".to_owned(),
        Some(Obstacle::Refused(rejection)) => rejection.outcome.code().to_string(),
        Some(Obstacle::Failed(_)) => return,
    };
    tracing::info!(via = channel.name(), result = label, "redemption");
    provider.service.metrics.count("redemptions", &[("result", &label)]);
}
