//! What the office keeps of a request.

use rao_service::register::Entry;
use rao_token::{FiscalCode, IcRequestData, UnixTime};
use rao_web::Locale;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::delivery::{Delivery, RequestOutcome};
use super::operator::Operator;
use super::receipt::Sheet;
use crate::settings::Idp;

#[derive(Debug, Clone)]
pub(crate) struct Request {
    pub(crate) id: String,
    pub(crate) seq: i64,
    pub(crate) outcome: RequestOutcome,
    pub(crate) record: Record,
    pub(crate) sheet: Sheet,
    pub(crate) is_cancelled: bool,
    /// The person's latest request, if that is another.
    pub(crate) replaced_by: Option<String>,
}

/// A request's number as a receipt shows it, or its first eight characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Number(String);

impl Number {
    pub(crate) fn parse(typed: &str) -> Option<Self> {
        let digits = typed
            .replace(|c: char| c.is_whitespace() || "-‐‑–".contains(c), "")
            .to_ascii_lowercase();
        ([8, 32].contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .then_some(Self(digits))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// The lowest and the highest id that it stands for.
    pub(crate) fn bounds(&self) -> [String; 2] {
        [format!("{:0<32}", self.0), format!("{:f<32}", self.0)]
            .map(|id| Uuid::parse_str(&id).unwrap_or_default().to_string())
    }
}

/// What is stored encrypted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) operator: String,
    pub(crate) provider: Option<Choice>,
    pub(crate) data: IcRequestData,
    /// The token's expiry or, if that comes first, its seal's: check 3 runs again at redemption.
    pub(crate) usable_until: UnixTime,
    /// The warnings that the operator accepted.
    pub(crate) accepted: Vec<serde_json::Value>,
    pub(crate) delivery: Option<Delivery>,
    /// Of the receipt and the mail.
    pub(crate) language: Locale,
}

/// The IdP that the citizen chose.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub(crate) entity_id: String,
    pub(crate) name: String,
    pub(crate) activation_url: Option<String>,
}

/// How a token gets to an IdP.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Route<'a> {
    /// The chosen one has it.
    Held(&'a Choice),
    /// The chosen one does not, so the citizen uploads it.
    FellBack(&'a Choice),
    /// The citizen chooses at home.
    Open,
}

impl<'a> Route<'a> {
    pub(crate) fn chosen(self) -> Option<&'a Choice> {
        match self {
            Self::Held(chosen) | Self::FellBack(chosen) => Some(chosen),
            Self::Open => None,
        }
    }
}

impl Choice {
    pub(crate) fn of(idp: &Idp) -> Self {
        Self {
            entity_id: idp.entity_id.clone(),
            name: idp.name.clone(),
            activation_url: idp.activation_url.as_ref().map(ToString::to_string),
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

    /// `issue` names operators in free text, and the same text means the same operator.
    pub(crate) fn is_by(&self, operator: &Operator) -> bool {
        self.record.operator.trim().to_lowercase() == operator.username()
    }

    /// Whether nothing more of it may leave the office.
    pub(crate) fn is_void(&self) -> bool {
        self.is_cancelled || self.replaced_by.is_some()
    }

    /// Whether the citizen is to use its token.
    pub(crate) fn is_in_force(&self) -> bool {
        self.outcome.has_token() && !self.is_void()
    }

    pub(crate) fn can_be_cancelled(&self) -> bool {
        !self.is_void() && (self.outcome.has_token() || self.outcome == RequestOutcome::Pending)
    }

    /// The name of its outcome, unless it is void.
    pub(crate) fn standing(&self) -> &'static str {
        match (self.is_cancelled, &self.replaced_by) {
            (true, _) => "cancelled",
            (false, Some(_)) => "replaced",
            (false, None) => self.outcome.name(),
        }
    }

    pub(crate) fn route(&self) -> Route<'_> {
        match &self.record.provider {
            Some(chosen) if self.outcome == RequestOutcome::Delivered => Route::Held(chosen),
            Some(chosen) => Route::FellBack(chosen),
            None => Route::Open,
        }
    }

    /// An entry of this request's history.
    pub(crate) fn entry(&self, kind: &'static str) -> Entry {
        self.fiscal_code()
            .iter()
            .fold(Entry::new(kind), Entry::about)
            .with("request", self.id.as_str())
    }
}
