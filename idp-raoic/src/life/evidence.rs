//! What is kept of a token that a passphrase opened: first as a redemption, then as an identity's evidence.

use anyhow::{Context, Result};
use rao_token::{ContentKey, IcRequestData, KeptToken, Trust, TrustError, UnixTime};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Redemption {
    /// Absent, as the key is, where 0.1.0 opened the token.
    pub(crate) id: Option<String>,
    /// As its office sealed it.
    pub(crate) token: String,
    pub(crate) key: Option<ContentKey>,
    pub(crate) opened_at: Option<UnixTime>,
    /// The number of the entry with which the back end got the data, if it has.
    pub(crate) given_in: Option<i64>,
    pub(crate) is_phone_verified: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Evidence {
    pub(crate) redemption: Redemption,
    /// The number of the identity's entry in the register.
    pub(crate) issued_in: i64,
    pub(crate) issued_at: UnixTime,
    /// 0 for the token that the identity rests on. Where the back end named none, any others that were opened follow.
    pub(crate) rank: usize,
    pub(crate) ended_at: Option<UnixTime>,
}

impl Redemption {
    /// A token that 0.1.0 opened, of which nothing else was kept.
    pub(crate) fn of_first_release(token: String, opened_at: Option<UnixTime>) -> Self {
        Self {
            id: None,
            token,
            key: None,
            opened_at,
            given_in: Some(0),
            is_phone_verified: false,
        }
    }

    pub(crate) fn kept(&self) -> Result<KeptToken> {
        KeptToken::read(&self.token).context("a kept token is damaged")
    }

    /// The citizen's data, if the key was kept.
    pub(crate) fn data(&self) -> Result<Option<IcRequestData>> {
        self.key
            .as_ref()
            .map(|key| Ok(self.kept()?.open_with(key)?))
            .transpose()
    }
}

/// Whether any CRL that is held lists the token's seal. Its thief could write any date, so the day does not count.
pub(crate) fn is_revoked(trust: &Trust, token: &KeptToken) -> bool {
    matches!(
        trust.check_revocation(token.chain(), token.claims().iat),
        Err(TrustError::Revoked(_))
    )
}
