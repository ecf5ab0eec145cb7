//! Redemption: opens a stored token with its passphrase, and returns the citizen's data.

use rao_service::clock;
use rao_service::register::Entry;
use rao_service::store::{BlindIndex, Reader, WriteTransaction};
use rao_token::checks::check_7_expiry;
use rao_token::{
    ContentKey, FiscalCode, IcRequestData, OpenError, Outcome, Passphrase, Rejection, VerifiedToken,
};
use uuid::Uuid;

use crate::db::redemptions;
use crate::db::tokens::{self, StoredToken, TokenHistory};
use crate::domain::channel::Channel;
use crate::domain::events::{self, with_token};
use crate::domain::evidence::Redemption;
use crate::domain::token::{TokenEvent, TokenState, TransitionError};
use crate::services::provider::Provider;
use crate::services::receiving::claimed_seal;

/// A passphrase that somebody tries on a person's token.
pub(crate) struct Attempt<'a> {
    pub(crate) claimant: Claimant<'a>,
    pub(crate) passphrase: &'a Passphrase,
    /// A keyed hash of the browser and the passphrase. Repeating the last wrong guess reveals
    /// nothing new, so it does not cost another attempt.
    pub(crate) guess: Option<BlindIndex>,
}

/// The party that asks about a person's token.
#[derive(Clone, Copy)]
pub(crate) struct Claimant<'a> {
    pub(crate) person: &'a FiscalCode,
    pub(crate) channel: &'a Channel,
    /// Whether the claimant gave only a fiscal code. Anybody can type one, so such a claimant gets
    /// the same answer for a person with an identity as for an unknown person.
    pub(crate) has_only_fiscal_code: bool,
}

/// A person's token that can be redeemed now.
pub(crate) struct LiveToken {
    pub(crate) stored: StoredToken,
    pub(crate) content: BlindIndex,
    verified: VerifiedToken,
}

/// The data of a token that its passphrase opened.
#[derive(Debug)]
pub(crate) struct OpenedToken {
    pub(crate) redemption_id: String,
    pub(crate) content: BlindIndex,
    pub(crate) data: IcRequestData,
}

/// The reason why a person's token cannot be redeemed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RedemptionError {
    #[error("the person has no token")]
    NoToken,
    #[error("the passphrase is wrong")]
    WrongPassphrase { attempts_left: i64 },
    #[error(transparent)]
    Refused(#[from] Rejection),
    #[error(transparent)]
    Internal(#[from] anyhow::Error),
}

impl RedemptionError {
    /// Returns the label of this error in metrics and in the log.
    pub(crate) fn label(&self) -> String {
        match self {
            Self::NoToken => "no-token".to_owned(),
            Self::WrongPassphrase { .. } => "wrong-passphrase".to_owned(),
            Self::Refused(rejection) => rejection.outcome.code().to_string(),
            Self::Internal(_) => Outcome::GenericError.code().to_string(),
        }
    }
}

impl From<TransitionError> for RedemptionError {
    fn from(refusal: TransitionError) -> Self {
        Self::Refused(refusal.into())
    }
}

/// Tries a passphrase on the person's live token. Whether it is right or wrong, the result is
/// returned only after the attempt is committed.
pub(crate) async fn redeem(
    provider: &Provider,
    attempt: Attempt<'_>,
) -> Result<OpenedToken, RedemptionError> {
    let mut write = provider.store().write().await?;
    let result = match find_verified_token(provider, &mut write, attempt.claimant).await {
        Ok(live) => try_passphrase(&mut write, live, &attempt),
        Err(cause) => Err(record_error(provider, &mut write, cause, attempt.claimant)),
    };
    let result = commit_unless_internal_error(write, result).await;
    let label = result
        .as_ref()
        .map_or_else(RedemptionError::label, |_| "1".to_owned());
    tracing::info!(
        via = attempt.claimant.channel.name(),
        result = label,
        "redemption"
    );
    provider
        .service
        .metrics
        .count("redemptions", &[("result", &label)]);
    result
}

/// Returns the person's live token and verifies its seal again. No passphrase is tried.
pub(crate) async fn find_verified_token(
    provider: &Provider,
    reader: impl Reader,
    claimant: Claimant<'_>,
) -> Result<LiveToken, RedemptionError> {
    let stored = find_live_token(provider, reader, claimant).await?;
    let verified = recheck(provider, &stored.text(provider.store())?)?;
    Ok(LiveToken {
        content: tokens::compute_content_hash(provider.store(), stored.id, verified.claims()),
        stored,
        verified,
    })
}

/// Returns the person's live token without verifying its seal again.
pub(crate) async fn find_live_token(
    provider: &Provider,
    reader: impl Reader,
    claimant: Claimant<'_>,
) -> Result<StoredToken, RedemptionError> {
    let mut history =
        TokenHistory::read(reader, &[], &[provider.store().person(claimant.person)]).await?;
    let stored = history.tokens.pop().ok_or(RedemptionError::NoToken)?;
    let has_identity = !history.holders.is_empty();
    if claimant.has_only_fiscal_code && (has_identity || stored.state == TokenState::Spent) {
        return Err(RedemptionError::NoToken);
    }
    if has_identity {
        return Err(
            Rejection::new(9, Outcome::UserExists, "the person already has an identity").into(),
        );
    }
    // This only checks that the state allows a passphrase. The state is not changed.
    stored.state.after(TokenEvent::RightPassphrase)?;
    check_7_expiry(stored.expires_at, clock::now())?;
    Ok(stored)
}

/// Repeats the checks whose result can change over time, and logs a rejection.
pub(crate) fn recheck(provider: &Provider, token: &str) -> Result<VerifiedToken, Rejection> {
    VerifiedToken::recheck(token.as_bytes(), provider.trust(), clock::now()).inspect_err(
        |rejection| {
            let seal = claimed_seal(token.as_bytes()).unwrap_or_default();
            let (code, check, reason) =
                (rejection.outcome.code(), rejection.check, &rejection.reason);
            tracing::info!(
                office = seal.office,
                serial = seal.serial,
                code,
                check,
                reason,
                "stored token refused"
            );
        },
    )
}

/// Records an error that occurred before any passphrase was tried, and returns it. If recording
/// fails, that failure is returned instead.
pub(crate) fn record_error(
    provider: &Provider,
    write: &mut WriteTransaction<'_>,
    cause: RedemptionError,
    claimant: Claimant<'_>,
) -> RedemptionError {
    match error_entry(provider, &cause, claimant).map(|entry| write.record(entry)) {
        Some(Err(error)) => error.into(),
        _ => cause,
    }
}

/// Builds the register entry for an error that occurred before any passphrase was tried.
///
/// Returns `None` if this kind of error needs no entry here, or if the rate limit on anonymous
/// entries is reached.
pub(crate) fn error_entry(
    provider: &Provider,
    cause: &RedemptionError,
    claimant: Claimant<'_>,
) -> Option<Entry> {
    let Claimant {
        person, channel, ..
    } = claimant;
    let rate_limited = |entry| provider.service.anonymous_entries.admit(entry);
    let refusal = |rejection| {
        events::with_rejection(
            events::for_channel("redemption-refused", channel),
            rejection,
        )
        .about(person)
    };
    match cause {
        RedemptionError::NoToken => rate_limited(events::for_channel("no-token-found", channel)),
        RedemptionError::Refused(rejection) if *channel == Channel::Web => {
            rate_limited(refusal(rejection))
        }
        RedemptionError::Refused(rejection) => Some(refusal(rejection)),
        RedemptionError::WrongPassphrase { .. } | RedemptionError::Internal(_) => None,
    }
}

/// Commits the transaction and returns `result`. A rejection is committed like a success. Only an
/// internal error is rolled back.
pub(crate) async fn commit_unless_internal_error<T>(
    write: WriteTransaction<'_>,
    result: Result<T, RedemptionError>,
) -> Result<T, RedemptionError> {
    if !matches!(result, Err(RedemptionError::Internal(_))) {
        write.commit().await?;
    }
    result
}

fn try_passphrase(
    write: &mut WriteTransaction<'_>,
    live: LiveToken,
    attempt: &Attempt<'_>,
) -> Result<OpenedToken, RedemptionError> {
    // The hash includes the content, because a passphrase that was wrong for one content may be
    // right for the next.
    let guess = attempt.guess.map(|guess| {
        WriteTransaction::store(write).blind_index("guess", [guess, live.content].as_flattened())
    });
    if guess.is_some() && guess == live.stored.last_wrong_guess {
        return Err(RedemptionError::WrongPassphrase {
            attempts_left: live.stored.state.attempts_left(),
        });
    }
    let channel = attempt.claimant.channel;
    let key = ContentKey::of(attempt.passphrase);
    match live.verified.open_with(&key) {
        Ok(data) => {
            let redemption_id = save_redemption(write, &live, key, channel)?;
            Ok(OpenedToken {
                redemption_id,
                content: live.content,
                data,
            })
        }
        Err(OpenError::Rejected(rejection)) => {
            write.record(events::with_rejection(
                live.entry("redemption-refused", channel),
                &rejection,
            ))?;
            Err(rejection.into())
        }
        Err(OpenError::WrongPassphrase) => {
            Err(record_wrong_passphrase(write, live, guess, channel)?)
        }
    }
}

/// Stores a new redemption and returns its id. On the web channel `given_in` stays empty, because
/// the back end gets the data only at the hand-over.
fn save_redemption(
    write: &mut WriteTransaction<'_>,
    live: &LiveToken,
    key: ContentKey,
    channel: &Channel,
) -> anyhow::Result<String> {
    let id = Uuid::new_v4().to_string();
    let entry = write.record(
        live.entry("token-redeemed", channel)
            .with("redemptionId", id.as_str()),
    )?;
    let redemption = Redemption {
        id: Some(id.clone()),
        token: live.verified.as_str().to_owned(),
        key: Some(key),
        opened_at: Some(write.now()),
        given_in: (*channel != Channel::Web).then_some(entry),
        is_phone_verified: false,
    };
    redemptions::insert(write, &live.stored, live.content, &redemption).map(|()| id)
}

fn record_wrong_passphrase(
    write: &mut WriteTransaction<'_>,
    mut live: LiveToken,
    guess: Option<BlindIndex>,
    channel: &Channel,
) -> anyhow::Result<RedemptionError> {
    let state = live.stored.state.after(TokenEvent::WrongPassphrase)?;
    write.record(
        live.entry("passphrase-wrong", channel)
            .with("attemptsLeft", state.attempts_left()),
    )?;
    live.stored.state = state;
    live.stored.last_wrong_guess = guess;
    tokens::update(write, live.stored)?;
    Ok(match state {
        TokenState::Live { attempts_left } => RedemptionError::WrongPassphrase { attempts_left },
        _ => Rejection::new(9, Outcome::InvalidToken, "the last attempt was wrong").into(),
    })
}

impl LiveToken {
    fn entry(&self, kind: &'static str, channel: &Channel) -> Entry {
        with_token(events::for_channel(kind, channel), self.verified.claims())
    }
}
