//! Saves the form while the clerk types, and tells the script what each field should now show.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_web::{Failure, Form, Reply};
use serde_json::json;

use super::field_states::FieldStates;
use super::form_input;
use crate::services::issuing::drafts::{self, DraftError};
use crate::web::page::{Page, parse_id};

/// Answers 409 if the draft is sealed, and 404 if it is a colleague's. A script from version 0.2.0
/// sends no `filled` field, and expects 204.
pub(crate) async fn save(page: Page, Path(id): Path<String>, form: Form<{ 128 * 1024 }>) -> Reply {
    let me = page.current_operator()?;
    let mut input = form_input::read(&form, me);
    input.changed.get_or_insert_default();
    match drafts::autosave(page.office(), me, parse_id(&id)?, &input).await {
        Ok(_) if !form.has("filled") => Ok(StatusCode::NO_CONTENT.into_response()),
        Ok(form_state) => {
            let fields = FieldStates::new(&page, &form_state);
            let has_answer = form_state.own_answer().is_some();
            Ok(
                Json(json!({ "edit": form_state.edit, "hasAnswer": has_answer, "fields": fields }))
                    .into_response(),
            )
        }
        Err(DraftError::Sealed(_)) => Ok(StatusCode::CONFLICT.into_response()),
        Err(DraftError::NotYours(_)) => Err(Failure::NOT_FOUND),
        Err(DraftError::Failed(error)) => Err(error.into()),
    }
}
