/// Why nobody was identified. The text is for the technician, and holds no token.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LoginError {
    /// A server did not answer, or answered with a fault of its own.
    #[error("{0}")]
    Unavailable(String),
    /// The provider sent the browser back with an error, as when the person cancels.
    #[error("the provider answered {0}")]
    Declined(String),
    /// Something failed a check.
    #[error("{0}")]
    Refused(String),
}

pub(crate) type Result<T, Error = LoginError> = std::result::Result<T, Error>;

impl LoginError {
    /// Says what it is about.
    pub(crate) fn about(self, what: &str) -> Self {
        match self {
            Self::Unavailable(cause) => Self::Unavailable(format!("{what}: {cause}")),
            Self::Refused(cause) => Self::Refused(format!("{what}: {cause}")),
            declined @ Self::Declined(_) => declined,
        }
    }
}

pub(crate) fn refused(cause: impl ToString) -> LoginError {
    LoginError::Refused(cause.to_string())
}

pub(crate) fn demand(is_so: bool, cause: impl ToString) -> Result<()> {
    if is_so { Ok(()) } else { Err(refused(cause)) }
}

/// Another system's words, fit for a log line.
pub(crate) fn quoted(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}
