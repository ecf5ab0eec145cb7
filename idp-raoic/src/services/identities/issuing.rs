//! Issues and ends identities.

use std::cmp::Reverse;
use std::collections::HashSet;

use anyhow::Result;
use rao_service::Service;
use rao_service::register::Entry;
use rao_service::store::{BlindIndex, Store, WriteTransaction};
use rao_token::{FiscalCode, Trust, UnixTime};

use crate::db::tokens::{self, TokenHistory};
use crate::db::{evidence, identities, redemptions};
use crate::domain::channel::Channel;
use crate::domain::events;
use crate::domain::evidence::{Evidence, Redemption, is_seal_revoked};
use crate::domain::token::{TokenEvent, TokenState};

/// The reason why an identity cannot be issued on the redemption that the back end named.
#[derive(Debug, thiserror::Error)]
pub(crate) enum IssueError {
    #[error("no redemption of this person has this id")]
    UnknownRedemption,
    #[error(
        "the person's identity rests on another redemption, or on none: they may have been onboarded twice"
    )]
    IdentityExists,
    #[error("the token was withdrawn after this redemption")]
    Withdrawn,
    #[error("the office's seal was revoked after this redemption")]
    SealRevoked,
    #[error(transparent)]
    Internal(#[from] anyhow::Error),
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
    let person = store.person(code);
    let mut write = store.write().await?;
    let entry = |kind| events::for_channel(kind, channel).about(code);
    let outcome = match named {
        Some(id) => {
            issue_on_redemption(
                &mut write,
                service.trust.trust(),
                person,
                id,
                entry("identity-issued"),
            )
            .await
        }
        None => Ok(issue_on_opened_tokens(&mut write, person, entry("identity-issued")).await?),
    };
    match &outcome {
        Ok(()) => {}
        Err(IssueError::Internal(_)) => return outcome,
        Err(conflict) => {
            let named = named.map(|id| id.chars().take(64).collect::<String>());
            write.record(
                entry("identity-refused")
                    .with("redemptionId", named)
                    .with("reason", conflict.to_string()),
            )?;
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
        write.record(events::for_channel("identity-ended", channel).about(code))?;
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
    person: BlindIndex,
    entry: Entry,
) -> Result<()> {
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
    spend_tokens(write, person, basis, entry, is_new).await
}

async fn issue_on_redemption(
    write: &mut WriteTransaction<'_>,
    trust: &Trust,
    person: BlindIndex,
    id: &str,
    entry: Entry,
) -> Result<(), IssueError> {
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
    Ok(spend_tokens(write, person, vec![redemption], entry, true).await?)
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
    person: BlindIndex,
    basis: Vec<Redemption>,
    mut entry: Entry,
    is_new: bool,
) -> Result<()> {
    let unspent = tokens::find_unspent(write, person).await?;
    if unspent.is_empty() && !is_new {
        return Ok(());
    }
    // An import knows people only by their hash, so the fiscal code is taken from a token.
    let held = unspent.iter().find_map(|token| token.claims(write.store()));
    if let Some(claims) = held.or_else(|| Some(basis.first()?.parse_token().ok()?.claims().clone()))
    {
        entry = entry.about(&claims.fiscal_number);
    }
    let entry = entry
        .with("tokensSpent", unspent.len())
        .with(
            "redemptionId",
            basis.first().and_then(|first| first.id.as_deref()),
        )
        .with(
            "tokens",
            basis
                .iter()
                .map(|each| each.token.as_str())
                .collect::<Vec<_>>(),
        );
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
