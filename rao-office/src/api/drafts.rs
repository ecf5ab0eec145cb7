// SPDX-License-Identifier: Apache-2.0
//! The handlers of `/v1/drafts`. A reply never has a token or a half of the passphrase.

use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request, State};
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_service::api_keys::Caller;
use rao_service::http::read_body;
use rao_token::UnixTime;
use serde_json::{Value, json};
use uuid::Uuid;

use super::ApiState;
use super::problem::{self, ProblemReply};
use crate::domain::intake::MAX_FILE_BYTES;
use crate::services::anpr::MAX_ANSWER_BYTES;
use crate::services::issuing::back_office::{self, DraftState, PostedDraft};

/// Enough for the largest citizen file, and for the largest answer of ANPR in Base64.
const MAX_BODY_BYTES: usize = 1536 * 1024;

struct DraftBody {
    citizen: Vec<u8>,
    anpr_response: Option<Vec<u8>>,
}

pub(super) async fn create(
    State(state): State<Arc<ApiState>>,
    Extension(caller): Extension<Caller<()>>,
    request: Request,
) -> Result<Response, ProblemReply> {
    let body = DraftBody::parse(&read_body(request, MAX_BODY_BYTES).await?)?;
    let posted = PostedDraft {
        caller: &caller.name,
        citizen: &body.citizen,
        anpr_response: body.anpr_response.as_deref(),
    };
    let draft = back_office::receive(&state.office, posted).await?;
    let expires_at = draft.expires_at;
    let mut reply = describe(&state, &draft.id, DraftState::Unopened { expires_at });
    reply["warnings"] = problem::to_json(&draft.warnings);
    let location = [(LOCATION, format!("/v1/drafts/{}", draft.id))];
    Ok((StatusCode::CREATED, location, Json(reply)).into_response())
}

pub(super) async fn read(
    State(state): State<Arc<ApiState>>,
    Extension(caller): Extension<Caller<()>>,
    id: Result<Path<Uuid>, PathRejection>,
) -> Result<Json<Value>, ProblemReply> {
    let unknown = || {
        ProblemReply::new(
            StatusCode::NOT_FOUND,
            "this key has posted no such draft in the last 30 days",
        )
    };
    let id = id.map_err(|_| unknown())?.to_string();
    let found = back_office::status(&state.office, &caller.name, &id).await?;
    Ok(Json(describe(&state, &id, found.ok_or_else(unknown)?)))
}

impl DraftBody {
    fn parse(bytes: &[u8]) -> Result<Self, ProblemReply> {
        let text = rao_service::text::decode(bytes)
            .map_err(|_| ProblemReply::bad_request("the body is not text"))?;
        let body = rao_token::parse_json(text.as_bytes()).map_err(|error| {
            ProblemReply::bad_request(format!("the body is not valid JSON: {error}"))
        })?;
        let is_known = |name: &String| ["citizen", "anprResponse"].contains(&name.as_str());
        if !(body["citizen"].is_object()
            && body
                .as_object()
                .is_some_and(|members| members.keys().all(is_known)))
        {
            return Err(ProblemReply::bad_request(
                "the body must have the object citizen, and nothing else except anprResponse",
            ));
        }
        let anpr_response = match &body["anprResponse"] {
            Value::Null => None,
            // Some libraries break Base64 into lines.
            value => value
                .as_str()
                .and_then(|text| STANDARD.decode(text.replace(['\r', '\n'], "")).ok())
                .map(Some)
                .ok_or_else(|| {
                    ProblemReply::bad_request("anprResponse must be a string in Base64")
                })?,
        };
        let citizen = body["citizen"].to_string().into_bytes();
        for (name, size, limit) in [
            ("citizen", citizen.len(), MAX_FILE_BYTES),
            (
                "anprResponse",
                anpr_response.as_ref().map_or(0, Vec::len),
                MAX_ANSWER_BYTES,
            ),
        ] {
            if size > limit {
                let detail = format!("{name} is larger than {} KiB", limit / 1024);
                return Err(ProblemReply::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
            }
        }
        Ok(Self {
            citizen,
            anpr_response,
        })
    }
}

fn describe(state: &ApiState, id: &str, draft: DraftState) -> Value {
    let waiting = |opened: bool, expires_at: UnixTime| {
        let expires_at = jiff::Timestamp::from_second(expires_at).ok();
        json!({ "state": "waiting", "opened": opened, "expiresAt": expires_at })
    };
    let mut reply = match draft {
        DraftState::Unopened { expires_at } => waiting(false, expires_at),
        DraftState::Opened(forms) => waiting(
            true,
            forms
                .iter()
                .map(|form| form.expires_at())
                .max()
                .unwrap_or_default(),
        ),
        DraftState::Sealed {
            request,
            has_other_fiscal_code,
        } => json!({
            "state": if request.is_cancelled { "cancelled" } else { "sealed" },
            "request": {
                "id": request.id,
                "outcome": request.outcome.name(),
                "replacedBy": request.replaced_by,
                "fiscalNumberChanged": has_other_fiscal_code,
            },
        }),
        DraftState::Cancelled => json!({ "state": "cancelled" }),
        DraftState::Expired => json!({ "state": "expired" }),
    };
    if let Some(request) = reply.get_mut("request").and_then(Value::as_object_mut) {
        request.retain(|_, value| !value.is_null());
    }
    reply["id"] = id.into();
    reply["url"] = format!("{}{id}", state.draft_url_prefix).into();
    reply
}
