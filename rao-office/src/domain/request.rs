// SPDX-License-Identifier: Apache-2.0
//! The data that the office stores about a request.

use rao_service::i18n::Locale;
use rao_service::register::{Entry, Event};
use rao_token::{FiscalCode, IcRequestData, UnixTime};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::delivery::{DeliveryResult, DeliveryState, RequestOutcome};
use super::events::{OfficeEvent, RequestAction};
use super::mail::MailState;
use super::mail_outcome::{MailProgress, MailStatus};
use super::operator::Operator;
use super::receipt::ReceiptStatus;

#[derive(Debug, Clone)]
pub(crate) struct Request {
    pub(crate) id: String,
    /// The sequence number of the register entry that recorded the issuance.
    pub(crate) seq: i64,
    pub(crate) outcome: RequestOutcome,
    pub(crate) record: RequestRecord,
    pub(crate) receipt_status: ReceiptStatus,
    pub(crate) is_cancelled: bool,
    /// The id of the person's latest request, if it is later than this one.
    pub(crate) replaced_by: Option<String>,
    /// The citizen's email. It is `None` for a request from the `issue` command, which sends none.
    pub(crate) mail: Option<MailProgress>,
}

/// A request's number as printed on the receipt, or its first eight characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RequestNumber(String);

impl RequestNumber {
    pub(crate) fn parse(typed: &str) -> Option<Self> {
        let digits = rao_token::normalise_typed(typed)
            .replace(|c: char| c.is_whitespace() || "-‐‑–".contains(c), "")
            .to_ascii_lowercase();
        ([8, 32].contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .then_some(Self(digits))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Returns the lowest and the highest request id that match this number.
    pub(crate) fn id_range(&self) -> [String; 2] {
        [format!("{:0<32}", self.0), format!("{:f<32}", self.0)]
            .map(|id| Uuid::parse_str(&id).unwrap_or_default().to_string())
    }
}

/// The part of a request that is stored encrypted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RequestRecord {
    pub(crate) operator: String,
    pub(crate) provider: Option<ChosenIdp>,
    pub(crate) data: IcRequestData,
    /// The expiry of the token or of its seal certificate, whichever is earlier. The certificate
    /// matters because the IdP runs check 3 again at redemption.
    pub(crate) usable_until: UnixTime,
    /// The warnings that the operator accepted.
    pub(crate) accepted: Vec<serde_json::Value>,
    pub(crate) delivery: Option<DeliveryResult>,
    /// Set when the delivery ends. Version 0.2.0 did not store it.
    pub(crate) delivery_state: Option<DeliveryState>,
    /// The id of the request with a wrong fiscal code that this one cancelled.
    pub(crate) corrects: Option<String>,
    /// The language of the receipt and the email.
    pub(crate) language: Locale,
}

/// The IdP that the citizen chose.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ChosenIdp {
    pub(crate) entity_id: String,
    pub(crate) name: String,
    pub(crate) activation_url: Option<String>,
}

/// How a token reaches an IdP.
#[derive(Debug, Clone, Copy)]
pub(crate) enum TokenRoute<'a> {
    /// The chosen IdP already has the token.
    Delivered(&'a ChosenIdp),
    /// The chosen IdP did not confirm the delivery, so the citizen uploads the token.
    FellBack(&'a ChosenIdp),
    /// The citizen chooses an IdP later, at home.
    NotChosen,
}

impl<'a> TokenRoute<'a> {
    pub(crate) fn chosen(self) -> Option<&'a ChosenIdp> {
        match self {
            Self::Delivered(chosen) | Self::FellBack(chosen) => Some(chosen),
            Self::NotChosen => None,
        }
    }
}

impl Request {
    pub(crate) fn created_at(&self) -> UnixTime {
        self.record.data.info.issue_instant
    }

    pub(crate) fn fiscal_code(&self) -> Option<FiscalCode> {
        FiscalCode::parse(&self.record.data.person().fiscal_number)
    }

    /// Returns whether `operator` issued this request. The `issue` command takes the operator's
    /// name as free text, so the comparison ignores case and surrounding spaces.
    pub(crate) fn is_issued_by(&self, operator: &Operator) -> bool {
        self.record.operator.trim().to_lowercase() == operator.username()
    }

    /// Returns whether the request was cancelled or replaced. Nothing more may be sent or printed
    /// for a void request.
    pub(crate) fn is_void(&self) -> bool {
        self.is_cancelled || self.replaced_by.is_some()
    }

    /// Returns whether the request has a token and is not void.
    pub(crate) fn is_in_force(&self) -> bool {
        self.outcome.has_token() && !self.is_void()
    }

    /// Returns whether the citizen may have a code from this request that has not expired at `time`.
    pub(crate) fn may_have_given_a_code_valid_at(&self, time: UnixTime) -> bool {
        self.outcome.has_token() && time < self.record.usable_until
    }

    pub(crate) fn can_be_cancelled(&self) -> bool {
        !self.is_void() && (self.outcome.has_token() || self.outcome == RequestOutcome::Pending)
    }

    /// Returns `cancelled` or `replaced` for a void request, and otherwise the name of its outcome.
    pub(crate) fn status(&self) -> &'static str {
        match (self.is_cancelled, &self.replaced_by) {
            (true, _) => "cancelled",
            (false, Some(_)) => "replaced",
            (false, None) => self.outcome.name(),
        }
    }

    /// Returns whether the chosen IdP holds the token, or `None` if no IdP was chosen.
    pub(crate) fn delivery_state(&self) -> Option<DeliveryState> {
        let record = &self.record;
        record.provider.as_ref()?;
        Some(match (record.delivery_state, &record.delivery) {
            (Some(state), _) => state,
            (None, Some(answer @ DeliveryResult::ResponseCode(_))) => {
                DeliveryState::new(answer, false)
            }
            (None, _) => DeliveryState::Unknown,
        })
    }

    pub(crate) fn mail_status(&self) -> Option<MailStatus> {
        self.mail.map(MailProgress::status)
    }

    pub(crate) fn is_mail_not_composed(&self) -> bool {
        self.is_in_force() && self.mail.is_some_and(MailProgress::is_not_composed)
    }

    /// Returns whether the email has failed for good, while the citizen still needs it.
    pub(crate) fn is_mail_refused(&self) -> bool {
        self.is_in_force()
            && self
                .mail
                .is_some_and(|mail| mail.state == MailState::Failed)
    }

    pub(crate) fn route(&self) -> TokenRoute<'_> {
        match &self.record.provider {
            Some(chosen) if self.outcome == RequestOutcome::Delivered => {
                TokenRoute::Delivered(chosen)
            }
            Some(chosen) => TokenRoute::FellBack(chosen),
            None => TokenRoute::NotChosen,
        }
    }

    /// Builds a register entry about this request's citizen. `event` is given the request's id.
    pub(crate) fn entry(&self, event: impl FnOnce(String) -> OfficeEvent) -> Entry {
        let event = event(self.id.clone());
        match self.fiscal_code() {
            Some(person) => event.about(&person),
            None => event.entry(),
        }
    }

    /// Builds a register entry for an action of `operator` on this request.
    pub(crate) fn action_entry(
        &self,
        operator: &Operator,
        event: fn(RequestAction) -> OfficeEvent,
    ) -> Entry {
        self.entry(|request| {
            event(RequestAction {
                request,
                by: operator.author(),
            })
        })
    }
}
