// SPDX-License-Identifier: Apache-2.0
//! Starts a new identification from the data of an earlier request.

use anyhow::Result;
use rao_service::clock;
use uuid::Uuid;

use super::form_state::{DraftOrigin, FormInput, FormState};
use crate::db::{drafts, requests};
use crate::domain::events::OfficeEvent;
use crate::domain::intake::{self, Draft};
use crate::domain::operator::Operator;
use crate::domain::request::Request;
use crate::services::office::Office;

/// Creates a draft with the request's data, without ANPR's answer, and returns its id.
///
/// If a later request has replaced it, the draft has that one's data. The earlier data is what was
/// found to be wrong.
pub(crate) async fn repeat(office: &Office, me: &Operator, request: &Request) -> Result<Uuid> {
    let later = match &request.replaced_by {
        Some(id) => requests::find(office.store(), id).await?,
        None => None,
    };
    let request = later.as_ref().unwrap_or(request);
    let form_state = FormState {
        draft: Draft::from_sealed(&request.record.data, &office.places()),
        ..FormState::default()
    };
    create_draft(office, me, request, form_state, false).await
}

/// Handles a form that was submitted again after sealing. Creates a draft with the typed data and
/// returns its id, or returns `None` if the data is the same as what was sealed.
pub(crate) async fn correct(
    office: &Office,
    me: &Operator,
    request: &Request,
    input: &FormInput,
) -> Result<Option<Uuid>> {
    let mut form_state = FormState::default();
    form_state.apply(input, &office.places());
    // ANPR's answer went with the sealed draft, but the operator has accepted its values.
    if form_state.draft.fiscal_code() == request.fiscal_code() {
        form_state.apply(&input.with_anpr_values_accepted(), &office.places());
    }
    let sealed = &request.record.data;
    let is_same = intake::validate(&form_state.to_validate(), &office.places(), clock::today())
        .citizen
        .is_some_and(|typed| {
            *typed.attributes() == sealed.spid_attributes
                && typed.identification().identification_type
                    == sealed.electronic_identification.identification_type
                && (form_state.draft.uses_anpr()
                    || *typed.identification() == sealed.electronic_identification)
        });
    if is_same {
        Ok(None)
    } else {
        create_draft(office, me, request, form_state, true)
            .await
            .map(Some)
    }
}

async fn create_draft(
    office: &Office,
    me: &Operator,
    request: &Request,
    form_state: FormState,
    is_correction: bool,
) -> Result<Uuid> {
    let id = Uuid::new_v4();
    let origin = DraftOrigin {
        is_correction,
        language: request.record.language,
        request: Some(request.id.clone()),
        person: request.fiscal_code(),
    };
    let mut write = office.store().write().await?;
    drafts::save(
        &mut write,
        &id.to_string(),
        me.id,
        &FormState {
            origin: Some(origin),
            is_unsent: true,
            edit: form_state.edit.max(1),
            ..form_state
        },
    )?;
    write.record(request.entry(|request| OfficeEvent::RequestRepeated {
        request,
        by: me.author(),
        draft: id.to_string(),
    }))?;
    write.commit().await.map(|()| id)
}
