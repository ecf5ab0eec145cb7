// SPDX-License-Identifier: Apache-2.0
//! Gets ANPR's answer for a draft, by a query or from an attached file.

use uuid::Uuid;

use super::drafts::{self, DraftError};
use super::form_state::FormState;
use crate::domain::intake::{self, FormField, Problem};
use crate::domain::operator::Operator;
use crate::services::anpr::{self, AnprAnswer, AnprClient, AnswerError, AttachedFile, Requester};
use crate::services::office::Office;

/// How the office gets ANPR's answers.
pub(crate) enum AnswerRequest<'a> {
    /// Queries ANPR. A recent answer about the same person is kept, unless `is_forced`.
    Query {
        client: &'a AnprClient,
        is_forced: bool,
    },
    /// Reads the attached file. Without a file, the earlier answer is kept.
    File(Option<AttachedFile<'a>>),
}

impl<'a> AnswerRequest<'a> {
    /// An office with a client queries ANPR itself, and ignores a file.
    pub(crate) fn new(
        client: Option<&'a AnprClient>,
        is_forced: bool,
        file: Option<AttachedFile<'a>>,
    ) -> Self {
        match client {
            Some(client) => Self::Query { client, is_forced },
            None => Self::File(file),
        }
    }
}

/// Gets the answer for a draft that uses ANPR, and stores it. `submitted` is the draft as the
/// operator has just submitted it. Returns the problem to show if there is no usable answer.
pub(crate) async fn fetch_answer(
    office: &Office,
    me: &Operator,
    id: Uuid,
    submitted: &FormState,
    request: AnswerRequest<'_>,
) -> Result<Option<Problem>, DraftError> {
    if !submitted.draft.uses_anpr() {
        return Ok(None);
    }
    let requester = Requester {
        author: &me.author(),
        request: &id.to_string(),
    };
    let person = intake::validate_fiscal_code(submitted.draft.get(FormField::FiscalNumber));
    let fetched = match (request, person, submitted.answer()) {
        (AnswerRequest::Query { .. }, Err(problem), _) => return Ok(Some(problem)),
        (
            AnswerRequest::Query {
                is_forced: false, ..
            },
            _,
            Some(earlier),
        ) if earlier.is_valid_for(&submitted.draft) => return Ok(None),
        (AnswerRequest::Query { client, .. }, Ok(person), _) => {
            anpr::query_person(office, client, &person, &requester).await
        }
        (AnswerRequest::File(Some(file)), person, _) => {
            anpr::attach(office, &file, person.ok(), &requester).await
        }
        (AnswerRequest::File(None), person, Some(earlier)) => {
            let mut earlier = earlier.clone();
            earlier.bind_to(person.ok());
            Ok(earlier)
        }
        (AnswerRequest::File(None), _, None) => return Ok(None),
    };
    let (answer, problem) = match fetched {
        Ok(answer) => (Some(answer), None),
        Err(AnswerError::Refused(problem)) => (None, Some(problem)),
        Err(AnswerError::Failed(error)) => return Err(error.into()),
    };
    // While ANPR was answering, the operator may have typed more, moved on to another person, got
    // another answer or discarded the draft.
    drafts::update(office, me, id, |current| {
        let is_still_wanted = current.draft.uses_anpr()
            && current.draft.fiscal_code() == submitted.draft.fiscal_code()
            && current.answer().map(AnprAnswer::dedup_key)
                == submitted.answer().map(AnprAnswer::dedup_key);
        if is_still_wanted {
            current.set_answer(answer, &office.places());
        }
        is_still_wanted
    })
    .await?;
    Ok(problem)
}
