// SPDX-License-Identifier: Apache-2.0
//! The oracle of the model test: the rulings of `docs/protocol.md`, as statements about the whole
//! history. It keeps no state for a token, and uses none of the product's logic.
//!
//! Each function returns the answer that the rulings require, so the test finds wrong refusals as
//! well as wrong acceptances.

use rao_service::clock::{self, DAY};

use super::history::{Fact, History, MintedToken, Received};

/// The codes of this test for a person without a token, and for a wrong passphrase.
pub(super) const NO_TOKEN: i64 = 404;
pub(super) const WRONG: i64 = 422;

impl MintedToken {
    fn has_expired(&self) -> bool {
        self.iat + 30 * DAY <= clock::now()
    }

    /// The IdP may forget a token 90 days after it expired.
    pub(super) fn may_be_forgotten(&self) -> bool {
        self.iat + 120 * DAY <= clock::now()
    }
}

impl<'a> History<'a> {
    /// Returns the code that an arriving token must get. The first check that fails decides.
    pub(super) fn answer_on_arrival(self, token: &MintedToken) -> i64 {
        let objections = [
            // On /raoic, the client's own seal is checked before the token is.
            (token.is_direct && self.is_crl_out(), 100),
            (self.has_revoked_seal(token), 3),
            (self.is_crl_out(), 100),
            (token.is_direct && clock::now() - token.iat >= 300, 4),
            (token.has_expired(), 7),
            (self.identity(token.person).is_some(), 2),
            (self.has_ended(token) || self.is_covered_by_theft(token), 6),
            (self.has_had_newer(token), 4),
        ];
        let last = self.accepted(token.person).last();
        let live = last.filter(|(last, _)| !last.has_expired() && !self.has_ended(last));
        first_objection(objections).unwrap_or(match live {
            Some((live, code)) if live.mobile == token.mobile => code,
            Some(_) => 5,
            None => 1,
        })
    }

    /// Returns the token that a passphrase must be tried on, or the code that prevents it.
    pub(super) fn token_to_open(self, person: u32) -> Result<&'a MintedToken, i64> {
        let token = self.live_token(person)?;
        self.objection_to_seal(token).map_or(Ok(token), Err)
    }

    /// A fiscal code alone must not tell who has, or had, an identity.
    pub(super) fn token_to_open_by_fiscal_code(self, person: u32) -> Result<&'a MintedToken, i64> {
        let is_spent = self
            .last_token(person)
            .is_some_and(|last| self.is_spent(last));
        if is_spent || self.identity(person).is_some() {
            return Err(NO_TOKEN);
        }
        self.token_to_open(person)
    }

    /// What was opened is known by its content: a journey goes on only while that content is live.
    pub(super) fn answer_to_journey(self, opened: &MintedToken) -> i64 {
        match self.live_token(opened.person) {
            Err(code) => code,
            Ok(live) if live.mobile != opened.mobile => 4,
            Ok(_) => self.objection_to_seal(opened).unwrap_or(1),
        }
    }

    /// Returns the API's name for why no identity may rest on `received` now, if there is a reason.
    pub(super) fn objection_to_identity(self, received: &Received) -> Option<&'static str> {
        let (token, pending) = (&received.token, self.received(received.token.person));
        let is_pending = pending.iter().any(|each| each.id == received.id);
        let has_expired = token.has_expired() && received.opened_at + 7 * DAY <= clock::now();
        first_objection([
            (
                !is_pending || token.may_be_forgotten(),
                "unknown-redemption",
            ),
            (self.is_covered_by_theft(token), "token-withdrawn"),
            (has_expired, "redemption-expired"),
            (self.has_revoked_seal(token), "seal-revoked"),
            (self.is_crl_out(), "seal-unverifiable"),
        ])
    }

    /// A person who has an identity gets success only for a repeat of the call that gave it, and only
    /// until a theft is reported or the seal is revoked.
    pub(super) fn objection_to_repeat(self, named: &Received) -> Option<&'static str> {
        let own = named.token.person;
        let issue = self.0.iter().rposition(
            |fact| matches!(*fact, Fact::IdentityIssued { person, .. } if person == own),
        )?;
        let is_repeat = matches!(&self.0[issue], Fact::IdentityIssued { basis, is_named: true, .. }
            if basis[0].id == named.id);
        let is_reported = self.0[issue..]
            .iter()
            .any(|fact| matches!(*fact, Fact::TheftReported { person, .. } if person == own));
        first_objection([
            (!is_repeat, "identity-exists"),
            (is_reported, "token-withdrawn"),
            (self.has_revoked_seal(&named.token), "seal-revoked"),
        ])
    }

    /// Panics if the history itself breaks a ruling, whatever answers were expected on the way.
    pub(super) fn assert_invariants(self) {
        let Some((before, last)) = self.steps().next_back() else {
            return;
        };
        match last {
            Fact::Accepted { token, .. } | Fact::HandedOver(Received { token, .. }) => {
                assert!(!before.has_had_newer(token), "an older token came back");
                assert!(
                    !before.is_covered_by_theft(token),
                    "a stolen token was used"
                );
                assert_eq!(before.objection_to_seal(token), None);
                assert!(before.wrong_passphrases(token) < 5, "a dead token was used");
            }
            Fact::IdentityIssued { basis, .. } => {
                for received in basis {
                    assert_eq!(before.objection_to_identity(received), None);
                }
            }
            _ => {}
        }
        for (_, fact) in self.steps() {
            if let Fact::IdentityIssued { basis, .. } = fact {
                let is_withdrawn = |each: &Received| self.is_withdrawn(&each.token);
                assert!(
                    !basis.iter().any(is_withdrawn),
                    "an identity rests on a withdrawn token"
                );
            }
        }
    }

    /// Returns the state that a help desk must see for the person's last token.
    pub(super) fn state_of(self, token: &MintedToken) -> &'static str {
        first_objection([
            (self.is_withdrawn(token), "withdrawn"),
            (self.is_spent(token), "spent"),
            (self.wrong_passphrases(token) >= 5, "dead"),
            (token.has_expired(), "expired"),
        ])
        .unwrap_or("live")
    }

    pub(super) fn last_token(self, person: u32) -> Option<&'a MintedToken> {
        let (last, _) = self.accepted(person).last()?;
        Some(last).filter(|last| !last.may_be_forgotten())
    }

    fn live_token(self, person: u32) -> Result<&'a MintedToken, i64> {
        let last = self.last_token(person).ok_or(NO_TOKEN)?;
        first_objection([
            (self.identity(person).is_some(), 2),
            (self.has_ended(last), 6),
            (last.has_expired(), 7),
        ])
        .map_or(Ok(last), Err)
    }

    /// A token is never accepted or opened under a revoked seal, or without a current CRL.
    fn objection_to_seal(self, token: &MintedToken) -> Option<i64> {
        first_objection([(self.has_revoked_seal(token), 3), (self.is_crl_out(), 100)])
    }

    /// The new replaces the old, never the reverse. That holds after the newer token is dead too.
    /// The one exception is a newer token whose seal was revoked.
    fn has_had_newer(self, token: &MintedToken) -> bool {
        self.accepted(token.person)
            .any(|(other, _)| other.iat > token.iat && !self.has_revoked_seal(other))
    }

    /// A withdrawn token answers 6, and so does every older token of that person, whatever happens
    /// later. So does every token that was blocked by its date.
    fn is_covered_by_theft(self, token: &MintedToken) -> bool {
        let is_older_than_withdrawn = self
            .accepted(token.person)
            .filter_map(|(other, _)| self.last_version(other))
            .any(|other| other.iat > token.iat && self.is_withdrawn(other));
        let is_blocked = self.0.iter().any(|fact| {
            matches!(*fact, Fact::TheftReported { person, issued_before: Some(time) }
                if person == token.person && token.iat < time)
        });
        self.is_withdrawn(token) || is_older_than_withdrawn || is_blocked
    }

    fn has_ended(self, token: &MintedToken) -> bool {
        self.wrong_passphrases(token) >= 5 || self.final_fact(token).is_some()
    }

    fn is_withdrawn(self, token: &MintedToken) -> bool {
        matches!(self.final_fact(token), Some(Fact::TheftReported { .. }))
    }

    fn is_spent(self, token: &MintedToken) -> bool {
        matches!(self.final_fact(token), Some(Fact::IdentityIssued { .. }))
    }

    /// Returns the person's first report of theft or identity after the token was accepted.
    fn final_fact(self, token: &MintedToken) -> Option<&'a Fact> {
        let is_own =
            |fact: &Fact| matches!(fact, Fact::Accepted { token: own, .. } if own.sub == token.sub);
        let arrival = self.0.iter().position(is_own)?;
        self.0[arrival..].iter().find(|fact| {
            matches!(**fact, Fact::TheftReported { person, .. } | Fact::IdentityIssued { person, .. }
                if person == token.person)
        })
    }
}

fn first_objection<T>(objections: impl IntoIterator<Item = (bool, T)>) -> Option<T> {
    objections
        .into_iter()
        .find_map(|(applies, answer)| applies.then_some(answer))
}
