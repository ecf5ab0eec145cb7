//! The reference model of a token's life cycle. It implements the protocol's rulings independently,
//! and uses none of the product's logic.

use std::collections::{HashMap, HashSet};

use rao_service::clock::{self, DAY};

/// A token that an office made.
#[derive(Debug, Clone)]
pub(super) struct MintedToken {
    pub(super) text: String,
    pub(super) person: u32,
    pub(super) sub: String,
    /// The mobile number in its `encryptedData`. It is unique, so it identifies the content.
    pub(super) mobile: String,
    pub(super) iat: i64,
    pub(super) is_direct: bool,
    pub(super) revocable: bool,
}

#[derive(Debug, Clone)]
pub(super) struct KnownToken {
    pub(super) token: MintedToken,
    pub(super) wrong_attempts: i64,
    answer: i64,
    ending: Option<&'static str>,
}

#[derive(Debug, Default)]
pub(super) struct ReferenceModel {
    pub(super) is_revoked: bool,
    /// The accepted tokens, by `sub`.
    known: HashMap<String, KnownToken>,
    /// Each person's last accepted `sub`.
    latest: HashMap<u32, String>,
    pub(super) holders: HashSet<u32>,
}

impl MintedToken {
    fn has_expired(&self) -> bool {
        self.iat + 30 * DAY <= clock::now()
    }

    pub(super) fn is_past_retention(&self) -> bool {
        self.iat + 120 * DAY <= clock::now()
    }
}

impl KnownToken {
    pub(super) fn state(&self) -> &'static str {
        self.ending.unwrap_or(if self.token.has_expired() {
            "expired"
        } else {
            "live"
        })
    }
}

impl ReferenceModel {
    pub(super) fn latest(&self, person: u32) -> Option<&KnownToken> {
        self.known.get(self.latest.get(&person)?)
    }

    pub(super) fn is_withdrawn(&self, token: &MintedToken) -> bool {
        self.known
            .get(&token.sub)
            .is_some_and(|known| known.ending == Some("withdrawn"))
    }

    pub(super) fn arrive(&mut self, token: &MintedToken) -> i64 {
        let own = self.known.get(&token.sub);
        let live = self
            .latest(token.person)
            .filter(|latest| latest.state() == "live");
        let answer = match live {
            _ if self.has_revoked_seal(token) => return 3,
            _ if token.is_direct && clock::now() - token.iat >= 300 => return 4,
            _ if token.has_expired() => return 7,
            _ if self.holders.contains(&token.person) => return 2,
            _ if own.is_some_and(|own| own.ending.is_some()) => return 6,
            _ if self
                .latest(token.person)
                .is_some_and(|last| last.state() == "withdrawn" && last.token.iat > token.iat) =>
            {
                return 6;
            }
            Some(live) if live.token.iat > token.iat && !self.has_revoked_seal(&live.token) => {
                return 4;
            }
            Some(live) if live.token.mobile == token.mobile => live.answer,
            Some(_) => 5,
            None => 1,
        };
        let wrong = own.map_or(0, |own| own.wrong_attempts);
        self.known.insert(
            token.sub.clone(),
            KnownToken {
                token: token.clone(),
                wrong_attempts: wrong,
                answer,
                ending: None,
            },
        );
        self.latest.insert(token.person, token.sub.clone());
        answer
    }

    /// Returns the token that a passphrase would be tried on, or the response code that prevents
    /// it.
    pub(super) fn openable(&self, person: u32) -> Result<MintedToken, i64> {
        let token = self.live(person)?;
        if self.has_revoked_seal(token) {
            Err(3)
        } else {
            Ok(token.clone())
        }
    }

    /// Works like [`Self::openable`], for a visitor who has only the fiscal code.
    pub(super) fn openable_by_fiscal_code(&self, person: u32) -> Result<MintedToken, i64> {
        let has_held = self.holders.contains(&person)
            || self
                .latest(person)
                .is_some_and(|own| own.state() == "spent");
        if has_held {
            Err(404)
        } else {
            self.openable(person)
        }
    }

    /// Returns the response code that a journey that opened `token` gets at its next step.
    pub(super) fn next_step_code(&self, token: &MintedToken) -> i64 {
        match self.live(token.person) {
            Err(code) => code,
            Ok(live) if live.mobile != token.mobile => 4,
            Ok(_) if self.has_revoked_seal(token) => 3,
            Ok(_) => 1,
        }
    }

    pub(super) fn guess_wrongly(&mut self, person: u32) -> i64 {
        let known = match self.openable(person) {
            Ok(token) => self.known.get_mut(&token.sub).unwrap(),
            Err(code) => return code,
        };
        known.wrong_attempts += 1;
        known.ending = (known.wrong_attempts == 5).then_some("dead");
        if known.wrong_attempts == 5 { 6 } else { 422 }
    }

    /// Ends all of a person's tokens. A spent token stays spent.
    pub(super) fn end_all(&mut self, person: u32, ending: &'static str) {
        for known in self
            .known
            .values_mut()
            .filter(|known| known.token.person == person && known.ending != Some("spent"))
        {
            known.ending = Some(ending);
        }
    }

    pub(super) fn delete_past_retention(&mut self) {
        self.known
            .retain(|_, known| !known.token.is_past_retention());
    }

    fn live(&self, person: u32) -> Result<&MintedToken, i64> {
        let latest = self.latest(person).ok_or(404)?;
        match latest.state() {
            _ if self.holders.contains(&person) => Err(2),
            "live" => Ok(&latest.token),
            "expired" => Err(7),
            _ => Err(6),
        }
    }

    pub(super) fn has_revoked_seal(&self, token: &MintedToken) -> bool {
        token.revocable && self.is_revoked
    }
}
