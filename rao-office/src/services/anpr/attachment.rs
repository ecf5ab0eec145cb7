//! Reads an ANPR answer that another back office obtained and an operator attaches as a file. If
//! the file contains ANPR's own reply, that is checked like a live reply.

use rao_service::register::Event;
use rao_token::FiscalCode;

use super::answer::{AnprAnswer, MAX_ANSWER_BYTES};
use super::error::{AnprError, AnswerError};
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
    let Some(body) = reply::find_in_file(file.bytes) else {
        return Ok(AnprAnswer::from_file(file.name, file.bytes, typed, None));
    };
    reply::check_attached(&body).map_err(|error| error.problem())?;
    let person = match &reply::fiscal_codes(&body)[..] {
        [] if reply::reports_death(&body) => return Err(AnprError::Deceased.problem().into()),
        // The reply names nobody. For example, a C030 reply has only the national identifier.
        [] => {
            return Ok(AnprAnswer::from_file(
                file.name,
                file.bytes,
                typed,
                Some(Subject::unnamed()),
            ));
        }
        [person] => person.clone(),
        _ => return Err(AnprError::SeveralMatches.problem().into()),
    };
    let subject = reply::parse_subject(&body, &person, &office.places());
    record_life_status(office, &person, &subject, requester).await?;
    Ok(AnprAnswer::from_file(
        file.name,
        file.bytes,
        Some(person),
        Some(subject.map_err(|error| error.problem())?),
    ))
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
