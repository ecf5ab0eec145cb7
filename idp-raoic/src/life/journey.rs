//! How far a browser has come through the citizen's pages.

use rao_service::store::Lookup;
use rao_token::{FiscalCode, IcRequestData};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Journey {
    pub(crate) person: FiscalCode,
    /// The answer to an upload, shown with the next question.
    pub(crate) upload_code: Option<i64>,
    /// What the IdP gave when it sent the browser here.
    pub(crate) state: Option<String>,
    /// Present only after the right passphrase.
    pub(crate) opened: Option<Opened>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Opened {
    pub(crate) token: Lookup,
    pub(crate) data: IcRequestData,
    pub(crate) phone: Phone,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Phone {
    /// The IdP checks the number itself.
    NotOurs,
    Unverified,
    Verified,
}

/// What a citizen is asked next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Passphrase,
    Phone,
    Summary,
}

impl Journey {
    pub(crate) fn step(&self) -> Step {
        match self.opened.as_ref().map(|opened| opened.phone) {
            None => Step::Passphrase,
            Some(Phone::Unverified) => Step::Phone,
            Some(Phone::NotOurs | Phone::Verified) => Step::Summary,
        }
    }
}
