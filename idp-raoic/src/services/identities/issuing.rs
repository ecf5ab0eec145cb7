// SPDX-License-Identifier: Apache-2.0
//! Issues an identity, and decides which token it is based on.

use std::cmp::Reverse;
use std::collections::HashSet;

use anyhow::Result;
use rao_service::clock;
use rao_service::register::{self, Event, Recorded};
use rao_service::store::{BlindIndex, WriteTransaction};
use rao_token::{FiscalCode, KeptToken, Rejection, TrustError};

use crate::db::history::TokenHistory;
use crate::db::redemptions::{self, StoredRedemption};
use crate::db::{evidence, identities, tokens};
use crate::domain::channel::Channel;
use crate::domain::events::{ExcludedRedemption, IdpEvent};
use crate::domain::evidence::{Evidence, Redemption};
use crate::domain::token::{TokenEvent, TokenState};
use crate::services::provider::Provider;
use crate::services::token_order;

/// What the back end says that a new identity is based on.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Basis<'a> {
    /// The redemption with this id.
    Redemption(&'a str),
    /// It does not say. Every token that it received and that can give an identity is kept.
    Unstated,
    /// Another route, so no token is its evidence.
    Other,
}

/// The reason why an identity cannot be based on a redemption.
#[derive(Debug, thiserror::Error)]
pub(crate) enum IssueError {
    #[error("this person has no unused redemption with this id")]
    UnknownRedemption,
    #[error(
        "the person already has an identity, and no readable evidence shows that it was issued \
         by a call that named this redemption"
    )]
    IdentityExists,
    #[error("the token was withdrawn after this redemption")]
    Withdrawn,
    #[error("the token has expired, and was opened more than seven days ago")]
    RedemptionExpired,
    #[error("the office's seal is revoked")]
    SealRevoked,
    #[error("the stored redemption is damaged: redeem the token again")]
    Damaged,
    /// No CRL is current (code 100), or the seal's CA is no longer configured or its office is
    /// suspended (code 3).
    #[error("{}", .0.reason)]
    SealUnverifiable(Rejection),
    #[error(transparent)]
    Internal(#[from] anyhow::Error),
}

/// The person who gets an identity.
#[derive(Clone, Copy)]
struct Holder<'a> {
    person: BlindIndex,
    /// `None` in an import, which knows people only by their blind index.
    fiscal_code: Option<&'a FiscalCode>,
}

/// The redemptions that become an identity's evidence, and those that could not.
#[derive(Default)]
struct Selection {
    /// The first is the one that the back end received last.
    evidence: Vec<Redemption>,
    excluded: Vec<ExcludedRedemption>,
}

impl Basis<'_> {
    /// Returns the name of the basis in the register.
    fn name(self) -> &'static str {
        match self {
            Self::Redemption(_) => "redemption",
            Self::Unstated => "unstated",
            Self::Other => "other",
        }
    }
}

impl IssueError {
    /// Returns the name of the error in API replies and in metrics.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::UnknownRedemption => "unknown-redemption",
            Self::IdentityExists => "identity-exists",
            Self::Withdrawn => "token-withdrawn",
            Self::RedemptionExpired => "redemption-expired",
            Self::SealRevoked => "seal-revoked",
            Self::Damaged => "redemption-damaged",
            Self::SealUnverifiable(_) => "seal-unverifiable",
            Self::Internal(_) => "internal-error",
        }
    }
}

/// Records a person's new identity, keeps its evidence, and spends their tokens. Repeating the call
/// changes nothing.
pub(crate) async fn issue(
    provider: &Provider,
    code: &FiscalCode,
    basis: Basis<'_>,
    channel: &Channel,
) -> Result<(), IssueError> {
    let mut write = provider.store().write().await?;
    let result = issue_in(provider, &mut write, code, basis, channel).await;
    if !matches!(result, Err(IssueError::Internal(_))) {
        write.commit().await?;
        count(
            provider,
            result.as_ref().copied().unwrap_or_else(IssueError::name),
        );
    }
    result.map(drop)
}

/// Does what [`issue`] does, as part of the caller's transaction. Returns the label to [`count`] after the
/// commit.
pub(crate) async fn issue_in(
    provider: &Provider,
    write: &mut WriteTransaction<'_>,
    code: &FiscalCode,
    basis: Basis<'_>,
    channel: &Channel,
) -> Result<&'static str, IssueError> {
    let person = provider.store().person(code);
    let history = TokenHistory::of_person(&mut *write, person).await?;
    let opened = redemptions::find_by_person(write, person).await?;
    let selection = match basis {
        Basis::Redemption(id) if history.has_identity(person) => {
            confirm_repeat(write, provider, code, id).await
        }
        Basis::Redemption(id) => select_named(write, provider, &history, &opened, id),
        Basis::Unstated if !history.has_identity(person) => {
            select_received(write, provider, &history, &opened)
        }
        Basis::Unstated | Basis::Other => Ok(Selection::default()),
    };
    match selection {
        Ok(selection) => {
            let label = if selection.evidence.is_empty() && !selection.excluded.is_empty() {
                tracing::warn!(
                    caller = channel.caller(),
                    "an identity was recorded without evidence, although the back end had \
                     received a token: review it"
                );
                "token-excluded"
            } else {
                "recorded"
            };
            let holder = Holder {
                person,
                fiscal_code: Some(code),
            };
            record_identity(write, &history, &opened, holder, basis, selection, channel).await?;
            Ok(label)
        }
        Err(error @ IssueError::Internal(_)) => Err(error),
        Err(refusal) => {
            record_refusal(write, code, basis, &refusal, channel)?;
            Err(refusal)
        }
    }
}

pub(crate) fn count(provider: &Provider, result: &str) {
    provider
        .service
        .metrics
        .count("identities", &[("result", result)]);
}

/// Spends the tokens of a person whose identity was imported. It is based on none of them.
pub(super) async fn spend_tokens_of_imported(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
) -> Result<()> {
    let history = TokenHistory::of_person(&mut *write, person).await?;
    // The identity may have ended since it was imported.
    if !history.has_identity(person) {
        return Ok(());
    }
    let holder = Holder {
        person,
        fiscal_code: None,
    };
    let opened = redemptions::find_by_person(write, person).await?;
    let nothing = Selection::default();
    record_identity(
        write,
        &history,
        &opened,
        holder,
        Basis::Other,
        nothing,
        &Channel::Import,
    )
    .await
}

/// Succeeds, with nothing to add, if this repeats the call that gave the person their identity.
///
/// The back end activates credentials on success, so this fails if a theft was reported, the
/// seal was revoked or the office was suspended since.
async fn confirm_repeat(
    write: &mut WriteTransaction<'_>,
    provider: &Provider,
    code: &FiscalCode,
    id: &str,
) -> Result<Selection, IssueError> {
    let store = write.store();
    let redemption = evidence::find_by_person(&mut *write, store.person(code))
        .await?
        .iter()
        .filter_map(|stored| stored.decrypt(store).ok())
        .filter(|kept| kept.ended_at.is_none() && kept.rank == 0 && !kept.is_inferred)
        .map(|kept| kept.redemption)
        .find(|redemption| redemption.id.as_deref() == Some(id) && redemption.was_handed_over())
        .ok_or(IssueError::IdentityExists)?;
    let is_later_report = |entry: &Recorded| {
        Some(entry.seq) > redemption.given_in
            && matches!(
                entry.event(),
                Ok(IdpEvent::TheftReported { .. } | IdpEvent::TokenWithdrawn { .. })
            )
    };
    if register::entries_about(store, code)
        .await?
        .iter()
        .any(is_later_report)
    {
        return Err(IssueError::Withdrawn);
    }
    check_office_still_trusted(provider, &redemption.parse_token()?)?;
    Ok(Selection::default())
}

/// Fails if a token that was handed over is now known to have a revoked seal or a suspended office. It
/// needs no current CRL.
pub(crate) fn check_office_still_trusted(
    provider: &Provider,
    token: &KeptToken,
) -> Result<(), IssueError> {
    if let Err(TrustError::Revoked(_)) = token.check_revocation(provider.trust(), clock::now()) {
        return Err(IssueError::SealRevoked);
    }
    provider
        .check_not_suspended(token.issuer())
        .map_err(IssueError::SealUnverifiable)
}

fn select_named(
    write: &WriteTransaction<'_>,
    provider: &Provider,
    history: &TokenHistory,
    opened: &[StoredRedemption],
    id: &str,
) -> Result<Selection, IssueError> {
    let stored = opened
        .iter()
        .find(|stored| stored.id == id)
        .ok_or(IssueError::UnknownRedemption)?;
    Ok(Selection {
        evidence: vec![check_eligible(write, provider, history, stored)?],
        excluded: Vec::new(),
    })
}

/// Selects every token that the back end received and that can give an identity. Fails if that
/// cannot be decided now.
fn select_received(
    write: &WriteTransaction<'_>,
    provider: &Provider,
    history: &TokenHistory,
    opened: &[StoredRedemption],
) -> Result<Selection, IssueError> {
    let (mut eligible, mut excluded) = (Vec::new(), Vec::new());
    for stored in opened {
        match check_eligible(write, provider, history, stored) {
            Ok(redemption) => eligible.push((stored.content, redemption)),
            Err(IssueError::UnknownRedemption) => {}
            Err(error @ IssueError::SealUnverifiable(_)) => return Err(error),
            Err(reason) => excluded.push(ExcludedRedemption {
                redemption_id: stored.id.clone(),
                reason: reason.to_string(),
            }),
        }
    }
    eligible.sort_by_key(|(_, redemption)| Reverse((redemption.given_in, redemption.opened_at)));
    let mut seen = HashSet::new();
    eligible.retain(|(content, _)| seen.insert(*content));
    let evidence = eligible.into_iter().map(|(_, each)| each).collect();
    Ok(Selection { evidence, excluded })
}

/// Returns the redemption if an identity may be based on it now. The CRL is checked last, so that
/// the back end is not told to retry a redemption that is withdrawn or expired.
fn check_eligible(
    write: &WriteTransaction<'_>,
    provider: &Provider,
    history: &TokenHistory,
    stored: &StoredRedemption,
) -> Result<Redemption, IssueError> {
    let redemption = stored
        .decrypt(write.store())
        .map_err(|_| IssueError::Damaged)?;
    if !redemption.was_handed_over() {
        return Err(IssueError::UnknownRedemption);
    }
    let token = redemption.parse_token()?;
    let own = history.token(stored.token);
    if own.is_some_and(|own| own.state == TokenState::Withdrawn)
        || token_order::is_blocked(history, stored.person, token.claims().iat)
    {
        return Err(IssueError::Withdrawn);
    }
    if redemption.expires_at(token.claims().exp) <= write.now() {
        return Err(IssueError::RedemptionExpired);
    }
    match token.check_revocation(provider.trust(), write.now()) {
        Ok(()) => provider
            .check_not_suspended(token.issuer())
            .map(|()| redemption)
            .map_err(IssueError::SealUnverifiable),
        Err(TrustError::Revoked(_)) => Err(IssueError::SealRevoked),
        Err(error) => {
            let rejection = Rejection::new(3, error.outcome(), error);
            Err(IssueError::SealUnverifiable(rejection))
        }
    }
}

/// Stores the identity and its evidence, spends the person's tokens, and deletes their redemptions.
async fn record_identity(
    write: &mut WriteTransaction<'_>,
    history: &TokenHistory,
    opened: &[StoredRedemption],
    Holder {
        person,
        fiscal_code,
    }: Holder<'_>,
    basis: Basis<'_>,
    Selection { evidence, excluded }: Selection,
    channel: &Channel,
) -> Result<()> {
    let store = write.store();
    let mut spent = Vec::new();
    for mut token in history.tokens_of(person).cloned() {
        let before = token.state;
        token.state = before.after(TokenEvent::IdentityIssued)?;
        spent.extend((token.state != before).then_some(token));
    }
    let is_new = identities::insert(write, &[person]).await? == 1;
    if !is_new && spent.is_empty() && opened.is_empty() {
        return Ok(());
    }
    let event = IdpEvent::IdentityIssued {
        source: channel.into(),
        tokens_spent: spent.len(),
        redemption_id: evidence.first().and_then(|first| first.id.clone()),
        tokens: evidence.iter().map(|each| each.token.clone()).collect(),
        basis: Some(basis.name().to_owned()),
        excluded: Some(excluded).filter(|excluded| !excluded.is_empty()),
    };
    // In an import, the fiscal code is taken from one of the person's tokens.
    let held = spent.iter().filter_map(|token| token.claims(store));
    let copies = opened.iter().filter_map(|stored| {
        let token = stored.decrypt(store).ok()?.parse_token().ok()?;
        Some(token.claims().clone())
    });
    let found = || held.chain(copies).next().map(|claims| claims.fiscal_number);
    let issued_in = write.record(match fiscal_code.cloned().or_else(found) {
        Some(code) => event.about(&code),
        None => event.entry(),
    })?;
    for token in spent {
        tokens::update(write, token)?;
    }
    for stored in opened {
        redemptions::delete(write, &stored.id);
    }
    for (rank, redemption) in evidence.into_iter().enumerate() {
        let kept = Evidence {
            redemption,
            issued_in,
            issued_at: write.now(),
            rank,
            ended_at: None,
            is_inferred: matches!(basis, Basis::Unstated),
        };
        evidence::insert(write, person, &kept)?;
    }
    Ok(())
}

fn record_refusal(
    write: &mut WriteTransaction<'_>,
    code: &FiscalCode,
    basis: Basis<'_>,
    refusal: &IssueError,
    channel: &Channel,
) -> Result<()> {
    tracing::warn!(
        caller = channel.caller(),
        "an identity was refused: {refusal}"
    );
    let event = IdpEvent::IdentityRefused {
        source: channel.into(),
        redemption_id: match basis {
            Basis::Redemption(id) => Some(id.chars().take(64).collect()),
            Basis::Unstated | Basis::Other => None,
        },
        reason: refusal.to_string(),
    };
    write.record(event.about(code)).map(drop)
}
