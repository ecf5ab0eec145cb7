// SPDX-License-Identifier: Apache-2.0
//! The events that the office records in its register. `docs/register.md` describes each one.
//!
//! Kinds and member names are stored data: never change one. A member that is added to an existing
//! event must be an `Option` or have a default, so that older entries can still be read.

use std::collections::BTreeMap;

use rao_service::register::{self, Event, Recorded};
use rao_token::{FiscalCode, UnixTime};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};

use super::delivery::DeliveryState;
use super::mail_outcome::{MailOutcome, SendFailure};

#[derive(Debug, Serialize, Deserialize, EnumIter, IntoStaticStr)]
#[serde(
    tag = "kind",
    content = "details",
    rename_all = "kebab-case",
    rename_all_fields = "camelCase"
)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum OfficeEvent {
    // Drafts from the back office.
    DraftReceived {
        request: String,
        caller: String,
    },
    DraftOpened(DraftAction),
    DraftCancelled(DraftAction),
    DraftExpired {
        request: String,
        caller: String,
    },

    // Identifying a citizen, and issuing and delivering the token.
    AnprQueried {
        request: String,
        #[serde(flatten)]
        by: Author,
        #[serde(default)]
        headers: BTreeMap<String, String>,
        detail: Option<String>,
        reference: Option<String>,
    },
    AnprFileRead {
        request: String,
        #[serde(flatten)]
        by: Author,
        detail: Option<String>,
    },
    TokenIssued(Box<Issuance>),
    TokenDelivered(Delivery),
    TokenNotDelivered(Delivery),
    DeliveryUnconfirmed(Delivery),
    TokenResealed {
        request: String,
        model: String,
        sha256: String,
    },
    TokenErased {
        request: String,
    },
    ReceiptHandedOver(RequestAction),
    ReceiptReopened(RequestAction),

    // Email.
    MailSent {
        request: String,
    },
    MailNotSent {
        request: String,
        is_refused: Option<bool>,
        cause: Option<SendFailure>,
        detail: Option<String>,
    },
    MailUnconfirmed {
        request: String,
        detail: Option<String>,
    },
    MailRequeued {
        request: Option<String>,
        #[serde(flatten)]
        by: Author,
        mails: Option<u64>,
    },
    MailWithdrawn {
        request: String,
        replaced_by: String,
        mail: Option<MailOutcome>,
    },
    NoticeAbandoned {
        account: Option<String>,
        to: String,
        detail: Option<String>,
    },
    TestMail {
        #[serde(flatten)]
        by: Author,
        to: String,
        /// `None` if the server did not confirm the email.
        sent: Option<bool>,
    },

    // Working with requests, evidence and the register.
    RequestOpened(RequestAction),
    DataShown {
        request: Option<String>,
        #[serde(flatten)]
        by: Author,
        place: DataPlace,
    },
    RequestCancelled {
        request: String,
        #[serde(flatten)]
        by: Author,
        mail_under_way: bool,
        mail: Option<MailOutcome>,
        replaced_by: Option<String>,
    },
    RequestRepeated {
        request: String,
        #[serde(flatten)]
        by: Author,
        draft: String,
    },
    RequestsSearched {
        #[serde(flatten)]
        by: Author,
        number: Option<String>,
        keys: Option<Vec<String>>,
    },
    RequestsExported {
        #[serde(flatten)]
        by: Author,
        filter: String,
    },
    RequestsDeleted {
        requests: u64,
        older_than: UnixTime,
    },
    EvidenceLookedUp {
        request: Option<String>,
        #[serde(flatten)]
        by: Author,
        hash: String,
        found: bool,
    },
    PersonReported {
        #[serde(flatten)]
        by: Author,
        reason: String,
        format: String,
    },
    RegisterRead {
        #[serde(flatten)]
        by: Author,
    },

    // Logging in.
    LoggedIn {
        #[serde(flatten)]
        actor: Actor,
        method: Option<String>,
        address: Option<String>,
        identified_in: Option<i64>,
    },
    LoggedOut(Actor),
    LogInRefused(Box<LoginAttempt>),
    OperatorIdentified(Box<LoginAttempt>),
    OperatorSecretWrong(Actor),
    LockedOut {
        #[serde(flatten)]
        actor: Actor,
        limit: String,
        address: Option<String>,
    },
    RevocationRefused {
        messages: Value,
        given_in: Option<i64>,
    },
    AccessRevoked {
        messages: Value,
        given_in: Option<i64>,
    },
    FederationKeysChanged {
        step: String,
        operator: Option<String>,
        jwks: Value,
    },

    // Operators' accounts.
    OperatorInvited {
        #[serde(flatten)]
        actor: Actor,
        name: String,
        is_admin: bool,
        #[serde(flatten)]
        link: IssuedLink,
    },
    OperatorReinvited {
        #[serde(flatten)]
        actor: Actor,
        #[serde(flatten)]
        link: IssuedLink,
    },
    OperatorEnrolled {
        #[serde(flatten)]
        actor: Actor,
        method: Option<String>,
    },
    OperatorEdited {
        #[serde(flatten)]
        actor: Actor,
        name: String,
        email: Option<String>,
        former_email: Option<String>,
        mobile: Option<String>,
        is_admin: bool,
        #[serde(flatten)]
        link: IssuedLink,
    },
    OperatorFiscalCodeChanged {
        #[serde(flatten)]
        actor: Actor,
        from: String,
        to: String,
    },
    OperatorSuspended(Actor),
    OperatorReinstated {
        #[serde(flatten)]
        actor: Actor,
        #[serde(flatten)]
        link: IssuedLink,
    },
    OperatorReset {
        #[serde(flatten)]
        actor: Actor,
        is_admin: bool,
        #[serde(flatten)]
        link: IssuedLink,
    },
    OperatorClosed(Actor),
    OperatorSecretsChanged(Actor),
    PasswordLinkSent {
        #[serde(flatten)]
        actor: Actor,
        address: String,
    },
    PasswordRecovered(Actor),

    // Imports.
    IdentificationImported {
        imported: bool,
        from: String,
        sub: String,
        identified_at: UnixTime,
        operator: Option<String>,
    },
    PlacesImported {
        periods: usize,
    },

    /// An event of the shared crate or of another version. It is only read, never recorded.
    #[serde(untagged)]
    #[strum(disabled)]
    Unknown {},
}

impl Event for OfficeEvent {}

impl OfficeEvent {
    /// Returns the event of a recorded entry.
    pub(crate) fn of(entry: &Recorded) -> Self {
        entry.event().unwrap_or(Self::Unknown {})
    }

    /// Returns every kind of entry that the office's register can get, including the shared ones.
    pub(crate) fn kinds() -> impl Iterator<Item = &'static str> {
        Self::iter().map(Into::into).chain(register::SHARED_KINDS)
    }
}

/// The members that have the same meaning in every event that has them.
#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct CommonMembers {
    pub(crate) operator: Option<String>,
    pub(crate) operator_identity: Option<OperatorIdentity>,
    pub(crate) account: Option<String>,
    pub(crate) request: Option<String>,
    pub(crate) detail: Option<String>,
}

impl CommonMembers {
    /// Reads them from an entry of any kind, known or not.
    pub(crate) fn of(entry: &Recorded) -> Self {
        Self::deserialize(&entry.details).unwrap_or_default()
    }
}

/// Who acted. A name from the command line may have no account, and then has no identity.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Author {
    pub(crate) operator: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) operator_identity: Option<OperatorIdentity>,
}

/// The holder of an account when the entry was written. An account's details can change later.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct OperatorIdentity {
    pub(crate) name: String,
    pub(crate) fiscal_number: FiscalCode,
}

impl Author {
    pub(crate) fn without_account(name: &str) -> Self {
        Self {
            operator: name.to_owned(),
            operator_identity: None,
        }
    }
}

/// Who acted (`operator`), and on whose account. The default stands for an unknown user.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Actor {
    pub(crate) operator: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) operator_identity: Option<OperatorIdentity>,
    pub(crate) account: Option<String>,
}

/// An operator's action on a draft from the back office.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct DraftAction {
    /// The id of the form. It is the draft's id, unless a colleague took the form over.
    pub(crate) request: String,
    #[serde(flatten)]
    pub(crate) by: Author,
    pub(crate) draft: String,
    pub(crate) caller: String,
}

/// An operator's action on a request.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct RequestAction {
    pub(crate) request: String,
    #[serde(flatten)]
    pub(crate) by: Author,
}

/// Where an operator was shown a citizen's data.
#[derive(
    Debug, Default, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub(crate) enum DataPlace {
    #[default]
    List,
    Csv,
    /// The page of a request that the operator sealed.
    Request,
    Register,
    /// The review of a new identification, which mentions an earlier request.
    Review,
}

/// The details of a sealed token.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Issuance {
    pub(crate) request: String,
    #[serde(flatten)]
    pub(crate) by: Author,
    pub(crate) credentials: Option<Grant>,
    pub(crate) via: Via,
    pub(crate) logged_in_by: Option<String>,
    pub(crate) model: String,
    pub(crate) idp: Option<String>,
    pub(crate) sha256: String,
    pub(crate) accepted_warnings: Vec<Value>,
    pub(crate) corrects: Option<String>,
    pub(crate) data: Value,
}

/// Where a token was issued.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Via {
    #[default]
    Counter,
    Command,
}

/// The result of posting a token to an IdP.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Delivery {
    pub(crate) request: String,
    pub(crate) idp: Option<String>,
    pub(crate) state: Option<DeliveryState>,
    pub(crate) response_code: Option<i64>,
    pub(crate) is_void: Option<bool>,
    pub(crate) detail: String,
}

/// An attempt to log in. The members from `messages` on come from an OpenID provider.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct LoginAttempt {
    #[serde(flatten)]
    pub(crate) actor: Actor,
    pub(crate) detail: Option<String>,
    pub(crate) method: Option<String>,
    pub(crate) address: String,
    pub(crate) messages: Option<Value>,
    pub(crate) provider: Option<String>,
    pub(crate) subject: Option<String>,
    pub(crate) level: Option<String>,
    pub(crate) claimed: Option<String>,
}

/// Where an account's new one-time link went. The default means that no link was issued.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct IssuedLink {
    pub(crate) link_mailed_to: Option<String>,
    pub(crate) link_shown: Option<bool>,
}

/// Who issued the link with which the current credentials were set, and who could have read it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Grant {
    pub(crate) issued_by: String,
    /// The sequence number of the register entry for the link.
    pub(crate) entry: i64,
    pub(crate) mailed_to: Option<String>,
    pub(crate) was_shown: bool,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(kind: &str, details: Value) -> OfficeEvent {
        serde_json::from_value(json!({ "kind": kind, "details": details })).unwrap()
    }

    #[test]
    fn manual_lists_every_event_and_member() {
        rao_mint::assert_events_documented("The office", OfficeEvent::iter());
    }

    #[test]
    fn listed_kinds_are_the_stored_kinds() {
        for (event, kind) in OfficeEvent::iter().zip(OfficeEvent::kinds()) {
            assert_eq!(json!(event)["kind"], kind);
        }
    }

    #[test]
    fn reads_events_of_release_0_1_0() {
        for (kind, details) in [
            (
                "anpr-queried",
                json!({ "request": "r", "operator": "o", "detail": "deceased" }),
            ),
            ("logged-in", json!({ "operator": "o", "account": "o" })),
            ("log-in-refused", json!({ "address": "192.0.2.1" })),
            ("mail-not-sent", json!({ "request": "r", "detail": "550" })),
            (
                "operator-reset",
                json!({ "operator": "o", "account": "a", "isAdmin": false }),
            ),
            (
                "token-issued",
                json!({ "request": "r", "operator": "o", "via": "command" }),
            ),
        ] {
            assert!(
                !matches!(read(kind, details), OfficeEvent::Unknown {}),
                "{kind}"
            );
        }
    }

    #[test]
    fn reads_an_unknown_kind() {
        assert!(matches!(
            read("from-a-later-release", json!({ "x": 1 })),
            OfficeEvent::Unknown {}
        ));
    }
}
