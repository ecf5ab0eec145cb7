// SPDX-License-Identifier: Apache-2.0
//! The rules that compare a token with everything else that its person has had.
//!
//! They apply when a token arrives, and again when it is opened.

use rao_service::Service;
use rao_service::store::BlindIndex;
use rao_token::checks::check_9_order;
use rao_token::{Rejection, TrustError, UnixTime};

use crate::db::history::TokenHistory;
use crate::db::tokens::StoredToken;
use crate::domain::token::TokenState;

/// Returns whether a report of theft covers the person's tokens with this `iat`, seen or not.
///
/// It covers those that are older than a withdrawn token, so that reporting a theft never makes an
/// old email usable, and those that the help desk blocked by date.
pub(crate) fn is_blocked(history: &TokenHistory, person: BlindIndex, issued_at: UnixTime) -> bool {
    history
        .tokens_of(person)
        .filter(|token| token.state == TokenState::Withdrawn)
        .map(StoredToken::issued_at)
        .chain(history.blocked_before(person))
        .any(|limit| issued_at < limit)
}

/// Fails with code 4 if the person has had a token with a later `iat`.
///
/// The newer token counts in every state, because a fiscal code and five guesses are enough to kill
/// it. It does not count if its seal was revoked, or a stolen key could lock a citizen out. If no
/// current CRL says which it is, this fails with code 100.
pub(crate) fn check_not_superseded(
    service: &Service,
    history: &TokenHistory,
    person: BlindIndex,
    issued_at: UnixTime,
    now: UnixTime,
) -> Result<(), Rejection> {
    let mut verdict = Ok(());
    let tokens = history.tokens_of(person);
    for token in tokens.filter(|token| token.issued_at() > issued_at) {
        let label = token.label(&service.store);
        let seals = label.map(|label| label.seals).unwrap_or_default();
        // Earlier releases kept no seals. There, a token was replaced either by a newer one, which
        // counts instead, or because its own seal was no longer trusted.
        if seals.is_empty() && !matches!(token.state, TokenState::Replaced { .. }) {
            check_9_order(issued_at, token.issued_at())?;
        }
        for seal in seals.iter().filter(|seal| seal.issued_at > issued_at) {
            let trust = service.trust.trust();
            match trust.check_revocation_since(&seal.chain(), seal.valid_at, now) {
                Err(TrustError::Revoked(_)) => {}
                Err(unknown @ TrustError::NoCurrentCrl(_)) => {
                    verdict = Err(Rejection::new(9, unknown.outcome(), unknown));
                }
                _ => check_9_order(issued_at, seal.issued_at)?,
            }
        }
    }
    verdict
}
