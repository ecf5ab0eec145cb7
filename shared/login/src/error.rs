// SPDX-License-Identifier: Apache-2.0
//! Defines the error of a failed login, and helpers that build it.

/// The reason why a login failed. The text is for technicians and contains no token.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LoginError {
    /// A server could not be reached or read, or answered that it is in trouble.
    #[error("{0}")]
    Unavailable(String),
    /// The provider redirected the browser back with an error, for example because the person
    /// cancelled.
    #[error("the provider answered {0}")]
    Declined(String),
    /// A message failed validation, or a server refused the request.
    #[error("{0}")]
    Refused(String),
}

pub(crate) type Result<T, Error = LoginError> = std::result::Result<T, Error>;

impl LoginError {
    /// Prefixes the message with `what`. A `Declined` error is returned unchanged.
    pub(crate) fn prefixed(self, what: &str) -> Self {
        match self {
            Self::Unavailable(cause) => Self::Unavailable(format!("{what}: {cause}")),
            Self::Refused(cause) => Self::Refused(format!("{what}: {cause}")),
            declined @ Self::Declined(_) => declined,
        }
    }
}

/// Returns whether an OAuth error code (RFC 6749 §4.1.2.1) says that the provider is in trouble.
pub(crate) fn is_outage(code: &str) -> bool {
    ["temporarily_unavailable", "server_error"].contains(&code)
}

pub(crate) fn refused(cause: impl ToString) -> LoginError {
    LoginError::Refused(cause.to_string())
}

pub(crate) fn require(condition: bool, cause: impl ToString) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(refused(cause))
    }
}

/// Makes text from another system safe to log: removes control characters and keeps at most 200
/// characters.
pub(crate) fn sanitize_for_log(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}
