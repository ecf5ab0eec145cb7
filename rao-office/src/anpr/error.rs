use crate::intake::{Item, Problem};

/// Why ANPR gave no usable answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum AnprError {
    NotFound,
    SeveralMatches,
    Deceased,
    TimedOut,
    // The rest carry what support needs in order to find the cause.
    /// Perhaps ANPR's daily quota, though it sometimes passes.
    Quota(String),
    /// Too many calls at once, at PDND or at the gateway.
    Busy(String),
    NotAuthorised(String),
    Gateway(String),
    /// An attached file holds an error in place of an answer.
    InFile(String),
}

impl AnprError {
    pub(crate) fn problem(&self) -> Problem {
        let key = match self {
            Self::NotFound => "problem.anpr_not_found",
            Self::SeveralMatches => "problem.anpr_several_matches",
            Self::Deceased => "problem.anpr_deceased",
            Self::TimedOut => "problem.anpr_timed_out",
            Self::Quota(_) => "problem.anpr_quota",
            Self::Busy(_) => "problem.anpr_busy",
            Self::NotAuthorised(_) => "problem.anpr_not_authorised",
            Self::Gateway(_) => "problem.anpr_gateway",
            Self::InFile(_) => "problem.anpr_file_is_error",
        };
        Problem::new(
            Item::IdentificationType,
            key,
            &[self.reference().unwrap_or_default()],
        )
    }

    pub(crate) fn reference(&self) -> Option<&str> {
        match self {
            Self::NotFound | Self::SeveralMatches | Self::Deceased | Self::TimedOut => None,
            Self::Quota(text)
            | Self::Busy(text)
            | Self::NotAuthorised(text)
            | Self::Gateway(text)
            | Self::InFile(text) => Some(text),
        }
    }
}

/// Why an identification got no answer, from the registry or from a file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum AnswerError {
    #[error("refused: {}", .0.code())]
    Refused(Problem),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl From<Problem> for AnswerError {
    fn from(problem: Problem) -> Self {
        Self::Refused(problem)
    }
}
