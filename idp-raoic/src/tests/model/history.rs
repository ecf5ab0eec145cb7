// SPDX-License-Identifier: Apache-2.0
//! What happened in one run of the model test, as the IdP's callers saw it.

/// A token that an office made.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct MintedToken {
    pub(super) text: String,
    pub(super) person: u32,
    pub(super) sub: String,
    /// The mobile number in its `encryptedData`. It is unique, so it identifies the content.
    pub(super) mobile: String,
    pub(super) iat: i64,
    pub(super) is_direct: bool,
    /// Whether it bears the seal that [`Fact::SealRevoked`] revokes.
    pub(super) revocable: bool,
}

/// One opening of a token whose data the back end received.
#[derive(Debug, Clone)]
pub(super) struct Received {
    pub(super) id: String,
    pub(super) token: MintedToken,
    pub(super) opened_at: i64,
}

/// Something that was done. Refusals are not facts, because no ruling lets one change anything.
#[derive(Debug, Clone)]
pub(super) enum Fact {
    Accepted {
        token: MintedToken,
        code: i64,
    },
    WrongPassphrase {
        sub: String,
    },
    HandedOver(Received),
    TheftReported {
        person: u32,
        issued_before: Option<i64>,
    },
    IdentityIssued {
        person: u32,
        basis: Vec<Received>,
        /// Whether the back end named the redemption.
        is_named: bool,
    },
    IdentityEnded {
        person: u32,
    },
    SealRevoked,
    CrlOutage(bool),
}

/// Every fact so far, oldest first. Nothing is ever changed or removed.
#[derive(Debug, Clone, Copy)]
pub(super) struct History<'a>(pub(super) &'a [Fact]);

impl<'a> History<'a> {
    /// Returns each fact, with the history that came before it.
    pub(super) fn steps(self) -> impl DoubleEndedIterator<Item = (Self, &'a Fact)> {
        let facts = self.0.iter().enumerate();
        facts.map(move |(index, fact)| (Self(&self.0[..index]), fact))
    }

    /// Returns the tokens that the person has had here, each with the code that it got.
    pub(super) fn accepted(self, person: u32) -> impl Iterator<Item = (&'a MintedToken, i64)> {
        self.0.iter().filter_map(move |fact| match fact {
            Fact::Accepted { token, code } if token.person == person => Some((token, *code)),
            _ => None,
        })
    }

    /// Returns what was last accepted under the `sub` of `token`.
    pub(super) fn last_version(self, token: &MintedToken) -> Option<&'a MintedToken> {
        let accepted = self.accepted(token.person).map(|(each, _)| each);
        accepted.filter(|each| each.sub == token.sub).last()
    }

    pub(super) fn wrong_passphrases(self, token: &MintedToken) -> usize {
        let is_wrong =
            |fact: &&Fact| matches!(fact, Fact::WrongPassphrase { sub } if *sub == token.sub);
        self.0.iter().filter(is_wrong).count()
    }

    /// Returns what the back end has received since the person last got an identity.
    pub(super) fn received(self, person: u32) -> Vec<&'a Received> {
        let mut received = Vec::new();
        for fact in self.0 {
            match fact {
                Fact::HandedOver(each) if each.token.person == person => received.push(each),
                Fact::IdentityIssued { person: own, .. } if *own == person => received.clear(),
                _ => {}
            }
        }
        received
    }

    /// Returns the basis of the person's identity, or `None` if they have no identity.
    pub(super) fn identity(self, person: u32) -> Option<&'a [Received]> {
        self.0.iter().rev().find_map(|fact| match fact {
            Fact::IdentityIssued {
                person: own, basis, ..
            } if *own == person => Some(Some(&basis[..])),
            Fact::IdentityEnded { person: own } if *own == person => Some(None),
            _ => None,
        })?
    }

    pub(super) fn has_revoked_seal(self, token: &MintedToken) -> bool {
        token.revocable && self.0.iter().any(|fact| matches!(fact, Fact::SealRevoked))
    }

    pub(super) fn is_crl_out(self) -> bool {
        let last = self
            .0
            .iter()
            .rfind(|fact| matches!(fact, Fact::CrlOutage(_)));
        matches!(last, Some(Fact::CrlOutage(true)))
    }
}
