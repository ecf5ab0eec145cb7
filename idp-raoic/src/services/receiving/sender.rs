//! The sender of a token, as the register and the log name it.

use std::sync::Arc;

use rao_service::register::Entry;
use rao_token::{Certificate, Rejection};

use crate::domain::channel::Channel;
use crate::domain::events;

/// The party that sent a token.
#[derive(Debug, Clone)]
pub(super) struct Sender {
    pub(super) channel: Channel,
    /// The TLS client's seal, present only if it has been verified.
    pub(super) client: Option<Arc<Certificate>>,
}

impl Sender {
    pub(super) fn anonymous(channel: Channel) -> Self {
        Self {
            channel,
            client: None,
        }
    }

    pub(super) fn client_name(&self) -> Option<&str> {
        self.client
            .as_ref()
            .map(|seal| seal.organization_identifier().unwrap_or(seal.name()))
    }

    pub(super) fn entry(&self, kind: &'static str) -> Entry {
        events::for_channel(kind, &self.channel).with("client", self.client_name())
    }

    pub(super) fn rejection_entry(&self, kind: &'static str, rejection: &Rejection) -> Entry {
        events::with_rejection(self.entry(kind), rejection)
    }
}
