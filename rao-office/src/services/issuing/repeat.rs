//! Starts a new identification from the data of an earlier request.

use anyhow::Result;
use rao_service::clock;
use uuid::Uuid;

use super::drafts::{DraftOrigin, FormState};
use crate::db::drafts;
use crate::domain::events::OfficeEvent;
use crate::domain::intake::{self, Draft, FormField};
use crate::domain::operator::Operator;
use crate::domain::request::Request;
use crate::services::office::Office;

/// Creates a draft with the request's data, without ANPR's answer, and returns its id.
pub(crate) async fn repeat(office: &Office, me: &Operator, request: &Request) -> Result<Uuid> {
    let draft = Draft::from_sealed(&request.record.data, &office.places());
    let form_state = FormState {
        email_again: draft.get(FormField::Email).to_owned(),
        phone_again: draft.get(FormField::PhoneNumber).to_owned(),
        draft,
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
    mut form_state: FormState,
) -> Result<Option<Uuid>> {
    form_state.autofill(office);
    let sealed = &request.record.data;
    let is_same = intake::validate(&form_state.draft, &office.places(), clock::today())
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
