use std::sync::Arc;

/// The way by which a request came.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Channel {
    Raoic,
    /// With the name of the caller's key.
    Api(Arc<str>),
    Web,
    Import,
    /// With the name of the system's user.
    Command(Arc<str>),
}

impl Channel {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Raoic => "raoic",
            Self::Api(_) => "api",
            Self::Web => "web",
            Self::Import => "import",
            Self::Command(_) => "command",
        }
    }

    pub(crate) fn caller(&self) -> Option<&str> {
        if let Self::Api(name) | Self::Command(name) = self {
            Some(name)
        } else {
            None
        }
    }
}
