// SPDX-License-Identifier: Apache-2.0
//! The help desk's use cases: looking up a citizen's status and timeline, and withdrawing a stolen token.

use anyhow::Result;
use rao_service::register::{Event, Recorded};
use rao_service::store::{BlindIndex, Store};
use rao_service::{clock, register};
use rao_token::checks::CLOCK_TOLERANCE_SECONDS;
use rao_token::{FiscalCode, Issuer, Outcome, TrustError, UnixTime};

use crate::db::access_tokens;
use crate::db::history::TokenHistory;
use crate::db::token_blocks;
use crate::db::tokens::{self, StoredToken, TokenLabel};
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::token::{TokenEvent, TokenState};
use crate::services::provider::Provider;
use crate::services::token_order;

/// September 2001. A smaller number is probably a date such as 20261224, which would block nothing.
const EARLIEST_PLAUSIBLE_TIME: UnixTime = 1_000_000_000;
const MAX_TIMELINE_EVENTS: usize = 1000;

pub(crate) struct PersonStatus {
    pub(crate) has_identity: bool,
    /// The person's most recently accepted token.
    pub(crate) token: Option<TokenStatus>,
    pub(crate) blocked_before: Option<UnixTime>,
    /// Whether nothing is known under this fiscal code, and its check letter is wrong.
    pub(crate) is_mistyped: bool,
}

pub(crate) struct Timeline {
    /// The latest entries about the person, oldest first.
    pub(crate) entries: Vec<Recorded>,
    /// The number of older entries that were left out.
    pub(crate) omitted: usize,
    /// The number of entries that are damaged.
    pub(crate) unreadable: usize,
    pub(crate) is_mistyped: bool,
}

pub(crate) struct TokenStatus {
    pub(crate) label: Option<TokenLabel>,
    pub(crate) state: TokenState,
    /// Why the token cannot be opened although its state is live.
    pub(crate) defect: Option<TokenDefect>,
    pub(crate) issued_at: UnixTime,
    pub(crate) expires_at: UnixTime,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TokenDefect {
    SealRevoked,
    /// The seal has expired, or no longer chains to a configured root.
    SealInvalid,
    OfficeSuspended,
    /// The stored text cannot be decrypted.
    Damaged,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum WithdrawalError {
    #[error("nothing was withdrawn: the fiscal code's check letter does not fit")]
    MistypedCode,
    #[error(
        "nothing was withdrawn: issuedBefore must be in seconds since 1970, and at most five \
         minutes ahead"
    )]
    ImplausibleTime,
    #[error(transparent)]
    Internal(#[from] anyhow::Error),
}

/// Returns a person's status. The look-up is recorded in the register first.
pub(crate) async fn status(
    provider: &Provider,
    code: &FiscalCode,
    channel: &Channel,
) -> Result<PersonStatus> {
    let store = provider.store();
    store
        .record(IdpEvent::StatusRead(channel.into()).about(code))
        .await?;
    let person = store.person(code);
    let history = TokenHistory::of_person(store, person).await?;
    let token = match history.current_of(person) {
        Some(token) => Some(token_status(provider, code, &history, token).await?),
        None => None,
    };
    Ok(PersonStatus {
        is_mistyped: is_mistyped(code, &history, person),
        has_identity: history.has_identity(person),
        token,
        blocked_before: history.blocked_before(person),
    })
}

/// Returns what has happened to a person's tokens and identity. The look-up is recorded first.
pub(crate) async fn timeline(
    store: &Store,
    code: &FiscalCode,
    channel: &Channel,
) -> Result<Timeline> {
    store
        .record(IdpEvent::EventsRead(channel.into()).about(code))
        .await?;
    let (mut entries, unreadable) = register::readable_entries_about(store, code).await?;
    // Look-ups would bury the other events, and a reading of evidence may concern an investigation.
    entries.retain(|entry| {
        !matches!(
            entry.event(),
            Ok(IdpEvent::StatusRead(_) | IdpEvent::EventsRead(_) | IdpEvent::EvidenceRead { .. })
        )
    });
    let omitted = entries.len().saturating_sub(MAX_TIMELINE_EVENTS);
    let person = store.person(code);
    Ok(Timeline {
        is_mistyped: entries.is_empty()
            && is_mistyped(code, &TokenHistory::of_person(store, person).await?, person),
        entries: entries.split_off(omitted),
        omitted,
        unreadable,
    })
}

/// Other issuers may seal a code with a wrong check letter, so that is treated as a typo only if the
/// person has no token and no identity.
fn is_mistyped(code: &FiscalCode, history: &TokenHistory, person: BlindIndex) -> bool {
    !code.has_valid_check_letter()
        && history.tokens_of(person).next().is_none()
        && !history.has_identity(person)
}

/// Records a report of theft, and permanently withdraws all the person's stored tokens that are not
/// spent. With `issued_before`, it also blocks the tokens from before that time that have not
/// arrived yet.
pub(crate) async fn withdraw(
    store: &Store,
    code: &FiscalCode,
    issued_before: Option<UnixTime>,
    channel: &Channel,
) -> Result<(), WithdrawalError> {
    let person = store.person(code);
    let mut write = store.write().await?;
    // A future time would also block the person's next identification.
    let plausible = EARLIEST_PLAUSIBLE_TIME..=write.now() + CLOCK_TOLERANCE_SECONDS;
    if issued_before.is_some_and(|time| !plausible.contains(&time)) {
        return Err(WithdrawalError::ImplausibleTime);
    }
    let history = TokenHistory::of_person(&mut write, person).await?;
    if is_mistyped(code, &history, person) {
        return Err(WithdrawalError::MistypedCode);
    }
    let mut tokens_withdrawn = 0;
    for mut token in history.tokens_of(person).cloned() {
        let state = token.state.after(TokenEvent::ReportedStolen);
        let state = state.map_err(anyhow::Error::from)?;
        if state == token.state {
            continue;
        }
        let label = token.label(store);
        let (office, sub) = label.map(|label| (label.office, label.sub)).unzip();
        let source = channel.into();
        write.record(
            IdpEvent::TokenWithdrawn {
                source,
                office,
                sub,
            }
            .about(code),
        )?;
        token.state = state;
        tokens::update(&mut write, token)?;
        tokens_withdrawn += 1;
    }
    access_tokens::delete_by_person(&mut write, person);
    if let Some(time) = issued_before {
        token_blocks::extend(&mut write, person, time);
    }
    if history.has_identity(person) {
        tracing::warn!(
            caller = channel.caller(),
            "a theft was reported for a person who already has an identity: review it"
        );
    }
    let report = IdpEvent::TheftReported {
        source: channel.into(),
        tokens_withdrawn,
        issued_before,
    };
    write.record(report.about(code))?;
    Ok(write.commit().await?)
}

async fn token_status(
    provider: &Provider,
    code: &FiscalCode,
    history: &TokenHistory,
    token: &StoredToken,
) -> Result<TokenStatus> {
    let (person, issued_at, now) = (token.person, token.issued_at(), clock::now());
    let state = if !token.state.is_live() {
        token.state
    } else if token.expires_at <= now {
        // The expiry job has not processed the token yet.
        token.state.after(TokenEvent::TimeRanOut)?
    } else if token_order::is_blocked(history, person, issued_at) {
        TokenState::Withdrawn
    } else if token_order::check_not_superseded(&provider.service, history, person, issued_at, now)
        .is_err_and(|refusal| refusal.outcome != Outcome::GenericError)
    {
        token.state.after(TokenEvent::AnotherArrived)?
    } else {
        token.state
    };
    let label = match token.label(provider.store()) {
        Some(label) => Some(label),
        None => label_from_register(provider.store(), code).await,
    };
    Ok(TokenStatus {
        label,
        state,
        defect: find_defect(provider, token, now).filter(|_| state.is_live()),
        issued_at,
        expires_at: token.expires_at,
    })
}

/// A missing CRL is not a defect of the token, which opens again once the CRL is back.
fn find_defect(provider: &Provider, token: &StoredToken, now: UnixTime) -> Option<TokenDefect> {
    let Some(kept) = token.parse(provider.store()) else {
        return Some(TokenDefect::Damaged);
    };
    let trust = provider.trust();
    if let Err(TrustError::Revoked(_)) = kept.check_revocation(trust, now) {
        return Some(TokenDefect::SealRevoked);
    }
    if kept.check_seal(trust, now).is_err() {
        return Some(TokenDefect::SealInvalid);
    }
    provider
        .check_not_suspended(kept.issuer())
        .err()
        .map(|_| TokenDefect::OfficeSuspended)
}

/// Recovers a label from the register, because release 0.1.0 kept none for the tokens that it
/// erased. If the register cannot be read, the status is still given, without the label.
async fn label_from_register(store: &Store, person: &FiscalCode) -> Option<TokenLabel> {
    let entries = register::entries_about(store, person)
        .await
        .inspect_err(|error| tracing::error!("a person's entries cannot be read: {error:#}"))
        .ok()?;
    let token = entries.iter().rev().find_map(|entry| match entry.event() {
        Ok(IdpEvent::TokenReceived(reception) | IdpEvent::TokenReceivedAgain(reception)) => {
            Some(reception.token)
        }
        _ => None,
    })?;
    Some(TokenLabel {
        office: Issuer::from_iss(&token.iss?)?.issuer_code,
        sub: token.sub?,
        seals: Vec::new(),
    })
}
