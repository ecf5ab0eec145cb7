// SPDX-License-Identifier: Apache-2.0
//! Handles drafts that a back office posts. A draft waits until a clerk opens it, and is then that clerk's
//! ordinary form. Only the clerk can seal it.

mod receive;
mod status;

use anyhow::{Context, Result};
use rao_service::store::WriteTransaction;
use uuid::Uuid;

pub(crate) use self::receive::{PostedDraft, ReceiveError, receive};
pub(crate) use self::status::{DraftState, status};
use super::form_state::{BackOfficeOrigin, FormState};
use crate::db::back_office_drafts::{self, BackOfficeDraft};
use crate::db::{drafts, operators};
use crate::domain::events::{DraftAction, OfficeEvent};
use crate::domain::operator::Operator;
use crate::services::office::Office;

/// What a clerk finds at a draft's address.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum OpenedDraft {
    /// The clerk's own form with this id.
    Form(String),
    /// The request with this id.
    Sealed(String),
    /// The form of the colleague with this name.
    WithColleague(String),
    Cancelled,
    Expired,
    Unknown,
}

/// Gives the draft to the first clerk who opens it. Opening it again changes nothing.
pub(crate) async fn open(office: &Office, me: &Operator, id: Uuid) -> Result<OpenedDraft> {
    let mut write = office.store().write().await?;
    let Some(mut draft) = back_office_drafts::find(&mut write, &id.to_string()).await? else {
        return Ok(OpenedDraft::Unknown);
    };
    if let Some(form_state) =
        back_office_drafts::take_form::<FormState>(&mut write, &draft.id).await?
    {
        drafts::save(&mut write, &draft.id, me.id, &form_state)?;
        add_form(&mut write, me, &mut draft, id)?;
        write.commit().await?;
        return Ok(OpenedDraft::Form(draft.id));
    }
    Ok(match status::load_state(&mut write, &draft).await? {
        DraftState::Opened(forms) => match forms.iter().find(|form| form.operator == me.id) {
            Some(own) => OpenedDraft::Form(own.id.clone()),
            None => {
                let colleague = operators::find(&mut write, forms[0].operator).await?;
                OpenedDraft::WithColleague(colleague.context("a draft has no owner")?.profile.name)
            }
        },
        DraftState::Sealed { request, .. } => OpenedDraft::Sealed(request.id),
        DraftState::Cancelled => OpenedDraft::Cancelled,
        DraftState::Unopened { .. } | DraftState::Expired => OpenedDraft::Expired,
    })
}

/// Returns the origin of a form that is saved again after it expired or was discarded, if it was a draft.
pub(super) async fn find_origin(
    write: &mut WriteTransaction<'_>,
    form: Uuid,
) -> Result<Option<BackOfficeOrigin>> {
    let draft = back_office_drafts::find(write, &form.to_string()).await?;
    Ok(draft.map(|draft| BackOfficeOrigin {
        draft: draft.id,
        caller: draft.record.caller,
    }))
}

/// Follows a draft to the new form in which a colleague continues it.
pub(super) async fn record_takeover(
    write: &mut WriteTransaction<'_>,
    me: &Operator,
    draft: &str,
    form: Uuid,
) -> Result<()> {
    match back_office_drafts::find(&mut *write, draft).await? {
        Some(mut draft) => add_form(write, me, &mut draft, form),
        None => Ok(()),
    }
}

/// Cancels a draft whose form is discarded. It stays open while a colleague has another form of it.
pub(super) async fn record_discard(
    write: &mut WriteTransaction<'_>,
    me: &Operator,
    draft: &str,
    form: Uuid,
) -> Result<()> {
    let Some(mut draft) = back_office_drafts::find(&mut *write, draft).await? else {
        return Ok(());
    };
    draft.record.was_discarded = true;
    write.record(draft.entry(OfficeEvent::DraftCancelled(action(me, &draft, form))))?;
    back_office_drafts::update(write, &draft)
}

fn add_form(
    write: &mut WriteTransaction<'_>,
    me: &Operator,
    draft: &mut BackOfficeDraft,
    form: Uuid,
) -> Result<()> {
    draft.record.forms.push(form.to_string());
    write.record(draft.entry(OfficeEvent::DraftOpened(action(me, draft, form))))?;
    back_office_drafts::update(write, draft)
}

fn action(me: &Operator, draft: &BackOfficeDraft, form: Uuid) -> DraftAction {
    DraftAction {
        request: form.to_string(),
        by: me.author(),
        draft: draft.id.clone(),
        caller: draft.record.caller.clone(),
    }
}
