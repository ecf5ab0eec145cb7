use rao_service::register::Entry;
use rao_token::Rejection;

use crate::entries;
use crate::life::channel::Channel;

/// Who brought a token.
#[derive(Debug, Clone)]
pub(crate) struct Sender {
    pub(crate) channel: Channel,
    /// The `organizationIdentifier` of the TLS client.
    pub(crate) client: Option<String>,
}

impl Sender {
    pub(crate) fn anonymous(channel: Channel) -> Self {
        Self { channel, client: None }
    }

    pub(super) fn entry(&self, kind: &'static str) -> Entry {
        entries::through(kind, self.channel).with("client", self.client.as_deref())
    }

    pub(super) fn refusal(&self, kind: &'static str, rejection: &Rejection) -> Entry {
        entries::refused(self.entry(kind), rejection)
    }
}
