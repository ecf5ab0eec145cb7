// SPDX-License-Identifier: Apache-2.0
//! Builds the error replies that come from the gateway and not from ANPR.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use uuid::Uuid;

pub(super) fn not_found() -> Response {
    (
        StatusCode::NOT_FOUND,
        [("x-global-transaction-id", Uuid::new_v4().to_string())],
        Json(json!({ "title": "NotFound", "status": 404 })),
    )
        .into_response()
}

pub(super) fn problem(status: StatusCode, title: &str) -> Response {
    let kind = format!(
        "https://govway.org/handling-errors/{}/{title}.html",
        status.as_u16()
    );
    (
        status,
        Json(json!({
            "type": kind,
            "title": title,
            "status": status.as_u16(),
            "detail": "",
            "govway_id": Uuid::new_v4(),
        })),
    )
        .into_response()
}
