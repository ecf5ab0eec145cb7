/// The way by which a request came.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Channel {
    Raoic,
    Api,
    Web,
}

impl Channel {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Raoic => "raoic",
            Self::Api => "api",
            Self::Web => "web",
        }
    }
}
