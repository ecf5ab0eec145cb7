// SPDX-License-Identifier: Apache-2.0
//! Reads an ANPR answer that another back office obtained and an operator attaches as a file. If
//! the file contains ANPR's own reply, that is checked like a live reply.

use rao_service::register::Event;
use rao_service::text;
use rao_token::{FiscalCode, sha256};
use serde_json::{Value, json};

use super::answer::{AnprAnswer, FileReading, MAX_ANSWER_BYTES};
use super::error::{AnprError, AnswerError};
use super::file_content::FileContent;
use super::query::Requester;
use super::reply::{self, Subject};
use crate::domain::events::OfficeEvent;
use crate::domain::intake::{FormField, Problem};
use crate::services::office::Office;

pub(crate) struct AttachedFile<'a> {
    pub(crate) name: &'a str,
    pub(crate) bytes: &'a [u8],
}

/// Checks an attached file and turns it into an answer. `typed` is the fiscal code in the form,
/// if one has been entered.
pub(crate) async fn attach(
    office: &Office,
    file: &AttachedFile<'_>,
    typed: Option<FiscalCode>,
    requester: &Requester<'_>,
) -> Result<AnprAnswer, AnswerError> {
    let refusal = |key| Problem::new(FormField::IdentificationType, key, &["1 MiB"]);
    if file.bytes.trim_ascii().is_empty() {
        return Err(refusal("problem.answer_empty").into());
    }
    if file.bytes.len() > MAX_ANSWER_BYTES {
        return Err(refusal("problem.file_too_large").into());
    }
    let content = FileContent::read(file.bytes);
    let answer = |person, reply: Option<&Value>, subject| {
        let reading = FileReading {
            subject,
            has_unread_reply: content.has_unread_reply,
            query_key: Some(query_key(file.bytes, reply)),
        };
        AnprAnswer::from_file(file.name, file.bytes, person, reading)
    };
    // A log may hold several replies. A death counts wherever it is; otherwise the last reply with a
    // person's data does.
    let Some(body) = content.replies.iter().max_by_key(|body| {
        (
            reply::reports_death(body),
            !reply::fiscal_codes(body).is_empty(),
        )
    }) else {
        return Ok(answer(typed, None, None));
    };
    reply::check_attached(body).map_err(|error| error.problem())?;
    let is_struck_off = |other| reply::check_attached(other) == Err(AnprError::StruckOff);
    if !reply::reports_death(body) && content.replies.iter().any(is_struck_off) {
        return Err(AnprError::StruckOff.problem().into());
    }
    let mut people: Vec<_> = content
        .replies
        .iter()
        .flat_map(reply::fiscal_codes)
        .collect();
    people.dedup();
    if people.len() > 1 {
        return Err(AnprError::SeveralMatches.problem().into());
    }
    let Some(person) = reply::fiscal_codes(body).pop() else {
        if reply::reports_death(body) {
            return Err(AnprError::Deceased.problem().into());
        }
        // The reply names nobody. For example, a C030 reply has only the national identifier.
        return Ok(answer(typed, Some(body), Some(Subject::unnamed())));
    };
    let subject = reply::parse_subject(body, &person, &office.places());
    // The part that was not read may be a later reply, so the file does not clear a known death.
    if subject.is_err() || !content.has_unread_reply {
        record_life_status(office, &person, &subject, requester).await?;
    }
    let subject = subject.map_err(|error| error.problem())?;
    Ok(answer(Some(person), Some(body), Some(subject)))
}

/// Returns a hash that is the same for every file of one query, however the file was saved.
fn query_key(file: &[u8], body: Option<&Value>) -> String {
    let id = body.map(|body| body["idOperazioneANPR"].to_string().replace('"', ""));
    let id = id.filter(|id| !["", "null"].contains(&id.as_str()));
    let identity = match body {
        Some(body) if id.is_some() => json!([id, reply::fiscal_codes(body)])
            .to_string()
            .into_bytes(),
        Some(body) => {
            let mut body = body.clone();
            body.sort_all_objects();
            body.to_string().into_bytes()
        }
        None => text::decode(file).map_or(file.to_vec(), |text| {
            text.replace(char::is_whitespace, "").into_bytes()
        }),
    };
    hex::encode(sha256(&identity))
}

/// Records in the register that the file reports the person as dead or as alive. A death then also
/// blocks identification by health card, until a later answer clears it.
async fn record_life_status(
    office: &Office,
    person: &FiscalCode,
    subject: &Result<Subject, AnprError>,
    requester: &Requester<'_>,
) -> anyhow::Result<()> {
    let detail = match subject {
        Ok(subject) if subject.is_known_alive => None,
        Err(error @ AnprError::Deceased) => Some(error.problem().code()),
        _ => return Ok(()),
    };
    let event = OfficeEvent::AnprFileRead {
        request: requester.request.to_owned(),
        by: requester.author.clone(),
        detail,
    };
    office.store().record(event.about(person)).await
}
