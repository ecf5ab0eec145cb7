// SPDX-License-Identifier: Apache-2.0
//! Serves the office's entity configuration and resolve endpoint for the SPID/CIE OpenID
//! federation.

use axum::Json;
use axum::extract::RawQuery;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use rao_login::Callback;
use rao_web::{Failure, Reply};
use serde_json::json;

use crate::services::sso::keys;
use crate::web::page::Page;

pub(crate) async fn configuration(page: Page) -> Reply {
    let federation = page
        .counter
        .sso
        .federation
        .as_ref()
        .ok_or(Failure::NOT_FOUND)?;
    let keys = keys::current(page.store()).await?;
    Ok(jwt_response(
        "application/entity-statement+jwt",
        federation
            .member(&keys)
            .configuration()
            .await
            .map_err(anyhow::Error::from)?,
    ))
}

pub(crate) async fn resolve(page: Page, RawQuery(query): RawQuery) -> Reply {
    let federation = page
        .counter
        .sso
        .federation
        .as_ref()
        .ok_or(Failure::NOT_FOUND)?;
    let query = Callback::new(&query.unwrap_or_default());
    let Some((subject, anchor)) = query
        .get("sub")
        .zip(query.get("anchor").or(query.get("trust_anchor")))
    else {
        return Ok(error_response(
            StatusCode::BAD_REQUEST,
            "invalid_request",
            "sub and anchor are required",
        ));
    };
    let keys = keys::current(page.store()).await?;
    let resolved = federation
        .member(&keys)
        .resolve(&subject, &anchor)
        .await
        .map_err(anyhow::Error::from)?;
    Ok(resolved.map_or_else(
        || error_response(StatusCode::NOT_FOUND, "not_found", "no such chain is held"),
        |jwt| jwt_response("application/resolve-response+jwt", jwt),
    ))
}

fn jwt_response(kind: &'static str, jwt: String) -> Response {
    ([(CONTENT_TYPE, kind), (CACHE_CONTROL, "no-store")], jwt).into_response()
}

fn error_response(status: StatusCode, code: &str, description: &str) -> Response {
    (
        status,
        Json(json!({ "error": code, "error_description": description })),
    )
        .into_response()
}
