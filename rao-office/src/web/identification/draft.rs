// SPDX-License-Identifier: Apache-2.0
//! Handles the identification form: showing, submitting, discarding and resuming a draft.

use axum::extract::{Path, Request};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_web::{Failure, Form, MaybeStale, Reply, Routed, go_to};
use uuid::Uuid;

use super::field_messages::FieldMessage;
use super::form::{FormMessages, render_form};
use super::form_input;
use crate::domain::intake::Problem;
use crate::services::anpr::{AttachedFile, MAX_ANSWER_BYTES};
use crate::services::issuing::anpr_lookup::{self, AnswerRequest};
use crate::services::issuing::drafts::{self, DraftError};
use crate::services::issuing::form_state::{FormInput, FormState};
use crate::services::issuing::{self, validate_at_counter};
use crate::web::form_result::FormResult;
use crate::web::page::{NOT_DONE, Page, parse_id};
use crate::web::requests::lookup::find_unaudited;

/// The size limit of the form. It is far above the limit of an attached ANPR answer, so that a file
/// that is too large gives an error message and the typed data is not lost.
pub(crate) const MAX_FORM_BYTES: usize = 8 * MAX_ANSWER_BYTES;
/// The size limit of the form without its file.
pub(super) const MAX_TEXT_BYTES: usize = 128 * 1024;

/// Redirects to a new draft URL. Each identification has its own URL from the start, so the Back
/// button always leads to its current state.
pub(crate) async fn start() -> Reply {
    go_to(&form_path(Uuid::new_v4()))
}

pub(crate) async fn show_form(page: Page, Path(id): Path<String>) -> Routed {
    let (id, me) = (parse_id(&id)?, page.current_operator()?);
    if let Some(packed) = page.flash::<String>() {
        let input = form_input::read(&<Form>::unpacked(&packed), me);
        return Ok(show_stale_form(page, id, &input).await?);
    }
    let form_state = FormState::load(page.office(), me, id).await?;
    let messages = match &form_state {
        Some(form_state) if !form_state.is_unsent => {
            FormMessages::from(validate_at_counter(page.office(), me, form_state).await?)
        }
        _ => FormMessages::default(),
    };
    Ok(render_form(page, id, &form_state.unwrap_or_default(), messages).await?)
}

pub(crate) async fn submit(page: Page, Path(id): Path<String>, request: Request) -> Routed {
    let form = MaybeStale::<MAX_FORM_BYTES>::read(request, MAX_TEXT_BYTES).await?;
    let (id, me) = (parse_id(&id)?, page.current_operator()?);
    let form = match form {
        MaybeStale::Fresh(form) => form,
        MaybeStale::Stale(form) => {
            if let Ok(redirect) = page.redirect_with_flash(&form_path(id), &form.pack()) {
                return Ok(redirect);
            }
            // The input is too large for a cookie, and must not be lost.
            let input = form_input::read(&form, me);
            return Ok(show_stale_form(page, id, &input).await?);
        }
    };
    let input = form_input::read(&form, me);
    // Only a form that the counter has shown names its author.
    let may_take_over = !form.get("author").is_empty();
    let (id, form_state) = match drafts::submit(page.office(), me, id, &input, may_take_over).await
    {
        Err(DraftError::Sealed(_)) => {
            return Ok(go_to(&handle_late_submission(&page, id, &input).await?)?);
        }
        saved => saved?,
    };
    let file = form.upload.as_ref().map(|file| AttachedFile {
        name: &file.name,
        bytes: &file.bytes,
    });
    let request = AnswerRequest::new(page.counter.anpr_client.as_ref(), input.asks_anpr, file);
    Ok(
        match anpr_lookup::fetch_answer(page.office(), me, id, &form_state, request).await? {
            Some(problem) => {
                let FieldMessage { field, message, .. } =
                    FieldMessage::from_problem(&page, &problem);
                FormResult::default()
                    .with_error(&field, &message)
                    .redirect(&page, &form_path(id))?
            }
            None if input.asks_anpr => go_to(&form_path(id))?,
            // The review sends the browser back to the form if the draft has errors.
            None => go_to(&review_path(id))?,
        },
    )
}

/// Swaps the name and the family name, but only if the fiscal code shows that they are swapped. A
/// second click therefore does not undo the first.
pub(crate) async fn swap_names(page: Page, Path(id): Path<String>, _: Form) -> Routed {
    let (id, me) = (parse_id(&id)?, page.current_operator()?);
    let checked = FormState::load(page.office(), me, id)
        .await?
        .unwrap_or_default();
    let warnings = validate_at_counter(page.office(), me, &checked)
        .await?
        .warnings;
    if warnings.iter().any(Problem::is_names_swapped) {
        drafts::update(page.office(), me, id, |current| {
            let is_unchanged = current.draft == checked.draft;
            if is_unchanged {
                current.swap_names();
            }
            is_unchanged
        })
        .await?;
    }
    Ok(go_to(&review_path(id))?)
}

pub(crate) async fn discard(page: Page, Path(id): Path<String>, _: Form) -> Routed {
    drafts::discard(page.office(), page.current_operator()?, parse_id(&id)?).await?;
    Ok(go_to("/identify")?)
}

/// Saves what was submitted after the session had expired, and returns the URL at which the
/// identification continues. `own_page` is where the clerk was, if not on the form.
pub(crate) async fn resume(
    page: &Page,
    id: Uuid,
    typed: Option<Form>,
    own_page: Option<&str>,
) -> Result<String, Failure> {
    let me = page.current_operator()?;
    let Some(form) = typed else {
        return match FormState::load(page.office(), me, id).await {
            Ok(_) => Ok(own_page.map_or_else(|| form_path(id), str::to_owned)),
            Err(DraftError::NotYours(_)) => Ok("/identify".to_owned()),
            Err(DraftError::Sealed(_)) => Ok(format!("/requests/{id}")),
            Err(DraftError::Failed(error)) => Err(error.into()),
        };
    };
    let input = form_input::read(&form, me);
    match drafts::submit(page.office(), me, id, &input, true).await {
        Ok((id, _)) if input.asks_anpr => Ok(format!("{}?{NOT_DONE}", form_path(id))),
        Ok((id, _)) => Ok(review_path(id)),
        Err(DraftError::Sealed(_)) => handle_late_submission(page, id, &input).await,
        Err(DraftError::NotYours(_)) => Err(Failure::NOT_FOUND),
        Err(DraftError::Failed(error)) => Err(error.into()),
    }
}

pub(super) fn form_path(id: Uuid) -> String {
    format!("/identify/{id}")
}

pub(super) fn review_path(id: Uuid) -> String {
    format!("/identify/{id}/review")
}

/// Shows a form with a stale CSRF token again without saving it, because nothing proves that the
/// clerk sent it. This happens after a login in another tab.
async fn show_stale_form(page: Page, id: Uuid, input: &FormInput) -> Reply {
    let mut form_state = match FormState::load(page.office(), page.current_operator()?, id).await {
        Ok(form_state) => form_state.unwrap_or_default(),
        // The form keeps the colleague's id, so that the next submission finds the draft's origin.
        Err(DraftError::NotYours(draft)) => FormState::taken_over_from(draft),
        Err(DraftError::Sealed(_)) => FormState::default(),
        Err(DraftError::Failed(error)) => return Err(error.into()),
    };
    form_state.apply(input, &page.office().places());
    let messages = FormMessages {
        is_unsaved: true,
        ..FormMessages::default()
    };
    Ok((
        StatusCode::FORBIDDEN,
        render_form(page, id, &form_state, messages).await?,
    )
        .into_response())
}

/// Handles a form that was submitted after its request was sealed. Returns the URL of the request
/// if the data is unchanged. Otherwise creates a draft with the correction and returns its URL.
async fn handle_late_submission(
    page: &Page,
    id: Uuid,
    input: &FormInput,
) -> Result<String, Failure> {
    let request = find_unaudited(page, &id.to_string()).await?;
    let draft = issuing::correct(page.office(), page.current_operator()?, &request, input).await?;
    Ok(draft.map_or_else(|| format!("/requests/{id}"), form_path))
}
