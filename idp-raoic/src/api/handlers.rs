// SPDX-License-Identifier: Apache-2.0
//! The handlers of the back-end API, except those of the help desk.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use rao_service::http::{BodyError, read_body};
use rao_token::{FiscalCode, MAX_TOKEN_BYTES, Outcome, Passphrase, Rejection};
use serde_json::{Value, json};

use super::keys::Caller;
use super::reply::JsonReply;
use super::request::{Parameters, Person, parse_fiscal_number, read_json, required_string};
use crate::domain::channel::Channel;
use crate::domain::claims;
use crate::services::identities::audit::{self, ParsedEvidence};
use crate::services::identities::{self, Basis};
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

pub(super) type App = State<ApiState>;
pub(super) type ApiResult = Result<Response, JsonReply>;

pub(super) async fn metrics(State(app): App) -> Response {
    let service = &app.provider.service;
    let (readiness, ()) =
        tokio::join!(service.check_ready(), service.refresh_maintenance_metrics());
    service.metrics_reply(readiness.is_ok())
}

pub(super) async fn readiness(State(app): App) -> Response {
    let (outcome, warnings) = app.provider.service.readiness().await;
    let (status, mut body) = match outcome {
        Ok(()) => (StatusCode::OK, json!({ "status": "ready" })),
        Err(error) => (
            StatusCode::SERVICE_UNAVAILABLE,
            json!({ "status": "not-ready", "reason": format!("{error:#}") }),
        ),
    };
    if !warnings.is_empty() {
        body["warnings"] = json!(warnings);
    }
    (status, Json(body)).into_response()
}

pub(super) async fn upload(
    State(app): App,
    Extension(caller): Extension<Caller>,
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
                .reject_unreadable(Rejection::new(1, outcome, error), Channel::from(&caller))
                .await
                .into());
        }
    };
    let accepted = app
        .receiver
        .receive_file(file.bytes(), Channel::from(&caller))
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
    Extension(caller): Extension<Caller>,
    request: Request,
) -> ApiResult {
    let body = read_json(request).await?;
    let person = &parse_fiscal_number(required_string(&body, "fiscalNumber")?)?;
    let passphrases = &[Passphrase::new(required_string(&body, "passphrase")?)];
    let claimant = Claimant {
        person,
        channel: &Channel::from(&caller),
        has_only_fiscal_code: false,
    };
    let OpenedToken {
        redemption_id,
        data,
        shared_contacts,
    } = redemption::redeem(
        &app.provider,
        Attempt {
            claimant,
            passphrases,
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
            shared_contacts,
            state: None,
        },
    )
    .await
}

pub(super) async fn exchange_code(
    State(app): App,
    Extension(caller): Extension<Caller>,
    request: Request,
) -> ApiResult {
    let handover = handover::exchange(
        &app.provider,
        required_string(&read_json(request).await?, "code")?,
        &Channel::from(&caller),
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
    Extension(caller): Extension<Caller>,
    Person(person): Person,
    request: Request,
) -> ApiResult {
    let parameters = Parameters::read(request, &caller, &["redemption", "basis"]).await?;
    let redemption = parameters.get("redemption", &["redem"])?;
    let basis = match (redemption, parameters.get("basis", &["basis", "bases"])?) {
        (Some(id), None) => Basis::Redemption(id),
        (None, Some("other")) => Basis::Other,
        (None, None) => Basis::Unstated,
        (None, Some(_)) => return Err(JsonReply::bad_request("basis can only be other")),
        (Some(_), Some(_)) => {
            return Err(JsonReply::bad_request("give redemption or basis, not both"));
        }
    };
    identities::issue(&app.provider, &person, basis, &Channel::from(&caller)).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(super) async fn end_identity(
    State(app): App,
    Extension(caller): Extension<Caller>,
    Person(person): Person,
) -> ApiResult {
    identities::end(&app.provider.service, &person, &Channel::from(&caller)).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(super) async fn evidence(
    State(app): App,
    Extension(caller): Extension<Caller>,
    Person(person): Person,
    request: Request,
) -> ApiResult {
    let parameters = Parameters::read(request, &caller, &["reason"]).await?;
    let reason = parameters.get("reason", &["reason"])?.map(str::parse);
    let reason = reason.transpose().map_err(JsonReply::bad_request)?;
    // A key without scopes may be from before reasons were recorded, so it need not give one.
    if reason.is_none() && caller.rights.is_some() {
        return Err(JsonReply::bad_request(
            "say why you read this evidence: ?reason=TEXT",
        ));
    }
    let found = audit::read_evidence(
        app.provider.store(),
        &person,
        reason,
        &Channel::from(&caller),
    )
    .await?;
    if found.items.is_empty() && found.unreadable > 0 {
        return Err(JsonReply::generic_error(
            "this person's evidence is damaged: an earlier backup may hold it",
        ));
    }
    let (first, others) = found
        .items
        .split_first()
        .ok_or(JsonReply::error(StatusCode::NOT_FOUND, "no-evidence"))?;
    let mut body = evidence_json(first)?;
    body["others"] = others
        .iter()
        .map(evidence_json)
        .collect::<anyhow::Result<_>>()?;
    body["unreadable"] = found.unreadable.into();
    body["exportedBy"] = Channel::from(&caller).caller().into();
    Ok(Json(body).into_response())
}

async fn citizen_data_reply(
    provider: &Provider,
    Handover {
        redemption_id,
        data,
        is_phone_verified,
        shared_contacts,
        state,
    }: Handover,
) -> ApiResult {
    let mut members = json!({
        "fiscalNumber": FiscalCode::parse(&data.person().fiscal_number),
        "redemptionId": redemption_id,
        "data": data,
        "claims": claims::for_every_profile(&data, &*provider.places().await.map_err(JsonReply::internal_as_code_100)?, is_phone_verified),
        "warnings": shared_contacts,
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
        received_at,
    } = item;
    let redemption = &evidence.redemption;
    Ok(json!({
        "token": redemption.token,
        "data": item.data()?,
        "key": redemption.key,
        "office": token.issuer().issuer_code,
        "seal": { "holder": seal.holder(), "serial": seal.serial(), "fingerprint": seal.fingerprint() },
        "redemptionId": redemption.id,
        "receivedAt": received_at,
        "openedAt": redemption.opened_at,
        "handedOver": redemption.key.as_ref().map(|_| redemption.was_handed_over()),
        "phoneVerified": redemption.key.as_ref().map(|_| redemption.is_phone_verified),
        "identityIssuedAt": evidence.issued_at,
        "identityEndedAt": evidence.ended_at,
    }))
}
