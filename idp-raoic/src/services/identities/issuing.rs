//! Issues and ends identities.

use std::cmp::Reverse;
use std::collections::HashSet;

use anyhow::Result;
use rao_service::Service;
use rao_service::register::Event;
use rao_service::store::{BlindIndex, Store, WriteTransaction};
use rao_token::{FiscalCode, Trust, UnixTime};

use crate::db::tokens::{self, TokenHistory};
use crate::db::{evidence, identities, redemptions};
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::evidence::{Evidence, Redemption, is_seal_revoked};
use crate::domain::token::{TokenEvent, TokenState};

/// The reason why an identity cannot be issued on the redemption that the back end named.
#[derive(Debug, thiserror::Error)]
pub(crate) enum IssueError {
    #[error("no redemption of this person has this id")]
    UnknownRedemption,
    #[error(
        "the person's identity rests on another redemption, or on none: they may have been \
         onboarded twice"
    )]
    IdentityExists,
    #[error("the token was withdrawn after this redemption")]
    Withdrawn,
    #[error("the office's seal was revoked after this redemption")]
    SealRevoked,
    #[error(transparent)]
    Internal(#[from] anyhow::Error),
}

/// The person who gets an identity.
#[derive(Clone, Copy)]
pub(super) struct Holder<'a> {
    pub(super) person: BlindIndex,
    /// `None` in an import, which knows people only by their blind index.
    pub(super) fiscal_code: Option<&'a FiscalCode>,
}

/// Records a person's new identity and spends their tokens.
///
/// The `named` redemption becomes its evidence. If none is named, every token that was opened does.
pub(crate) async fn issue(
    service: &Service,
    code: &FiscalCode,
    named: Option<&str>,
    channel: &Channel,
) -> Result<(), IssueError> {
    let store = &service.store;
    let holder = Holder {
        person: store.person(code),
        fiscal_code: Some(code),
    };
    let mut write = store.write().await?;
    let outcome = match named {
        Some(id) => {
            issue_on_redemption(&mut write, service.trust.trust(), holder, id, channel).await
        }
        None => Ok(issue_on_opened_tokens(&mut write, holder, channel).await?),
    };
    match &outcome {
        Ok(()) => {}
        Err(IssueError::Internal(_)) => return outcome,
        Err(conflict) => {
            let event = IdpEvent::IdentityRefused {
                source: channel.into(),
                redemption_id: named.map(|id| id.chars().take(64).collect()),
                reason: conflict.to_string(),
            };
            write.record(event.about(code))?;
            tracing::warn!(
                caller = channel.caller(),
                "an identity was refused: {conflict}"
            );
        }
    }
    write.commit().await?;
    outcome
}

/// Records that a person's identity has ended, so that a new identification can give them another.
pub(crate) async fn end(store: &Store, code: &FiscalCode, channel: &Channel) -> Result<()> {
    let person = store.person(code);
    let mut write = store.write().await?;
    if identities::delete(&mut write, person).await? {
        let now = write.now();
        end_evidence(&mut write, person, now).await?;
        write.record(IdpEvent::IdentityEnded(channel.into()).about(code))?;
    }
    write.commit().await
}

/// Marks a person's evidence as ended at `time`, which starts its retention period.
pub(crate) async fn end_evidence(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
    time: UnixTime,
) -> Result<()> {
    for stored in evidence::find_by_person(&mut *write, person).await? {
        // Unreadable evidence is skipped, so that it cannot prevent an identity from ending.
        if let Ok(kept @ Evidence { ended_at: None, .. }) = stored.decrypt(write.store()) {
            evidence::update(
                write,
                &stored.id,
                &Evidence {
                    ended_at: Some(time),
                    ..kept
                },
            )?;
        }
    }
    Ok(())
}

/// Issues an identity with every opened token as evidence. The one that the back end received last
/// comes first. Repeating the call changes nothing.
pub(super) async fn issue_on_opened_tokens(
    write: &mut WriteTransaction<'_>,
    holder: Holder<'_>,
    channel: &Channel,
) -> Result<()> {
    let person = holder.person;
    let is_new = identities::insert(write, &[person]).await? == 1;
    let mut opened = Vec::new();
    for stored in redemptions::find_by_person(write, person).await? {
        opened.push((stored.content, stored.decrypt(write.store())?));
    }
    opened.sort_by_key(|(_, redemption)| Reverse((redemption.given_in, redemption.opened_at)));
    let mut seen = HashSet::new();
    let basis = opened
        .into_iter()
        .filter(|(content, _)| seen.insert(*content))
        .map(|(_, each)| each)
        .collect();
    spend_tokens(write, holder, basis, channel, is_new).await
}

async fn issue_on_redemption(
    write: &mut WriteTransaction<'_>,
    trust: &Trust,
    holder: Holder<'_>,
    id: &str,
    channel: &Channel,
) -> Result<(), IssueError> {
    let person = holder.person;
    let candidate = redemptions::find_by_person(write, person)
        .await?
        .into_iter()
        .find(|stored| stored.id == id);
    let history = TokenHistory::read(
        &mut *write,
        candidate.as_ref().map(|stored| stored.token).as_slice(),
        &[person],
    )
    .await?;
    if !history.holders.is_empty() {
        return if is_based_on(write, person, id).await? {
            Ok(())
        } else {
            Err(IssueError::IdentityExists)
        };
    }
    let stored = candidate.ok_or(IssueError::UnknownRedemption)?;
    let redemption = stored.decrypt(write.store())?;
    if redemption.given_in.is_none() {
        return Err(IssueError::UnknownRedemption);
    }
    if history
        .token(stored.token)
        .is_some_and(|token| token.state == TokenState::Withdrawn)
    {
        return Err(IssueError::Withdrawn);
    }
    if is_seal_revoked(trust, &redemption.parse_token()?) {
        return Err(IssueError::SealRevoked);
    }
    identities::insert(write, &[person]).await?;
    Ok(spend_tokens(write, holder, vec![redemption], channel, true).await?)
}

async fn is_based_on(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
    id: &str,
) -> Result<bool> {
    let is_match = |kept: Evidence| {
        kept.ended_at.is_none() && kept.rank == 0 && kept.redemption.id.as_deref() == Some(id)
    };
    Ok(evidence::find_by_person(&mut *write, person)
        .await?
        .iter()
        .any(|stored| stored.decrypt(write.store()).is_ok_and(is_match)))
}

/// Spends all the person's tokens, deletes their redemptions, and keeps `basis` as evidence.
async fn spend_tokens(
    write: &mut WriteTransaction<'_>,
    holder: Holder<'_>,
    basis: Vec<Redemption>,
    channel: &Channel,
    is_new: bool,
) -> Result<()> {
    let person = holder.person;
    let unspent = tokens::find_unspent(write, person).await?;
    if unspent.is_empty() && !is_new {
        return Ok(());
    }
    let event = IdpEvent::IdentityIssued {
        source: channel.into(),
        tokens_spent: unspent.len(),
        redemption_id: basis.first().and_then(|first| first.id.clone()),
        tokens: basis.iter().map(|each| each.token.clone()).collect(),
    };
    // In an import, the fiscal code is taken from one of the person's tokens.
    let fiscal_code = holder.fiscal_code.cloned().or_else(|| {
        let held = unspent.iter().find_map(|token| token.claims(write.store()));
        let claims = held.or_else(|| Some(basis.first()?.parse_token().ok()?.claims().clone()))?;
        Some(claims.fiscal_number)
    });
    let entry = match &fiscal_code {
        Some(code) => event.about(code),
        None => event.entry(),
    };
    let issued_in = write.record(entry)?;
    for mut token in unspent {
        token.state = token.state.after(TokenEvent::IdentityIssued)?;
        tokens::update(write, token)?;
    }
    for stored in redemptions::find_by_person(write, person).await? {
        redemptions::delete(write, &stored.id);
    }
    for (rank, redemption) in basis.into_iter().enumerate() {
        let issued_at = write.now();
        evidence::insert(
            write,
            person,
            &Evidence {
                redemption,
                issued_in,
                issued_at,
                rank,
                ended_at: None,
            },
        )?;
    }
    Ok(())
}
