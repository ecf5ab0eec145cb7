// SPDX-License-Identifier: Apache-2.0
//! Simulates the mail provider's OAuth token endpoint, modelled on Microsoft's client-credentials
//! grant.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Form, Json, Router};
use serde_json::{Value, json};

use crate::mailbox::Mailbox;
use crate::smtp::USERNAME;

pub(crate) fn router(mailbox: Arc<Mailbox>) -> Router {
    Router::new()
        .route("/oauth2/token", post(token))
        .with_state(mailbox)
}

async fn token(
    State(mailbox): State<Arc<Mailbox>>,
    Form(form): Form<HashMap<String, String>>,
) -> (StatusCode, Json<Value>) {
    let field = |name: &str| form.get(name).map_or("", String::as_str);
    let refusal = |status, error| (status, Json(json!({ "error": error })));
    if field("grant_type") != "client_credentials" {
        return refusal(StatusCode::BAD_REQUEST, "unsupported_grant_type");
    }
    if field("client_id") != USERNAME || field("client_secret") != mailbox.password {
        return refusal(StatusCode::UNAUTHORIZED, "invalid_client");
    }
    if !field("scope").ends_with("/.default") {
        return refusal(StatusCode::BAD_REQUEST, "invalid_scope");
    }
    // Real tokens are about this long, which exceeds SMTP's usual limit on the length of a line.
    let token = hex::encode(rao_token::random_bytes::<800>());
    mailbox.habits().tokens.push(token.clone());
    (
        StatusCode::OK,
        Json(json!({ "token_type": "Bearer", "expires_in": 3599, "access_token": token })),
    )
}
