// SPDX-License-Identifier: Apache-2.0
//! The handlers of the routes under `/v1/people`, which a help desk calls.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use rao_service::register::Recorded;
use rao_token::Issuer;
use serde_json::{Value, json};

use super::handlers::{ApiResult, App};
use super::keys::Caller;
use super::reply::JsonReply;
use super::request::{Parameters, Person};
use crate::domain::channel::Channel;
use crate::services::help_desk::{self, TokenDefect, TokenStatus};

/// The members of a register entry that a help desk is shown. The others hold tokens, or ids that
/// give access to one.
const SHOWN_MEMBERS: [&str; 11] = [
    "via",
    "caller",
    "responseCode",
    "check",
    "reason",
    "attemptsLeft",
    "phoneVerified",
    "basis",
    "tokensWithdrawn",
    "issuedBefore",
    "office",
];

pub(super) async fn status(
    State(app): App,
    Extension(caller): Extension<Caller>,
    Person(person): Person,
) -> ApiResult {
    let status = help_desk::status(&app.provider, &person, &Channel::from(&caller)).await?;
    let token = status.token.as_ref().map(token_status_json);
    let mut body = json!({ "hasIdentity": status.has_identity, "token": token });
    if let Some(time) = status.blocked_before {
        body["blockedBefore"] = time.into();
    }
    Ok(Json(with_typo_warning(body, status.is_mistyped)).into_response())
}

pub(super) async fn events(
    State(app): App,
    Extension(caller): Extension<Caller>,
    Person(person): Person,
) -> ApiResult {
    let timeline =
        help_desk::timeline(app.provider.store(), &person, &Channel::from(&caller)).await?;
    let events: Vec<_> = timeline.entries.iter().map(event_json).collect();
    let mut body = json!({ "events": events });
    for (name, count) in [
        ("omitted", timeline.omitted),
        ("unreadable", timeline.unreadable),
    ] {
        if count > 0 {
            body[name] = count.into();
        }
    }
    Ok(Json(with_typo_warning(body, timeline.is_mistyped)).into_response())
}

pub(super) async fn withdraw(
    State(app): App,
    Extension(caller): Extension<Caller>,
    Person(person): Person,
    request: Request,
) -> ApiResult {
    let parameters = Parameters::read(request, &caller, &["issuedBefore"]).await?;
    let issued_before = parameters
        .get("issuedBefore", &["issued", "befor"])?
        .map(str::parse);
    let issued_before = issued_before.transpose().map_err(|_| {
        JsonReply::bad_request("issuedBefore must be a whole number of seconds since 1970")
    })?;
    help_desk::withdraw(
        app.provider.store(),
        &person,
        issued_before,
        &Channel::from(&caller),
    )
    .await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

fn with_typo_warning(mut body: Value, is_mistyped: bool) -> Value {
    if is_mistyped {
        body["warnings"] = json!([{
            "code": "mistyped-fiscal-code",
            "reason": "the fiscal code's check letter does not fit, and nothing is known under this code",
        }]);
    }
    body
}

fn event_json(
    Recorded {
        at, kind, details, ..
    }: &Recorded,
) -> Value {
    let mut event = json!({ "at": at, "kind": kind });
    for name in SHOWN_MEMBERS {
        if let Some(value) = details.get(name) {
            event[name] = value.clone();
        }
    }
    if let Some(issuer) = details["iss"].as_str().and_then(Issuer::from_iss) {
        event["office"] = issuer.issuer_code.into();
    }
    if let Some(id) = details.get("sub") {
        event["tokenId"] = id.clone();
    }
    event
}

fn token_status_json(token: &TokenStatus) -> Value {
    let state = match token.defect {
        Some(TokenDefect::SealRevoked) => "revoked",
        Some(TokenDefect::SealInvalid) => "seal-invalid",
        Some(TokenDefect::OfficeSuspended) => "office-suspended",
        Some(TokenDefect::Damaged) => "damaged",
        None => token.state.name(),
    };
    let can_be_opened = token.state.is_live() && token.defect.is_none();
    json!({
        "id": token.label.as_ref().map(|label| &label.sub),
        "state": state,
        "office": token.label.as_ref().map(|label| &label.office),
        "issuedAt": token.issued_at,
        "expiresAt": token.expires_at,
        "attemptsLeft": if can_be_opened { token.state.attempts_left() } else { 0 },
    })
}
