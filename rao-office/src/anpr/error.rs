use crate::intake::{Item, Problem};

/// Why ANPR gave no usable answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum AnprError {
    NotFound,
    SeveralMatches,
    Deceased,
    /// ANPR's daily quota, which lasts until midnight.
    Quota,
    /// PDND's own limit, which passes quickly.
    Busy,
    TimedOut,
    /// With what support needs in order to find the cause.
    NotAuthorised(String),
    Gateway(String),
}

impl AnprError {
    pub(crate) fn problem(&self) -> Problem {
        let (key, detail) = match self {
            Self::NotFound => ("problem.anpr_not_found", ""),
            Self::SeveralMatches => ("problem.anpr_several_matches", ""),
            Self::Deceased => ("problem.anpr_deceased", ""),
            Self::Quota => ("problem.anpr_quota", ""),
            Self::Busy => ("problem.anpr_busy", ""),
            Self::TimedOut => ("problem.anpr_timed_out", ""),
            Self::NotAuthorised(detail) => ("problem.anpr_not_authorised", detail.as_str()),
            Self::Gateway(detail) => ("problem.anpr_gateway", detail.as_str()),
        };
        Problem::new(Item::IdentificationType, key, &[detail])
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
