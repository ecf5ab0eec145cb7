// SPDX-License-Identifier: Apache-2.0
//! Serves the script of the identification form, which saves it and queries ANPR in the background.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_web::{Failure, Form, Reply};
use serde_json::json;

use super::draft::MAX_TEXT_BYTES;
use super::field_states::FieldStates;
use super::form_input;
use crate::services::issuing::anpr_lookup::{self, AnswerRequest};
use crate::services::issuing::drafts::{self, DraftError};
use crate::services::issuing::form_state::FormState;
use crate::web::page::{Page, parse_id};

/// Saves the changed fields, and answers with what each field should now show. A script from version
/// 0.2.0 sends no `filled` field, and expects 204.
pub(crate) async fn save(page: Page, Path(id): Path<String>, form: Form<MAX_TEXT_BYTES>) -> Reply {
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
        Err(error) => refuse(error),
    }
}

/// Queries ANPR about the person in the saved draft, and answers with the error if there is one.
pub(crate) async fn query_anpr(page: Page, Path(id): Path<String>, _: Form) -> Reply {
    let (id, me) = (parse_id(&id)?, page.current_operator()?);
    let fetched = async {
        let form_state = FormState::load(page.office(), me, id)
            .await?
            .unwrap_or_default();
        let request = AnswerRequest::new(page.counter.anpr_client.as_ref(), true, None);
        anpr_lookup::fetch_answer(page.office(), me, id, &form_state, request).await
    };
    match fetched.await {
        Ok(problem) => Ok(
            Json(json!({ "error": problem.map(|problem| problem.message(&page)) })).into_response(),
        ),
        Err(error) => refuse(error),
    }
}

/// Answers 409 if the draft is sealed, and 404 if it is a colleague's.
fn refuse(error: DraftError) -> Reply {
    match error {
        DraftError::Sealed(_) => Ok(StatusCode::CONFLICT.into_response()),
        DraftError::NotYours(_) => Err(Failure::NOT_FOUND),
        DraftError::Failed(error) => Err(error.into()),
    }
}
