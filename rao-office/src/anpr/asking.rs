//! One question to the registry, and its record.

use std::collections::BTreeMap;

use rao_service::clock;
use rao_service::rate_limit::RateLimit;
use rao_service::register::{self, Entry, Recorded};
use rao_service::store::Store;
use rao_token::FiscalCode;
use serde_json::json;

use super::answer::Answer;
use super::error::{AnprError, AnswerError};
use super::gateway::{Asker, Registry, Step};
use super::reply;
use crate::office::Office;

struct Fetched {
    answer: Answer,
    headers: BTreeMap<String, String>,
}

/// Whether ANPR's latest word on a person is that they have died. The health card does not get round that.
pub(crate) async fn is_known_dead(store: &Store, person: &FiscalCode) -> anyhow::Result<bool> {
    let entries = register::entries_about(store, person).await?;
    let is_dead = |entry: &Recorded| entry.details["detail"] == AnprError::Deceased.problem().code();
    let mut answers = entries.iter().rev().filter(|entry| entry.kind == "anpr-queried");
    Ok(answers.find(|entry| is_dead(entry) || entry.details["detail"].is_null()).is_some_and(is_dead))
}

/// Asks afresh, for one request, and records that it did.
pub(crate) async fn ask(
    office: &Office,
    registry: &Registry,
    person: &FiscalCode,
    asker: &Asker<'_>,
) -> Result<Answer, AnswerError> {
    let quota = RateLimit { name: "anpr quota", uses: 1, seconds: clock::end_of(clock::today()) - clock::now() };
    if quota.is_used_up(office.store(), "").await? {
        return Err(AnprError::Quota.problem().into());
    }
    let fetched = fetch(office, registry, person, asker).await;
    office.store().record(entry(person, asker, fetched.as_ref())).await?;
    if matches!(fetched, Err(AnprError::Quota)) {
        quota.admit(office.store(), "").await?;
    }
    Ok(fetched.map_err(|error| error.problem())?.answer)
}

async fn fetch(
    office: &Office,
    registry: &Registry,
    person: &FiscalCode,
    asker: &Asker<'_>,
) -> Result<Fetched, AnprError> {
    let found = registry.call(Step::Lookup, json!({ "codiceFiscale": person }), asker).await?;
    let details = registry.call(Step::Details, json!({ "idANPR": reply::national_id(&found.body)? }), asker).await?;
    let subject = reply::subject(&details.body, person, &office.places())?;
    Ok(Fetched { answer: Answer::from_registry(&details.body, person, subject), headers: details.headers })
}

fn entry(person: &FiscalCode, asker: &Asker<'_>, fetched: Result<&Fetched, &AnprError>) -> Entry {
    let entry =
        Entry::new("anpr-queried").about(person).with("request", asker.request).with("operator", asker.operator);
    match fetched {
        Ok(fetched) => entry.with("headers", json!(fetched.headers)),
        Err(error) => {
            tracing::warn!("ANPR gave no usable answer: {error:?}");
            entry.with("detail", error.problem().code())
        }
    }
}
