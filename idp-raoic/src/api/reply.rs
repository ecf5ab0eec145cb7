// SPDX-License-Identifier: Apache-2.0
//! Maps results and errors to the API's HTTP statuses and JSON bodies.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use rao_token::{Outcome, Rejection};
use serde_json::{Value, json};

use crate::services::help_desk::WithdrawalError;
use crate::services::identities::IssueError;
use crate::services::live_token::RedemptionError;

/// A status with its JSON body.
pub(super) struct JsonReply(StatusCode, Value);

impl JsonReply {
    pub(super) fn error(status: StatusCode, error: &str) -> Self {
        Self(status, json!({ "error": error }))
    }

    pub(super) fn error_with_reason(
        status: StatusCode,
        error: &str,
        reason: impl ToString,
    ) -> Self {
        Self(
            status,
            json!({ "error": error, "reason": reason.to_string() }),
        )
    }

    pub(super) fn bad_request(reason: impl ToString) -> Self {
        Self::error_with_reason(StatusCode::BAD_REQUEST, "bad-request", reason)
    }

    /// Returns code 100 with its reason.
    pub(super) fn generic_error(reason: impl ToString) -> Self {
        Self::outcome(
            Outcome::GenericError,
            json!({ "reason": reason.to_string() }),
        )
    }

    /// Returns code 100 for an internal error, as uploads, redemptions and hand-overs must.
    pub(super) fn internal_as_code_100(error: anyhow::Error) -> Self {
        Self::generic_error(log_internal(&error))
    }

    pub(super) fn outcome(outcome: Outcome, members: Value) -> Self {
        let mut body =
            json!({ "responseCode": outcome.code(), "responseMessage": outcome.message() });
        for (name, value) in members.as_object().into_iter().flatten() {
            body[name] = value.clone();
        }
        Self(
            StatusCode::from_u16(outcome.http_status()).unwrap_or(StatusCode::FORBIDDEN),
            body,
        )
    }
}

impl IntoResponse for JsonReply {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}

impl From<Rejection> for JsonReply {
    fn from(rejection: Rejection) -> Self {
        Self::outcome(
            rejection.outcome,
            json!({ "failedCheck": rejection.check, "reason": rejection.reason }),
        )
    }
}

impl From<RedemptionError> for JsonReply {
    fn from(cause: RedemptionError) -> Self {
        match cause {
            RedemptionError::NoToken => Self::error(StatusCode::NOT_FOUND, "no-token"),
            RedemptionError::WrongPassphrase { attempts_left } => Self(
                StatusCode::UNPROCESSABLE_ENTITY,
                json!({ "error": "wrong-passphrase", "attemptsLeft": attempts_left }),
            ),
            RedemptionError::Refused(rejection) => rejection.into(),
            RedemptionError::Internal(error) => Self::internal_as_code_100(error),
        }
    }
}

impl From<IssueError> for JsonReply {
    fn from(error: IssueError) -> Self {
        match error {
            IssueError::SealUnverifiable(rejection) => rejection.into(),
            IssueError::Damaged => Self::generic_error(error),
            IssueError::Internal(error) => error.into(),
            conflict => Self::error_with_reason(StatusCode::CONFLICT, conflict.name(), conflict),
        }
    }
}

impl From<WithdrawalError> for JsonReply {
    fn from(error: WithdrawalError) -> Self {
        match error {
            WithdrawalError::Internal(error) => error.into(),
            mistake => Self::bad_request(mistake),
        }
    }
}

/// An internal error, such as a database outage, is a 503 on the routes that do not answer with one
/// of the protocol's outcomes.
impl From<anyhow::Error> for JsonReply {
    fn from(error: anyhow::Error) -> Self {
        Self::error_with_reason(
            StatusCode::SERVICE_UNAVAILABLE,
            "unavailable",
            log_internal(&error),
        )
    }
}

/// Logs the cause, and returns the reason that the caller is given.
fn log_internal(error: &anyhow::Error) -> &'static str {
    tracing::error!("an API call failed: {error:#}");
    "an internal error: the log has it under this reply's x-request-id"
}
