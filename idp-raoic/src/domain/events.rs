// SPDX-License-Identifier: Apache-2.0
//! The events that the IdP records in its register. `docs/register.md` describes each one.
//!
//! Kinds and member names are stored data: never change one. A member that is added to an existing
//! event must be an `Option` or have a default, so that older entries can still be read.

use rao_service::register::Event;
use rao_token::{Claims, Rejection, UnixTime};
use serde::{Deserialize, Serialize};

use super::channel::Channel;

#[derive(Debug, Serialize, Deserialize)]
#[serde(
    tag = "kind",
    content = "details",
    rename_all = "kebab-case",
    rename_all_fields = "camelCase"
)]
#[cfg_attr(test, derive(strum::EnumIter))]
pub(crate) enum IdpEvent {
    // Receiving a token.
    TokenReceived(Reception),
    TokenReceivedAgain(Reception),
    TokenRefused {
        #[serde(flatten)]
        source: Source,
        client: Option<String>,
        #[serde(flatten)]
        refusal: Refusal,
        #[serde(flatten)]
        token: TokenIds,
    },
    UnverifiedTokenRefused {
        #[serde(flatten)]
        source: Source,
        client: Option<String>,
        #[serde(flatten)]
        refusal: Refusal,
        claimed_iss: Option<String>,
        claimed_sub: Option<String>,
    },

    // Redeeming it.
    NoTokenFound(Source),
    RedemptionRefused {
        #[serde(flatten)]
        source: Source,
        #[serde(flatten)]
        token: TokenIds,
        #[serde(flatten)]
        refusal: Refusal,
    },
    PassphraseWrong {
        #[serde(flatten)]
        source: Source,
        #[serde(flatten)]
        token: TokenIds,
        attempts_left: i64,
    },
    TokenRedeemed(RedemptionStep),
    SmsSent(RedemptionStep),
    SmsUnconfirmed(RedemptionStep),
    SmsCodeWrong(RedemptionStep),
    PhoneVerified(RedemptionStep),
    HandedOver {
        #[serde(flatten)]
        step: RedemptionStep,
        phone_verified: bool,
    },
    HandoverCodeUnknown(Source),
    HandoverCodeRefused {
        #[serde(flatten)]
        source: Source,
        reason: String,
    },

    // Identities and their evidence.
    IdentityIssued {
        #[serde(flatten)]
        source: Source,
        tokens_spent: usize,
        redemption_id: Option<String>,
        tokens: Vec<String>,
        basis: Option<String>,
        excluded: Option<Vec<ExcludedRedemption>>,
    },
    IdentityRefused {
        #[serde(flatten)]
        source: Source,
        redemption_id: Option<String>,
        reason: String,
    },
    IdentityEnded(Source),
    IdentitiesImported {
        read: u64,
        added: u64,
        bad_lines: u64,
    },
    IdentitiesListed {
        #[serde(flatten)]
        source: Source,
        seal: Option<String>,
        office: Option<String>,
        found: usize,
        reason: Option<String>,
    },
    EvidenceRead {
        #[serde(flatten)]
        source: Source,
        found: bool,
        reason: Option<String>,
        unreadable: Option<u64>,
    },

    // The help desk.
    StatusRead(Source),
    EventsRead(Source),
    TheftReported {
        #[serde(flatten)]
        source: Source,
        tokens_withdrawn: usize,
        issued_before: Option<UnixTime>,
    },
    TokenWithdrawn {
        #[serde(flatten)]
        source: Source,
        office: Option<String>,
        sub: Option<String>,
    },

    // The API's keys.
    CallForbidden {
        #[serde(flatten)]
        source: Source,
        scope: String,
    },

    // The keys that sign ID tokens.
    SigningKeysChanged {
        #[serde(flatten)]
        source: Source,
        step: String,
        jwks: serde_json::Value,
    },

    // Expiry and retention.
    TokenErased {
        #[serde(flatten)]
        token: TokenIds,
        unreadable: Option<bool>,
    },
    EvidenceDeleted {
        tokens: u64,
        older_than: UnixTime,
    },

    /// An event of the shared crate or of another version. It is only read, never recorded.
    #[serde(untagged)]
    #[cfg_attr(test, strum(disabled))]
    Unknown {},
}

impl Event for IdpEvent {}

/// The channel and the caller of a request. Some entries of release 0.1.0 have neither.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Source {
    via: Option<String>,
    caller: Option<String>,
}

/// The identifiers of a token whose seal was verified. The default stands for no token.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct TokenIds {
    pub(crate) iss: Option<String>,
    pub(crate) sub: Option<String>,
    jti: Option<String>,
}

/// The answer to a request that failed one of the nine checks.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Refusal {
    response_code: i64,
    check: u8,
    reason: String,
}

/// The details of an accepted token.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Reception {
    #[serde(flatten)]
    pub(crate) source: Source,
    pub(crate) client: Option<String>,
    pub(crate) response_code: i64,
    pub(crate) sha256: String,
    pub(crate) previous_token_erased: Option<bool>,
    #[serde(flatten)]
    pub(crate) token: TokenIds,
}

/// A redemption that the back end received, but on which the identity could not be based.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ExcludedRedemption {
    pub(crate) redemption_id: String,
    pub(crate) reason: String,
}

/// The details of a step that concerns an opened token.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct RedemptionStep {
    #[serde(flatten)]
    pub(crate) source: Source,
    #[serde(flatten)]
    pub(crate) token: TokenIds,
    pub(crate) redemption_id: String,
}

impl From<&Channel> for Source {
    fn from(channel: &Channel) -> Self {
        Self {
            via: Some(channel.name().to_owned()),
            caller: channel.caller().map(str::to_owned),
        }
    }
}

impl From<&Claims> for TokenIds {
    fn from(claims: &Claims) -> Self {
        Self {
            iss: Some(claims.iss.clone()),
            sub: Some(claims.sub.clone()),
            jti: Some(claims.jti.clone()),
        }
    }
}

impl From<&Rejection> for Refusal {
    fn from(rejection: &Rejection) -> Self {
        Self {
            response_code: rejection.outcome.code(),
            check: rejection.check,
            reason: rejection.reason.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use strum::IntoEnumIterator;

    use super::*;

    fn read(kind: &str, details: Value) -> IdpEvent {
        serde_json::from_value(json!({ "kind": kind, "details": details })).unwrap()
    }

    #[test]
    fn manual_lists_every_event_and_member() {
        rao_mint::assert_events_documented("The IdP", IdpEvent::iter());
    }

    #[test]
    fn reads_events_of_release_0_1_0() {
        let issued = read(
            "identity-issued",
            json!({ "tokensSpent": 1, "tokens": ["a.b.c"] }),
        );
        assert!(matches!(issued, IdpEvent::IdentityIssued { tokens, .. } if tokens == ["a.b.c"]));
        assert!(matches!(
            read("identity-ended", json!({})),
            IdpEvent::IdentityEnded(_)
        ));
    }

    #[test]
    fn reads_an_unknown_kind() {
        assert!(matches!(
            read("from-a-later-release", json!({ "x": 1 })),
            IdpEvent::Unknown {}
        ));
    }
}
