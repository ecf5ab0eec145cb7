// SPDX-License-Identifier: Apache-2.0
//! A citizen's mobile number and email address, which no two identities may share.

use rao_token::IcRequestData;
use serde::Serialize;

/// Contacts in the form in which they are compared.
pub(crate) struct Contacts {
    pub(crate) phone: String,
    pub(crate) email: String,
}

/// A contact on which another person's living identity is based.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(tag = "code")]
pub(crate) enum SharedContact {
    #[serde(rename = "phone-shared")]
    Phone,
    #[serde(rename = "email-shared")]
    Email,
}

impl Contacts {
    pub(crate) fn of(data: &IcRequestData) -> Self {
        let person = data.person();
        Self {
            phone: person.mobile_phone.e164(),
            email: person.email.trim().to_lowercase(),
        }
    }
}
