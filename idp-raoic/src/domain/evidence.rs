// SPDX-License-Identifier: Apache-2.0
//! The record of a token that a passphrase opened. It is kept first as a redemption, then as the
//! evidence for an identity.

use anyhow::{Context, Result};
use rao_service::clock::DAY;
use rao_token::{ContentKey, IcRequestData, KeptToken, UnixTime};
use serde::{Deserialize, Serialize};

/// How long after a token was opened an onboarding may take, even if the token expires meanwhile.
const ONBOARDING_SECONDS: i64 = 7 * DAY;
const MAX_REASON_CHARS: usize = 500;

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
    /// other tokens that it received follow as 1, 2 and so on.
    pub(crate) rank: usize,
    pub(crate) ended_at: Option<UnixTime>,
    /// True if the back end named no redemption, so that it may not have used this one. Earlier
    /// releases did not keep this.
    #[serde(default)]
    pub(crate) is_inferred: bool,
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

    /// Returns whether the back end has received the data.
    pub(crate) fn was_handed_over(&self) -> bool {
        self.given_in.is_some()
    }

    /// Returns the time from which this redemption gives no identity. `token_expiry` is its `exp`.
    pub(crate) fn expires_at(&self, token_expiry: UnixTime) -> UnixTime {
        self.opened_at.map_or(token_expiry, |time| {
            token_expiry.max(time + ONBOARDING_SECONDS)
        })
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

/// Why somebody reads evidence, as the register records it.
#[derive(Debug, Clone)]
pub(crate) struct AccessReason(pub(crate) String);

impl std::str::FromStr for AccessReason {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if (1..=MAX_REASON_CHARS).contains(&text.chars().count()) {
            Ok(Self(text.to_owned()))
        } else {
            Err(format!(
                "the reason must have 1 to {MAX_REASON_CHARS} characters"
            ))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_evidence_reason_over_500_characters() {
        let error = |length| "è".repeat(length).parse::<AccessReason>().err();
        assert_eq!(error(500), None);
        assert_eq!(
            error(501).unwrap(),
            "the reason must have 1 to 500 characters"
        );
    }
}
