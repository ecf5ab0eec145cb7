// SPDX-License-Identifier: Apache-2.0
//! The channel through which a request reached the IdP, as the register and the log name it.

use std::sync::Arc;

/// The interface through which a request came.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Channel {
    Raoic,
    /// The back-end API, with the name of the caller's API key.
    Api(Arc<str>),
    /// The OpenID Connect token endpoint, with the client's id.
    Oidc(Arc<str>),
    Web,
    Import,
    /// The command line, with the name of the operating system user.
    Command(Arc<str>),
}

impl Channel {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Raoic => "raoic",
            Self::Api(_) => "api",
            Self::Oidc(_) => "oidc",
            Self::Web => "web",
            Self::Import => "import",
            Self::Command(_) => "command",
        }
    }

    pub(crate) fn caller(&self) -> Option<&str> {
        if let Self::Api(name) | Self::Oidc(name) | Self::Command(name) = self {
            Some(name)
        } else {
            None
        }
    }
}
