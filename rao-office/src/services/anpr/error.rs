// SPDX-License-Identifier: Apache-2.0
//! The errors of ANPR queries and attached answers, and the problems shown for them.

use crate::domain::intake::{FormField, Problem};

/// Why ANPR gave no usable answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum AnprError {
    NotFound,
    /// The person was registered once, and has been removed.
    StruckOff,
    SeveralMatches,
    Deceased,
    TimedOut,
    // The variants below carry a reference that support needs to find the cause.
    /// ANPR's daily quota may be used up, although a retry sometimes succeeds.
    Quota(String),
    /// PDND or the gateway received too many calls at once.
    Busy(String),
    NotAuthorised(String),
    Gateway(String),
    /// An attached file contains an error instead of an answer.
    InFile(String),
}

impl AnprError {
    pub(crate) fn problem(&self) -> Problem {
        let key = match self {
            Self::NotFound => "problem.anpr_not_found",
            Self::StruckOff => "problem.anpr_struck_off",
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
            FormField::IdentificationType,
            key,
            &[self.reference().unwrap_or_default()],
        )
    }

    pub(crate) fn reference(&self) -> Option<&str> {
        match self {
            Self::NotFound
            | Self::StruckOff
            | Self::SeveralMatches
            | Self::Deceased
            | Self::TimedOut => None,
            Self::Quota(text)
            | Self::Busy(text)
            | Self::NotAuthorised(text)
            | Self::Gateway(text)
            | Self::InFile(text) => Some(text),
        }
    }
}

/// Why no answer was obtained for an identification, either from ANPR or from a file.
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
