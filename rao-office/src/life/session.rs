//! How a session at the counter began.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    /// With the authenticator's code.
    Password,
    /// By the link that set up the password.
    Invitation,
    /// By the link for a forgotten password.
    PasswordLink,
    /// By the link of `operators admin`, while passwords are off.
    CommandLine,
    Oidc,
    Federation,
}

impl Method {
    const ALL: [Self; 6] = [
        Self::Password,
        Self::Invitation,
        Self::PasswordLink,
        Self::CommandLine,
        Self::Oidc,
        Self::Federation,
    ];

    pub(crate) fn name(self) -> &'static str {
        [
            "password",
            "invitation",
            "password-link",
            "command-line",
            "oidc",
            "federation",
        ][self as usize]
    }

    /// A session from before methods were kept has none.
    pub(crate) fn named(name: Option<&str>) -> Self {
        Self::ALL
            .into_iter()
            .find(|method| Some(method.name()) == name)
            .unwrap_or(Self::Password)
    }

    pub(crate) fn rests_on_a_password(self) -> bool {
        matches!(self, Self::Password | Self::Invitation | Self::PasswordLink)
    }
}
