// SPDX-License-Identifier: Apache-2.0
//! The sender of a token, as the register and the log name it.

use std::sync::Arc;

use rao_service::register::{Entry, Event};
use rao_token::{Certificate, Claims, Rejection};

use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::settings::SuspendedOffices;

/// The party that sent a token.
#[derive(Debug, Clone)]
pub(super) struct Sender {
    pub(super) channel: Channel,
    /// The TLS client's seal, present only if it has been verified.
    pub(super) client: Option<Arc<Certificate>>,
}

impl Sender {
    pub(super) fn without_client(channel: Channel) -> Self {
        Self {
            channel,
            client: None,
        }
    }

    /// Returns whether the sender showed neither an office's seal nor an API key.
    pub(super) fn is_anonymous(&self) -> bool {
        self.client.is_none() && self.channel.caller().is_none()
    }

    pub(super) fn client_name(&self) -> Option<&str> {
        self.client
            .as_ref()
            .map(|seal| seal.organization_identifier().unwrap_or(seal.name()))
    }

    /// Returns the register entry for a refused token. `claims` is `None` if they could not be read.
    pub(super) fn refusal_entry(&self, rejection: &Rejection, claims: Option<&Claims>) -> Entry {
        let (source, refusal) = ((&self.channel).into(), rejection.into());
        let client = self.client_name().map(str::to_owned);
        // Until check 3 has passed, anybody could have written the claims, so the entry is not
        // linked to the person that they name. A suspension is checked after the seal.
        match claims.filter(|_| rejection.check > 3 || rejection.reason == SuspendedOffices::REASON)
        {
            Some(genuine) => IdpEvent::TokenRefused {
                source,
                client,
                refusal,
                token: genuine.into(),
            }
            .about(&genuine.fiscal_number),
            None => IdpEvent::UnverifiedTokenRefused {
                source,
                client,
                refusal,
                claimed_iss: claims.map(|claims| claims.iss.clone()),
                claimed_sub: claims.map(|claims| claims.sub.clone()),
            }
            .entry(),
        }
    }
}
