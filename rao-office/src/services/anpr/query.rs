// SPDX-License-Identifier: Apache-2.0
//! Runs one query to ANPR, with retries, and records it in the register.

use std::collections::BTreeMap;
use std::time::Duration;

use rao_service::register::{self, Entry, Event};
use rao_service::store::Store;
use rao_token::{FiscalCode, random_below};
use serde_json::{Value, json};

use super::answer::AnprAnswer;
use super::client::{AnprCall, AnprClient};
use super::error::{AnprError, AnswerError};
use super::reply::{self, AnprReply};
use crate::domain::events::{Author, OfficeEvent};
use crate::services::office::Office;

/// The delays before the two retries after HTTP 429. A 429 does not prove that the daily quota is
/// used up, so the next query is always tried.
const RETRY_DELAYS_MS: [u32; 2] = [400, 1200];

/// The operator and the request for which ANPR's data is obtained.
pub(crate) struct Requester<'a> {
    pub(crate) author: &'a Author,
    pub(crate) request: &'a str,
}

struct AnprQuery<'a> {
    client: &'a AnprClient,
    requester: &'a Requester<'a>,
    /// The HTTP headers of the latest reply. They include the gateway's transaction id, which
    /// support uses to find a call.
    headers: BTreeMap<String, String>,
}

/// Returns whether the latest ANPR answer in the register says that this person has died. Failed
/// queries are ignored. A recorded death also blocks identification by health card.
pub(crate) async fn is_known_dead(store: &Store, person: &FiscalCode) -> anyhow::Result<bool> {
    let entries = register::entries_about(store, person).await?;
    let deceased = AnprError::Deceased.problem().code();
    let latest = entries
        .iter()
        .rev()
        .find_map(|entry| match OfficeEvent::of(entry) {
            OfficeEvent::AnprQueried { detail, .. } | OfficeEvent::AnprFileRead { detail, .. } => {
                match detail {
                    None => Some(false),
                    Some(code) => (code == deceased).then_some(true),
                }
            }
            _ => None,
        });
    Ok(latest == Some(true))
}

/// Queries ANPR for one request, without any cache, and records the query in the register, whether
/// or not it succeeds.
pub(crate) async fn query_person(
    office: &Office,
    client: &AnprClient,
    person: &FiscalCode,
    requester: &Requester<'_>,
) -> Result<AnprAnswer, AnswerError> {
    let mut query = AnprQuery {
        client,
        requester,
        headers: BTreeMap::new(),
    };
    let answer = query.fetch(office, person).await;
    office
        .store()
        .record(query.register_entry(person, answer.as_ref().err()))
        .await?;
    Ok(answer.map_err(|error| error.problem())?)
}

impl AnprQuery<'_> {
    async fn fetch(
        &mut self,
        office: &Office,
        person: &FiscalCode,
    ) -> Result<AnprAnswer, AnprError> {
        let found = self
            .call_with_retries(AnprCall::Lookup, json!({ "codiceFiscale": person }))
            .await?;
        let details = self
            .call_with_retries(
                AnprCall::Details,
                json!({ "idANPR": reply::national_id(&found.json())? }),
            )
            .await?;
        let subject = reply::parse_subject(&details.json(), person, &office.places())?;
        Ok(AnprAnswer::from_registry(&details.body, person, subject))
    }

    async fn call_with_retries(
        &mut self,
        step: AnprCall,
        criteria: Value,
    ) -> Result<AnprReply, AnprError> {
        for delay in RETRY_DELAYS_MS {
            match self.call_once(step, &criteria).await {
                // Random jitter keeps queries that were throttled together from retrying together.
                Err(AnprError::Quota(_) | AnprError::Busy(_)) => {
                    tokio::time::sleep(Duration::from_millis(
                        (delay + random_below(delay / 2)).into(),
                    ))
                    .await;
                }
                outcome => return outcome,
            }
        }
        self.call_once(step, &criteria).await
    }

    async fn call_once(
        &mut self,
        step: AnprCall,
        criteria: &Value,
    ) -> Result<AnprReply, AnprError> {
        self.headers.clear();
        let reply = self
            .client
            .call(
                step,
                criteria,
                &self.requester.author.operator,
                self.requester.request,
            )
            .await?;
        self.headers.clone_from(&reply.headers);
        reply.check_success().map(|()| reply)
    }

    fn register_entry(&self, person: &FiscalCode, error: Option<&AnprError>) -> Entry {
        if let Some(error) = error {
            tracing::warn!("ANPR gave no usable answer: {error:?}");
        }
        let event = OfficeEvent::AnprQueried {
            request: self.requester.request.to_owned(),
            by: self.requester.author.clone(),
            headers: self.headers.clone(),
            detail: error.map(|error| error.problem().code()),
            reference: error.and_then(AnprError::reference).map(str::to_owned),
        };
        event.about(person)
    }
}
