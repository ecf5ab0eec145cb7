// SPDX-License-Identifier: Apache-2.0
//! Validates and stores a draft that a back office posts.

use rao_service::clock::{self, HOUR};
use rao_service::rate_limit::RateLimit;
use rao_token::UnixTime;
use uuid::Uuid;

use crate::db::back_office_drafts::{self, DraftRecord};
use crate::domain::events::{Author, OfficeEvent};
use crate::domain::intake::{self, CitizenFile, Draft, FormField, Problem};
use crate::domain::labels;
use crate::services::anpr::{self, AnprAnswer, AnswerError, AttachedFile, Requester};
use crate::services::evidence;
use crate::services::issuing::form_state::{BackOfficeOrigin, FormState};
use crate::services::office::Office;

/// Keeps a back office that is stuck in a loop from filling the disk and the register.
const DRAFT_LIMIT: RateLimit = RateLimit {
    name: labels::DRAFTS,
    uses: 300,
    seconds: HOUR,
};

pub(crate) struct PostedDraft<'a> {
    /// The name of the caller's API key.
    pub(crate) caller: &'a str,
    /// A citizen file, as for the `issue` command.
    pub(crate) citizen: &'a [u8],
    pub(crate) anpr_response: Option<&'a [u8]>,
}

#[derive(Debug)]
pub(crate) struct ReceivedDraft {
    pub(crate) id: String,
    pub(crate) expires_at: UnixTime,
    pub(crate) warnings: Vec<Problem>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReceiveError {
    #[error("the draft was refused")]
    Refused(Vec<Problem>),
    #[error("this key has posted {} drafts within an hour", DRAFT_LIMIT.uses)]
    RateLimited,
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// Stores a draft. Missing and wrong values are no error here, because the clerk can correct them.
pub(crate) async fn receive(
    office: &Office,
    posted: PostedDraft<'_>,
) -> Result<ReceivedDraft, ReceiveError> {
    let (id, caller, places) = (Uuid::new_v4().to_string(), posted.caller, office.places());
    let CitizenFile {
        mut draft,
        mut warnings,
    } = CitizenFile::read(posted.citizen)
        .and_then(|file| intake::to_form_values(file, &places, clock::today()))
        .map_err(ReceiveError::Refused)?;
    // This comes before ANPR's answer is read, because that can write to the register.
    if !DRAFT_LIMIT.admit(office.store(), caller).await? {
        return Err(ReceiveError::RateLimited);
    }
    let answer = match posted.anpr_response {
        Some(bytes) => Some(read_answer(office, &mut draft, bytes, &id, caller).await?),
        None => None,
    };
    warnings.extend(answer.as_ref().and_then(AnprAnswer::unrelated_file_notice));

    let record = DraftRecord {
        caller: caller.to_owned(),
        has_fiscal_code: !draft.is_blank(FormField::FiscalNumber),
        person: draft.fiscal_code(),
        forms: Vec::new(),
        was_discarded: false,
    };
    let mut form_state = FormState {
        draft,
        back_office: Some(BackOfficeOrigin {
            draft: id.clone(),
            caller: caller.to_owned(),
        }),
        is_unsent: true,
        edit: 1,
        ..FormState::default()
    };
    form_state.set_answer(answer, &places);

    let mut write = office.store().write().await?;
    let stored = back_office_drafts::insert(&mut write, id, record, &form_state)?;
    let event = OfficeEvent::DraftReceived {
        request: stored.id.clone(),
        caller: caller.to_owned(),
    };
    write.record(stored.entry(event))?;
    write.commit().await?;
    Ok(ReceivedDraft {
        id: stored.id,
        expires_at: stored.expires_at,
        warnings,
    })
}

/// Checks ANPR's answer like a file that a clerk attaches. It gives the draft its type of identification
/// and its fiscal code, if they are missing.
async fn read_answer(
    office: &Office,
    draft: &mut Draft,
    bytes: &[u8],
    id: &str,
    caller: &str,
) -> Result<AnprAnswer, ReceiveError> {
    let refuse = |key| {
        Err(ReceiveError::Refused(vec![Problem::at(
            "anprResponse",
            key,
            &[],
        )]))
    };
    if office.settings.anpr.is_some() {
        return refuse("problem.answer_own_client");
    }
    if draft.is_blank(FormField::IdentificationType) {
        draft.set(FormField::IdentificationType, "ANPR");
    }
    if !draft.uses_anpr() {
        return refuse("problem.answer_unwanted");
    }
    let requester = Requester {
        author: &Author::without_account(&format!("API ({caller})")),
        request: id,
    };
    let file = AttachedFile {
        name: caller,
        bytes,
    };
    let answer = match anpr::attach(office, &file, draft.fiscal_code(), &requester).await {
        Ok(answer) => answer,
        Err(AnswerError::Refused(problem)) => return Err(ReceiveError::Refused(vec![problem])),
        Err(AnswerError::Failed(error)) => return Err(error.into()),
    };
    if let Some(person) = answer
        .person()
        .filter(|_| draft.is_blank(FormField::FiscalNumber))
    {
        draft.set(FormField::FiscalNumber, person.as_str());
    }
    if !answer.is_about(draft) {
        return refuse("problem.answer_other_person");
    }
    if evidence::is_answer_used(office.store(), &answer).await? {
        return refuse("problem.answer_reused");
    }
    Ok(answer)
}
