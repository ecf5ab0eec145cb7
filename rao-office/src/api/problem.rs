// SPDX-License-Identifier: Apache-2.0
//! Maps errors to problem details (RFC 9457), the form that AgID's REST rules ask for.

use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER};
use axum::response::{IntoResponse, Response};
use rao_service::http::BodyError;
use rao_service::i18n::Language;
use serde_json::{Value, json};

use crate::domain::catalogue::translator;
use crate::domain::intake::Problem;
use crate::services::issuing::back_office::ReceiveError;

pub(super) struct ProblemReply {
    status: StatusCode,
    detail: String,
    errors: Vec<Problem>,
}

impl ProblemReply {
    pub(super) fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self {
            status,
            detail: detail.to_string(),
            errors: Vec::new(),
        }
    }

    pub(super) fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }
}

/// The messages are in Italian, so that the back office can show them to its user.
pub(super) fn to_json(problems: &[Problem]) -> Value {
    let words = translator(Language::Italian);
    problems
        .iter()
        .map(|problem| problem.to_json(&words))
        .collect()
}

impl IntoResponse for ProblemReply {
    fn into_response(self) -> Response {
        let mut body = json!({
            "type": "about:blank",
            "title": self.status.canonical_reason(),
            "status": self.status.as_u16(),
            "detail": self.detail,
        });
        if !self.errors.is_empty() {
            body["errors"] = to_json(&self.errors);
        }
        let retry_after = match self.status {
            StatusCode::TOO_MANY_REQUESTS => Some([(RETRY_AFTER, "3600")]),
            StatusCode::SERVICE_UNAVAILABLE => Some([(RETRY_AFTER, "30")]),
            _ => None,
        };
        let kind = [(CONTENT_TYPE, "application/problem+json")];
        (self.status, kind, retry_after, body.to_string()).into_response()
    }
}

impl From<BodyError> for ProblemReply {
    fn from(error: BodyError) -> Self {
        let status = match error {
            BodyError::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            BodyError::Incomplete => StatusCode::BAD_REQUEST,
            BodyError::Busy => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error)
    }
}

impl From<ReceiveError> for ProblemReply {
    fn from(error: ReceiveError) -> Self {
        match error {
            ReceiveError::Refused(errors) => Self {
                errors,
                ..Self::new(
                    StatusCode::UNPROCESSABLE_ENTITY,
                    "no draft was stored: see errors",
                )
            },
            ReceiveError::RateLimited => Self::new(StatusCode::TOO_MANY_REQUESTS, error),
            ReceiveError::Failed(error) => error.into(),
        }
    }
}

/// Logs the cause, and does not give it to the caller.
impl From<anyhow::Error> for ProblemReply {
    fn from(error: anyhow::Error) -> Self {
        tracing::error!("an API call failed: {error:#}");
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "an internal error: the log has it under this reply's x-request-id",
        )
    }
}
