//! The help desk's use cases: looking up a citizen's status, and withdrawing a stolen token.

use anyhow::Result;
use rao_service::register::Event;
use rao_service::store::Store;
use rao_service::{Service, clock, register};
use rao_token::{FiscalCode, Issuer, KeptToken, LIFETIME_SECONDS, UnixTime};

use crate::db::tokens::{self, StoredToken, TokenHistory, TokenLabel};
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::evidence::is_seal_revoked;
use crate::domain::token::{TokenEvent, TokenState};

pub(crate) struct PersonStatus {
    pub(crate) has_identity: bool,
    /// The person's most recently accepted token.
    pub(crate) token: Option<TokenStatus>,
}

pub(crate) struct TokenStatus {
    pub(crate) label: Option<TokenLabel>,
    pub(crate) state: TokenState,
    /// If this is true, the token cannot be opened even while it is live.
    pub(crate) has_revoked_seal: bool,
    pub(crate) issued_at: UnixTime,
    pub(crate) expires_at: UnixTime,
}

/// Returns a person's status. The look-up is recorded in the register first.
pub(crate) async fn status(
    service: &Service,
    person: &FiscalCode,
    channel: &Channel,
) -> Result<PersonStatus> {
    let store = &service.store;
    store
        .record(IdpEvent::StatusRead(channel.into()).about(person))
        .await?;
    let mut history = TokenHistory::read(store, &[], &[store.person(person)]).await?;
    let token = match history.tokens.pop() {
        Some(token) => Some(token_status(service, person, &token).await?),
        None => None,
    };
    Ok(PersonStatus {
        has_identity: !history.holders.is_empty(),
        token,
    })
}

/// Permanently withdraws all the person's stored tokens that are not spent, so that an earlier one
/// cannot replace the stolen one. Returns whether there were any.
pub(crate) async fn withdraw(
    store: &Store,
    person: &FiscalCode,
    channel: &Channel,
) -> Result<bool> {
    let mut write = store.write().await?;
    let unspent = tokens::find_unspent(&mut write, store.person(person)).await?;
    let is_known = !unspent.is_empty();
    for mut token in unspent {
        let withdrawn = token.state.after(TokenEvent::ReportedStolen)?;
        if withdrawn != token.state {
            let (office, sub) = token
                .label(store)
                .map(|label| (label.office, label.sub))
                .unzip();
            write.record(
                IdpEvent::TokenWithdrawn {
                    source: channel.into(),
                    office,
                    sub,
                }
                .about(person),
            )?;
            token.state = withdrawn;
            tokens::update(&mut write, token)?;
        }
    }
    write.commit().await.map(|()| is_known)
}

async fn token_status(
    service: &Service,
    person: &FiscalCode,
    token: &StoredToken,
) -> Result<TokenStatus> {
    let store = &service.store;
    // The expiry job may not have processed the token yet.
    let state = if token.expires_at <= clock::now() {
        token.state.after(TokenEvent::TimeRanOut)?
    } else {
        token.state
    };
    let label = match token.label(store) {
        Some(label) => Some(label),
        None => label_from_register(store, person).await?,
    };
    let kept = token
        .text(store)
        .ok()
        .and_then(|text| KeptToken::read(&text).ok());
    let has_revoked_seal = kept.is_some_and(|kept| is_seal_revoked(service.trust.trust(), &kept));
    Ok(TokenStatus {
        label,
        state,
        has_revoked_seal,
        issued_at: token.expires_at - LIFETIME_SECONDS,
        expires_at: token.expires_at,
    })
}

/// Recovers a label from the register, because release 0.1.0 kept none for the tokens that it
/// erased.
async fn label_from_register(store: &Store, person: &FiscalCode) -> Result<Option<TokenLabel>> {
    let entries = register::entries_about(store, person).await?;
    let received = entries.iter().rev().find_map(|entry| match entry.event() {
        Ok(IdpEvent::TokenReceived(reception) | IdpEvent::TokenReceivedAgain(reception)) => {
            Some(reception.token)
        }
        _ => None,
    });
    Ok(received.and_then(|token| {
        Some(TokenLabel {
            office: Issuer::from_iss(&token.iss?)?.issuer_code,
            sub: token.sub?,
        })
    }))
}
