// SPDX-License-Identifier: Apache-2.0
//! Finds the token that a person can redeem now, and records why there is none.

use rao_service::clock;
use rao_service::register::{Entry, Event};
use rao_service::store::{BlindIndex, Executor, WriteTransaction};
use rao_token::checks::check_7_expiry;
use rao_token::{FiscalCode, Outcome, Rejection, VerifiedToken};

use crate::db::history::TokenHistory;
use crate::db::tokens::{self, StoredToken};
use crate::domain::channel::Channel;
use crate::domain::events::{IdpEvent, TokenIds};
use crate::domain::token::{TokenEvent, TokenState, TransitionError};
use crate::services::provider::Provider;
use crate::services::receiving::claimed_seal;
use crate::services::token_order;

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
    pub(crate) verified: VerifiedToken,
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

/// Returns the person's live token and verifies its seal again. No passphrase is tried.
pub(crate) async fn find_verified_token(
    provider: &Provider,
    executor: impl Executor,
    claimant: Claimant<'_>,
) -> Result<LiveToken, RedemptionError> {
    let stored = find_live_token(provider, executor, claimant).await?;
    let text = stored.text(provider.store()).map_err(|error| {
        tracing::error!("a stored token cannot be read: {error:#}");
        Rejection::new(1, Outcome::GenericError, "the stored token cannot be read")
    })?;
    let verified = recheck(provider, &text)?;
    Ok(LiveToken {
        content: tokens::compute_content_hash(provider.store(), stored.id, verified.claims()),
        stored,
        verified,
    })
}

/// Returns the person's live token without verifying its seal again.
pub(crate) async fn find_live_token(
    provider: &Provider,
    executor: impl Executor,
    claimant: Claimant<'_>,
) -> Result<StoredToken, RedemptionError> {
    let person = provider.store().person(claimant.person);
    let history = TokenHistory::of_person(executor, person).await?;
    let stored = history.current_of(person).ok_or(RedemptionError::NoToken)?;
    let has_identity = history.has_identity(person);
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
    let (issued_at, now) = (stored.issued_at(), clock::now());
    check_7_expiry(stored.expires_at, now)?;
    // Check 9 was passed on arrival, but perhaps under the weaker rules of an earlier release.
    if token_order::is_blocked(&history, person, issued_at) {
        return Err(TransitionError::Withdrawn.into());
    }
    token_order::check_not_superseded(&provider.service, &history, person, issued_at, now)?;
    Ok(stored.clone())
}

/// Repeats the checks whose result can change over time, and logs a rejection.
pub(crate) fn recheck(provider: &Provider, token: &str) -> Result<VerifiedToken, Rejection> {
    let verified = VerifiedToken::recheck(token.as_bytes(), provider.trust(), clock::now());
    verified
        .and_then(|token| provider.check_not_suspended(token.issuer()).map(|()| token))
        .inspect_err(|rejection| {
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
        })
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
    let entry = match cause {
        RedemptionError::NoToken => IdpEvent::NoTokenFound(channel.into()).entry(),
        RedemptionError::Refused(rejection) => IdpEvent::RedemptionRefused {
            source: channel.into(),
            token: TokenIds::default(),
            refusal: rejection.into(),
        }
        .about(person),
        RedemptionError::WrongPassphrase { .. } | RedemptionError::Internal(_) => return None,
    };
    match channel.caller() {
        Some(_) => Some(entry),
        None => provider.service.anonymous_entries.admit(entry),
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
