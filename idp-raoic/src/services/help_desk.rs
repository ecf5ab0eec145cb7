//! The help desk's use cases: looking up a citizen's status, and withdrawing a stolen token.

use anyhow::Result;
use rao_service::register::Event;
use rao_service::store::Store;
use rao_service::{Service, clock, register};
use rao_token::checks::CLOCK_TOLERANCE_SECONDS;
use rao_token::{FiscalCode, Issuer, Outcome, TrustError, UnixTime};

use crate::db::history::TokenHistory;
use crate::db::token_blocks;
use crate::db::tokens::{self, StoredToken, TokenLabel};
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::token::{TokenEvent, TokenState};
use crate::services::token_order;

/// September 2001. A smaller number is probably a date such as 20261224, which would block nothing.
const EARLIEST_PLAUSIBLE_TIME: UnixTime = 1_000_000_000;

pub(crate) struct PersonStatus {
    pub(crate) has_identity: bool,
    /// The person's most recently accepted token.
    pub(crate) token: Option<TokenStatus>,
    pub(crate) blocked_before: Option<UnixTime>,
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
    service: &Service,
    code: &FiscalCode,
    channel: &Channel,
) -> Result<PersonStatus> {
    let store = &service.store;
    store
        .record(IdpEvent::StatusRead(channel.into()).about(code))
        .await?;
    let person = store.person(code);
    let history = TokenHistory::of_person(store, person).await?;
    let token = match history.current_of(person) {
        Some(token) => Some(token_status(service, code, &history, token).await?),
        None => None,
    };
    Ok(PersonStatus {
        has_identity: history.has_identity(person),
        token,
        blocked_before: history.blocked_before(person),
    })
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
    // Other issuers may seal a code with a wrong check letter, so that is treated as a typo only if
    // the person has no token.
    if !code.has_valid_check_letter() && history.tokens_of(person).next().is_none() {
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
    service: &Service,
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
    } else if token_order::check_not_superseded(service, history, person, issued_at, now)
        .is_err_and(|refusal| refusal.outcome != Outcome::GenericError)
    {
        token.state.after(TokenEvent::AnotherArrived)?
    } else {
        token.state
    };
    let label = match token.label(&service.store) {
        Some(label) => Some(label),
        None => label_from_register(&service.store, code).await,
    };
    Ok(TokenStatus {
        label,
        state,
        defect: find_defect(service, token, now).filter(|_| state.is_live()),
        issued_at,
        expires_at: token.expires_at,
    })
}

/// A missing CRL is not a defect of the token, which opens again once the CRL is back.
fn find_defect(service: &Service, token: &StoredToken, now: UnixTime) -> Option<TokenDefect> {
    let Some(kept) = token.parse(&service.store) else {
        return Some(TokenDefect::Damaged);
    };
    let trust = service.trust.trust();
    if let Err(TrustError::Revoked(_)) = kept.check_revocation(trust, now) {
        return Some(TokenDefect::SealRevoked);
    }
    let invalid = kept.check_seal(trust, now).err();
    invalid.map(|_| TokenDefect::SealInvalid)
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
