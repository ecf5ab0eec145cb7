//! One question to the registry, and its record.

use std::collections::BTreeMap;
use std::time::Duration;

use rao_service::register::{self, Entry, Recorded};
use rao_service::store::Store;
use rao_token::{FiscalCode, random_below};
use serde_json::{Value, json};

use super::answer::Answer;
use super::error::{AnprError, AnswerError};
use super::gateway::{Registry, Step};
use super::reply::{self, Reply};
use crate::office::Office;

/// After a 429. No 429 proves that the day's quota is spent, so the next question starts afresh.
const PAUSES_IN_MILLISECONDS: [u32; 2] = [400, 1200];

pub(crate) struct Asker<'a> {
    pub(crate) operator: &'a str,
    pub(crate) request: &'a str,
}

struct Question<'a> {
    registry: &'a Registry,
    asker: &'a Asker<'a>,
    /// Of the latest reply. Support finds a call by the gateway's id among them.
    headers: BTreeMap<String, String>,
}

/// Whether ANPR's latest word on a person is that they have died. The health card does not get round that.
pub(crate) async fn is_known_dead(store: &Store, person: &FiscalCode) -> anyhow::Result<bool> {
    let entries = register::entries_about(store, person).await?;
    let is_dead =
        |entry: &Recorded| entry.details["detail"] == AnprError::Deceased.problem().code();
    let mut answers = entries
        .iter()
        .rev()
        .filter(|entry| ["anpr-queried", "anpr-file-read"].contains(&&*entry.kind));
    Ok(answers
        .find(|entry| is_dead(entry) || entry.details["detail"].is_null())
        .is_some_and(is_dead))
}

/// Asks afresh, for one request, and records that it did.
pub(crate) async fn ask(
    office: &Office,
    registry: &Registry,
    person: &FiscalCode,
    asker: &Asker<'_>,
) -> Result<Answer, AnswerError> {
    let mut question = Question {
        registry,
        asker,
        headers: BTreeMap::new(),
    };
    let answer = question.fetch(office, person).await;
    office
        .store()
        .record(question.entry(person, answer.as_ref().err()))
        .await?;
    Ok(answer.map_err(|error| error.problem())?)
}

impl Question<'_> {
    async fn fetch(&mut self, office: &Office, person: &FiscalCode) -> Result<Answer, AnprError> {
        let found = self
            .call(Step::Lookup, json!({ "codiceFiscale": person }))
            .await?;
        let details = self
            .call(
                Step::Details,
                json!({ "idANPR": reply::national_id(&found.json())? }),
            )
            .await?;
        let subject = reply::subject(&details.json(), person, &office.places())?;
        Ok(Answer::from_registry(&details.body, person, subject))
    }

    async fn call(&mut self, step: Step, criteria: Value) -> Result<Reply, AnprError> {
        for pause in PAUSES_IN_MILLISECONDS {
            match self.call_once(step, &criteria).await {
                // Clerks who were turned away together must not come back together.
                Err(AnprError::Quota(_) | AnprError::Busy(_)) => {
                    tokio::time::sleep(Duration::from_millis(
                        (pause + random_below(pause / 2)).into(),
                    ))
                    .await;
                }
                outcome => return outcome,
            }
        }
        self.call_once(step, &criteria).await
    }

    async fn call_once(&mut self, step: Step, criteria: &Value) -> Result<Reply, AnprError> {
        self.headers.clear();
        let reply = self
            .registry
            .call(step, criteria, self.asker.operator, self.asker.request)
            .await?;
        self.headers.clone_from(&reply.headers);
        reply.check_success().map(|()| reply)
    }

    fn entry(&self, person: &FiscalCode, error: Option<&AnprError>) -> Entry {
        let Asker { operator, request } = *self.asker;
        let entry = Entry::new("anpr-queried")
            .about(person)
            .with("request", request)
            .with("operator", operator);
        let entry = entry.with("headers", json!(self.headers));
        let Some(error) = error else { return entry };
        tracing::warn!("ANPR gave no usable answer: {error:?}");
        entry
            .with("detail", error.problem().code())
            .with("reference", error.reference())
    }
}
