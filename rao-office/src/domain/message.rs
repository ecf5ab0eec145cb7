// SPDX-License-Identifier: Apache-2.0
//! The content of the emails that the office sends.

use rao_service::i18n::Locale;
use rao_token::UnixTime;
use serde::{Deserialize, Serialize};

use super::request::{ChosenIdp, Request, TokenRoute};

/// The content of an email, as the outbox stores it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Message {
    Activation(Box<Activation>),
    Invitation {
        to: String,
        name: String,
        link: String,
        reset_by: Option<String>,
    },
    /// An email to an operator, stored with its final subject and text.
    Note {
        to: String,
        subject: String,
        text: String,
    },
    Test {
        to: String,
    },
}

impl Message {
    pub(crate) fn recipient(&self) -> &str {
        match self {
            Self::Activation(activation) => &activation.to,
            Self::Invitation { to, .. } | Self::Note { to, .. } | Self::Test { to } => to,
        }
    }
}

/// The activation email for a citizen.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Activation {
    pub(crate) to: String,
    pub(crate) name: String,
    pub(crate) language: Locale,
    pub(crate) expires_at: UnixTime,
    /// The email half of the passphrase.
    pub(crate) half: String,
    /// The IdP that holds the token, in model a.
    holder: Option<ChosenIdp>,
    /// The IdP that the citizen chose, if the delivery to it did not succeed.
    fell_back_from: Option<ChosenIdp>,
    /// The token, which is attached in model b.
    pub(crate) token: Option<String>,
    /// `None` in an email that release 0.2.0 or an earlier one queued.
    pub(crate) receipt: Option<ReceiptReference>,
    /// Whether the person had an earlier code from this office that had not expired.
    #[serde(default)]
    pub(crate) is_repeat: bool,
}

/// The values on a receipt that show which email belongs to it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ReceiptReference {
    pub(crate) identified_at: UnixTime,
    /// The first eight characters of the request's id.
    pub(crate) number: String,
}

impl Activation {
    pub(crate) fn new(
        request: &Request,
        half: &str,
        token: Option<String>,
        is_repeat: bool,
    ) -> Self {
        let (holder, fell_back_from) = match request.route() {
            TokenRoute::Delivered(chosen) => (Some(chosen.clone()), None),
            other => (None, other.chosen().cloned()),
        };
        let person = request.record.data.person();
        Self {
            to: person.email.clone(),
            name: person.full_name(),
            language: request.record.language,
            expires_at: request.record.usable_until,
            half: half.to_owned(),
            holder,
            fell_back_from,
            token,
            receipt: Some(ReceiptReference {
                identified_at: request.created_at(),
                number: request.id.chars().take(8).collect(),
            }),
            is_repeat,
        }
    }

    pub(crate) fn first_name(&self) -> &str {
        self.name.split_whitespace().next().unwrap_or_default()
    }

    pub(crate) fn route(&self) -> TokenRoute<'_> {
        self.holder
            .as_ref()
            .map(TokenRoute::Delivered)
            .or(self.fell_back_from.as_ref().map(TokenRoute::FellBack))
            .unwrap_or(TokenRoute::NotChosen)
    }
}
