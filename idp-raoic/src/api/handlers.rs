//! The handlers of the back-end API, one for each route.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Path, Query, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use rao_service::http::{BodyError, read_body};
use rao_token::{FiscalCode, MAX_TOKEN_BYTES, Outcome, Passphrase, Rejection};
use serde_json::{Value, json};

use super::claims;
use super::reply::JsonReply;
use super::request::{parse_fiscal_number, read_json, required_string};
use crate::domain::channel::Channel;
use crate::services::help_desk::{self, TokenStatus};
use crate::services::identities;
use crate::services::identities::audit::{self, ParsedEvidence};
use crate::services::journey::handover::{self, Handover};
use crate::services::live_token::Claimant;
use crate::services::provider::Provider;
use crate::services::receiving::TokenReceiver;
use crate::services::redemption::{self, Attempt, OpenedToken};

#[derive(Clone)]
pub(super) struct ApiState {
    pub(super) provider: Arc<Provider>,
    pub(super) receiver: TokenReceiver,
}

type App = State<ApiState>;
type Caller = Extension<Channel>;
type ApiResult = Result<Response, JsonReply>;

pub(super) async fn metrics(State(app): App) -> Response {
    let service = &app.provider.service;
    service.metrics_reply(service.check_ready().await.is_ok())
}

pub(super) async fn readiness(State(app): App) -> Response {
    match app.provider.service.check_ready().await {
        Ok(()) => Json(json!({ "status": "ready" })).into_response(),
        Err(error) => {
            let body = json!({ "status": "not-ready", "reason": format!("{error:#}") });
            (StatusCode::SERVICE_UNAVAILABLE, Json(body)).into_response()
        }
    }
}

pub(super) async fn upload(
    State(app): App,
    Extension(caller): Caller,
    request: Request,
) -> ApiResult {
    let file = match read_body(request, MAX_TOKEN_BYTES).await {
        Ok(file) => file,
        Err(error) => {
            let outcome = if error == BodyError::Busy {
                Outcome::GenericError
            } else {
                Outcome::BadRequest
            };
            return Err(app
                .receiver
                .reject_unreadable(Rejection::new(1, outcome, error), caller)
                .await
                .into());
        }
    };
    let accepted = app
        .receiver
        .receive_file(file.bytes(), caller)
        .await
        .map_err(Rejection::from)?;
    Ok(JsonReply::outcome(
        accepted.outcome,
        json!({ "fiscalNumber": accepted.fiscal_code }),
    )
    .into_response())
}

pub(super) async fn redeem(
    State(app): App,
    Extension(caller): Caller,
    request: Request,
) -> ApiResult {
    let body = read_json(request).await?;
    let person = &parse_fiscal_number(required_string(&body, "fiscalNumber")?)?;
    let passphrase = &Passphrase::new(required_string(&body, "passphrase")?);
    let claimant = Claimant {
        person,
        channel: &caller,
        has_only_fiscal_code: false,
    };
    let OpenedToken {
        redemption_id,
        data,
    } = redemption::redeem(
        &app.provider,
        Attempt {
            claimant,
            passphrase,
            guess: None,
        },
    )
    .await?;
    citizen_data_reply(
        &app.provider,
        Handover {
            redemption_id,
            data,
            is_phone_verified: false,
            state: None,
        },
    )
    .await
}

pub(super) async fn exchange_code(
    State(app): App,
    Extension(caller): Caller,
    request: Request,
) -> ApiResult {
    let handover = handover::exchange(
        &app.provider,
        required_string(&read_json(request).await?, "code")?,
        &caller,
    )
    .await?;
    citizen_data_reply(
        &app.provider,
        handover.ok_or(JsonReply::error(StatusCode::NOT_FOUND, "unknown-code"))?,
    )
    .await
}

pub(super) async fn issue_identity(
    State(app): App,
    Extension(caller): Caller,
    Path(code): Path<String>,
    Query(query): Query<HashMap<String, String>>,
) -> ApiResult {
    // Reject a misspelt name such as `redemptionId`. Ignoring it would skip all the checks on the
    // named redemption.
    if query
        .keys()
        .any(|name| name != "redemption" && name.to_ascii_lowercase().starts_with("redem"))
    {
        return Err(JsonReply::bad_request("the parameter is called redemption"));
    }
    let redemption = query.get("redemption").map(String::as_str);
    identities::issue(
        &app.provider.service,
        &parse_fiscal_number(&code)?,
        redemption,
        &caller,
    )
    .await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(super) async fn end_identity(
    State(app): App,
    Extension(caller): Caller,
    Path(code): Path<String>,
) -> ApiResult {
    identities::end(app.provider.store(), &parse_fiscal_number(&code)?, &caller).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(super) async fn evidence(
    State(app): App,
    Extension(caller): Caller,
    Path(code): Path<String>,
) -> ApiResult {
    let items =
        audit::read_evidence(app.provider.store(), &parse_fiscal_number(&code)?, &caller).await?;
    let (first, others) = items
        .split_first()
        .ok_or(JsonReply::error(StatusCode::NOT_FOUND, "no-evidence"))?;
    let mut body = evidence_json(first)?;
    body["others"] = others
        .iter()
        .map(evidence_json)
        .collect::<anyhow::Result<_>>()?;
    Ok(Json(body).into_response())
}

pub(super) async fn status(
    State(app): App,
    Extension(caller): Caller,
    Path(code): Path<String>,
) -> ApiResult {
    let status =
        help_desk::status(&app.provider.service, &parse_fiscal_number(&code)?, &caller).await?;
    let token = |TokenStatus {
                     label,
                     state,
                     has_revoked_seal,
                     issued_at,
                     expires_at,
                 }| {
        json!({
            "id": label.as_ref().map(|label| &label.sub),
            "state": if has_revoked_seal && state.is_live() { "revoked" } else { state.name() },
            "office": label.as_ref().map(|label| &label.office),
            "issuedAt": issued_at,
            "expiresAt": expires_at,
            "attemptsLeft": if state.is_live() && !has_revoked_seal { state.attempts_left() } else { 0 },
        })
    };
    Ok(
        Json(json!({ "hasIdentity": status.has_identity, "token": status.token.map(token) }))
            .into_response(),
    )
}

pub(super) async fn withdraw(
    State(app): App,
    Extension(caller): Caller,
    Path(code): Path<String>,
) -> ApiResult {
    let person = parse_fiscal_number(&code)?;
    // Other issuers may seal a code with a wrong check letter, so that is treated as a typo only if
    // no token was found.
    if !help_desk::withdraw(app.provider.store(), &person, &caller).await?
        && !person.has_valid_check_letter()
    {
        return Err(JsonReply::bad_request(
            "nothing was withdrawn: the fiscal code's check letter does not fit",
        ));
    }
    Ok(StatusCode::NO_CONTENT.into_response())
}

async fn citizen_data_reply(
    provider: &Provider,
    Handover {
        redemption_id,
        data,
        is_phone_verified,
        state,
    }: Handover,
) -> ApiResult {
    let mut members = json!({
        "fiscalNumber": FiscalCode::parse(&data.person().fiscal_number),
        "redemptionId": redemption_id,
        "data": data,
        "claims": claims::for_both_profiles(&data, &*provider.places().await?, is_phone_verified),
    });
    if let Some(state) = state {
        members["state"] = state.into();
    }
    Ok(JsonReply::outcome(Outcome::Ok, members).into_response())
}

fn evidence_json(item: &ParsedEvidence) -> anyhow::Result<Value> {
    let ParsedEvidence {
        evidence,
        token,
        seal,
    } = item;
    let redemption = &evidence.redemption;
    Ok(json!({
        "token": redemption.token,
        "data": item.data()?,
        "key": redemption.key,
        "office": token.issuer().issuer_code,
        "seal": { "holder": seal.holder(), "serial": seal.serial(), "fingerprint": seal.fingerprint() },
        "redemptionId": redemption.id,
        "openedAt": redemption.opened_at,
        "phoneVerified": redemption.key.as_ref().map(|_| redemption.is_phone_verified),
        "identityIssuedAt": evidence.issued_at,
        "identityEndedAt": evidence.ended_at,
    }))
}
