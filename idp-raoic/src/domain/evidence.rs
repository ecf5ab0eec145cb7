//! The record of a token that a passphrase opened. It is kept first as a redemption, then as the
//! evidence for an identity.

use anyhow::{Context, Result};
use rao_token::{ContentKey, IcRequestData, KeptToken, Trust, TrustError, UnixTime};
use serde::{Deserialize, Serialize};

/// A copy of a token that a passphrase opened, with the key that decrypts it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Redemption {
    /// `None` if release 0.1.0 opened the token. `key` is then `None` too.
    pub(crate) id: Option<String>,
    /// The token's text, exactly as its office sealed it.
    pub(crate) token: String,
    pub(crate) key: Option<ContentKey>,
    pub(crate) opened_at: Option<UnixTime>,
    /// The number of the register entry that records giving the data to the back end. `None` until
    /// the back end has received the data.
    pub(crate) given_in: Option<i64>,
    pub(crate) is_phone_verified: bool,
}

/// A redemption that is kept as proof of how an identity was issued.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Evidence {
    pub(crate) redemption: Redemption,
    /// The number of the register entry that records issuing the identity.
    pub(crate) issued_in: i64,
    pub(crate) issued_at: UnixTime,
    /// 0 for the token that the identity is based on. If the back end named no redemption, the
    /// person's other opened tokens follow as 1, 2 and so on.
    pub(crate) rank: usize,
    pub(crate) ended_at: Option<UnixTime>,
}

impl Redemption {
    /// Builds the redemption of a token that release 0.1.0 opened. That release kept no id and no
    /// key.
    pub(crate) fn from_v0_1_0(token: String, opened_at: Option<UnixTime>) -> Self {
        Self {
            id: None,
            token,
            key: None,
            opened_at,
            given_in: Some(0),
            is_phone_verified: false,
        }
    }

    pub(crate) fn parse_token(&self) -> Result<KeptToken> {
        KeptToken::read(&self.token).context("a kept token is damaged")
    }

    /// Decrypts the citizen's data. Returns `None` if the key was not kept.
    pub(crate) fn decrypt_data(&self) -> Result<Option<IcRequestData>> {
        self.key
            .as_ref()
            .map(|key| Ok(self.parse_token()?.open_with(key)?))
            .transpose()
    }
}

/// Returns whether a loaded CRL lists the token's seal or a CA in its chain.
///
/// The date of the revocation is ignored, because whoever stole the key could put any date in a
/// token.
pub(crate) fn is_seal_revoked(trust: &Trust, token: &KeptToken) -> bool {
    matches!(
        trust.check_revocation(token.chain(), token.claims().iat),
        Err(TrustError::Revoked(_))
    )
}
