//! Asking ANPR about a person, through PDND. This has met a local stand-in only, never the live service.

mod answer;
mod gateway;
mod reply;

use anyhow::Result;
use rao_service::clock;
use rao_service::rate_limit::RateLimit;
use rao_service::register::{self, Entry, Recorded};
use rao_token::FiscalCode;
use serde_json::json;

pub(crate) use self::answer::{Answer, MAX_ANSWER_BYTES};
pub(crate) use self::gateway::Registry;
use self::gateway::{Asker, Step};
use crate::intake::{Item, Problem};
use crate::office::Office;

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

impl Office {
    /// Whether ANPR's latest word on a person is that they have died. The health card does not get round that.
    pub(crate) async fn is_known_dead(&self, person: &FiscalCode) -> Result<bool> {
        let entries = register::entries_about(self.store(), person).await?;
        let is_dead = |entry: &Recorded| entry.details["detail"] == AnprError::Deceased.problem().code();
        let mut answers = entries.iter().rev().filter(|entry| entry.kind == "anpr-queried");
        Ok(answers.find(|entry| is_dead(entry) || entry.details["detail"].is_null()).is_some_and(is_dead))
    }

    /// Asks afresh, for one request, and records that it did.
    pub(crate) async fn ask_anpr(
        &self,
        registry: &Registry,
        person: &FiscalCode,
        operator: &str,
        request: &str,
    ) -> Result<Result<Answer, AnprError>> {
        let quota = RateLimit { name: "anpr quota", uses: 1, seconds: clock::end_of(clock::today()) - clock::now() };
        if quota.is_used_up(self.store(), "").await? {
            return Ok(Err(AnprError::Quota));
        }
        let asker = Asker { operator, request };
        let ask = async {
            let found = registry.call(Step::Lookup, json!({ "codiceFiscale": person }), &asker).await?;
            let details =
                registry.call(Step::Details, json!({ "idANPR": reply::national_id(&found.body)? }), &asker).await?;
            let subject = reply::subject(&details.body, person, &self.places())?;
            Ok((Answer::from_registry(&details.body, person, subject), details.headers))
        };
        let result: Result<_, AnprError> = ask.await;
        let entry = Entry::new("anpr-queried").about(person).with("request", request).with("operator", operator);
        let entry = match &result {
            Ok((_, headers)) => entry.with("headers", json!(headers)),
            Err(error) => {
                tracing::warn!("ANPR gave no usable answer: {error:?}");
                entry.with("detail", error.problem().code())
            }
        };
        self.store().record(entry).await?;
        if matches!(result, Err(AnprError::Quota)) {
            quota.admit(self.store(), "").await?;
        }
        Ok(result.map(|(answer, _)| answer))
    }
}
