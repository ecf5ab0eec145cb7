// SPDX-License-Identifier: Apache-2.0
//! The journey: the session that tracks one browser's progress through the citizen's pages.

use rao_token::FiscalCode;
use serde::{Deserialize, Serialize};

use super::authorization::Authorization;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Journey {
    pub(crate) person: FiscalCode,
    /// The content hash of the token that the journey began with. A passphrase is tried on no other.
    /// `None` in a journey that release 0.2.0 or an earlier one saved.
    pub(crate) content: Option<[u8; 16]>,
    /// The response code of the upload that began the journey. The next page shows its message.
    pub(crate) upload_code: Option<i64>,
    /// The `state` parameter that the IdP gave when it sent the browser here.
    pub(crate) state: Option<String>,
    /// The request of the OpenID Connect client that sent the browser here.
    pub(crate) authorization: Option<Authorization>,
    /// Present only after the right passphrase. A journey saved by release 0.1.0 lacks this field,
    /// so it asks for the passphrase again.
    #[serde(default)]
    pub(crate) opening: Option<Opening>,
}

/// The part of a journey that exists once the passphrase has opened the token.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Opening {
    pub(crate) redemption_id: String,
    pub(crate) phone: PhoneStatus,
    /// Whether the browser has been given a hand-over code.
    #[serde(default)]
    pub(crate) has_left: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PhoneStatus {
    /// No SMS gateway is configured: the IdP's own onboarding verifies the number.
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
        match self.phone() {
            None => Step::Passphrase,
            Some(PhoneStatus::Unverified) => Step::Phone,
            Some(PhoneStatus::NotOurs | PhoneStatus::Verified) => Step::Summary,
        }
    }

    /// Returns whether the visitor gave only a fiscal code, and neither the token file nor the
    /// passphrase.
    pub(crate) fn has_only_fiscal_code(&self) -> bool {
        self.upload_code.is_none() && self.opening.is_none()
    }

    pub(crate) fn redemption_id(&self) -> Option<&str> {
        Some(&self.opening.as_ref()?.redemption_id)
    }

    pub(crate) fn is_phone_verified(&self) -> bool {
        self.phone() == Some(PhoneStatus::Verified)
    }

    pub(crate) fn mark_phone_verified(&mut self) {
        self.opening
            .iter_mut()
            .for_each(|opening| opening.phone = PhoneStatus::Verified);
    }

    pub(crate) fn has_left(&self) -> bool {
        self.opening
            .as_ref()
            .is_some_and(|opening| opening.has_left)
    }

    pub(crate) fn mark_left(&mut self) {
        self.opening
            .iter_mut()
            .for_each(|opening| opening.has_left = true);
    }

    fn phone(&self) -> Option<PhoneStatus> {
        self.opening.as_ref().map(|opening| opening.phone)
    }
}
