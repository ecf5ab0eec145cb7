//! An answer that another back office obtained. Where it is ANPR's own reply, it is judged like a live one.

use rao_service::register::Entry;
use rao_token::FiscalCode;

use super::answer::{Answer, MAX_ANSWER_BYTES};
use super::asking::Asker;
use super::error::{AnprError, AnswerError};
use super::reply::{self, Subject};
use crate::intake::{Item, Problem};
use crate::office::Office;

pub(crate) struct AttachedFile<'a> {
    pub(crate) name: &'a str,
    pub(crate) bytes: &'a [u8],
}

/// `typed` is the form's fiscal code, if it has one yet.
pub(crate) async fn attach(
    office: &Office,
    file: &AttachedFile<'_>,
    typed: Option<FiscalCode>,
    asker: &Asker<'_>,
) -> Result<Answer, AnswerError> {
    let refusal = |key| Problem::new(Item::IdentificationType, key, &["1 MiB"]);
    if file.bytes.trim_ascii().is_empty() {
        return Err(refusal("problem.answer_empty").into());
    }
    if file.bytes.len() > MAX_ANSWER_BYTES {
        return Err(refusal("problem.file_too_large").into());
    }
    let Some(body) = reply::recognise(file.bytes) else {
        return Ok(Answer::from_file(file.name, file.bytes, typed, None));
    };
    reply::check_attached(&body).map_err(|error| error.problem())?;
    let person = match &reply::people(&body)[..] {
        [] if reply::tells_of_death(&body) => return Err(AnprError::Deceased.problem().into()),
        // As C030's reply, which holds only the national identifier.
        [] => {
            return Ok(Answer::from_file(
                file.name,
                file.bytes,
                typed,
                Some(Subject::unnamed()),
            ));
        }
        [person] => person.clone(),
        _ => return Err(AnprError::SeveralMatches.problem().into()),
    };
    let subject = reply::subject(&body, &person, &office.places());
    note_life(office, &person, &subject, asker).await?;
    Ok(Answer::from_file(
        file.name,
        file.bytes,
        Some(person),
        Some(subject.map_err(|error| error.problem())?),
    ))
}

/// Records a death, which then holds for the health card too, and a later word that the person lives.
async fn note_life(
    office: &Office,
    person: &FiscalCode,
    subject: &Result<Subject, AnprError>,
    asker: &Asker<'_>,
) -> anyhow::Result<()> {
    let entry = Entry::new("anpr-file-read")
        .about(person)
        .with("request", asker.request)
        .with("operator", asker.operator);
    match subject {
        Ok(subject) if subject.is_known_alive => office.store().record(entry).await,
        Err(error @ AnprError::Deceased) => {
            office
                .store()
                .record(entry.with("detail", error.problem().code()))
                .await
        }
        _ => Ok(()),
    }
}
