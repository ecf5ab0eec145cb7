// SPDX-License-Identifier: Apache-2.0
//! The login methods with which a session at the counter can start.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LoginMethod {
    /// A password and a TOTP code from the authenticator.
    Password,
    /// The invitation link with which the password was set.
    Invitation,
    /// The link for a forgotten password.
    PasswordLink,
    /// The link from the `operators admin` command, when password login is disabled.
    CommandLine,
    Oidc,
    Federation,
}

impl LoginMethod {
    const ALL: [Self; 6] = [
        Self::Password,
        Self::Invitation,
        Self::PasswordLink,
        Self::CommandLine,
        Self::Oidc,
        Self::Federation,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Invitation => "invitation",
            Self::PasswordLink => "password-link",
            Self::CommandLine => "command-line",
            Self::Oidc => "oidc",
            Self::Federation => "federation",
        }
    }

    /// Parses a stored name. A session stored by an older release has none, and counts as
    /// `Password`.
    pub(crate) fn from_name(name: Option<&str>) -> Self {
        Self::ALL
            .into_iter()
            .find(|method| Some(method.name()) == name)
            .unwrap_or(Self::Password)
    }

    pub(crate) fn is_password_based(self) -> bool {
        matches!(self, Self::Password | Self::Invitation | Self::PasswordLink)
    }
}
