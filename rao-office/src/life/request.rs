//! What the office keeps of a request.

use rao_service::register::Entry;
use rao_token::{FiscalCode, IcRequestData, UnixTime};
use rao_web::Language;
use serde::{Deserialize, Serialize};

use super::delivery::{Delivery, RequestOutcome};
use crate::settings::Idp;

#[derive(Debug, Clone)]
pub(crate) struct Request {
    pub(crate) id: String,
    pub(crate) seq: i64,
    pub(crate) outcome: RequestOutcome,
    pub(crate) record: Record,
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
    pub(crate) language: Language,
}

/// The IdP that the citizen chose.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub(crate) entity_id: String,
    pub(crate) name: String,
    pub(crate) activation_url: Option<String>,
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

    /// The IdP that holds the token.
    pub(crate) fn holder(&self) -> Option<&Choice> {
        self.record.provider.as_ref().filter(|_| self.outcome == RequestOutcome::Delivered)
    }

    /// An entry of this request's history.
    pub(crate) fn entry(&self, kind: &'static str) -> Entry {
        self.fiscal_code().iter().fold(Entry::new(kind), Entry::about).with("request", self.id.as_str())
    }
}
