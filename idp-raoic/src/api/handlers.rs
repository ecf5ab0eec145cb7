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
use super::request::{fiscal_code, member, read_json};
use crate::help_desk::{self, TokenStatus};
use crate::identities;
use crate::identities::audit::{self, Exhibit};
use crate::journey::handover::{self, Handover};
use crate::life::channel::Channel;
use crate::provider::Provider;
use crate::receiving::Reception;
use crate::redemption::{self, Attempt, Claimant, OpenedToken};

#[derive(Clone)]
pub(super) struct Backend {
    pub(super) provider: Arc<Provider>,
    pub(super) reception: Reception,
}

type App = State<Backend>;
type Caller = Extension<Channel>;
type Reply = Result<Response, JsonReply>;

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

pub(super) async fn upload(State(app): App, Extension(caller): Caller, request: Request) -> Reply {
    let file = match read_body(request, MAX_TOKEN_BYTES).await {
        Ok(file) => file,
        Err(error) => {
            let outcome = if error == BodyError::Busy {
                Outcome::GenericError
            } else {
                Outcome::BadRequest
            };
            return Err(app
                .reception
                .refuse_unread(Rejection::new(1, outcome, error), caller)
                .await
                .into());
        }
    };
    let accepted = app
        .reception
        .receive_file(file.bytes(), caller)
        .await
        .map_err(Rejection::from)?;
    Ok(JsonReply::outcome(
        accepted.outcome,
        json!({ "fiscalNumber": accepted.fiscal_code }),
    )
    .into_response())
}

pub(super) async fn redeem(State(app): App, Extension(caller): Caller, request: Request) -> Reply {
    let body = read_json(request).await?;
    let person = &fiscal_code(member(&body, "fiscalNumber")?)?;
    let passphrase = &Passphrase::new(member(&body, "passphrase")?);
    let claimant = Claimant {
        person,
        channel: &caller,
        has_only_the_code: false,
    };
    let OpenedToken {
        redemption_id,
        data,
        ..
    } = redemption::redeem(
        &app.provider,
        Attempt {
            claimant,
            passphrase,
            guess: None,
        },
    )
    .await?;
    citizen(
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
) -> Reply {
    let handover = handover::exchange(
        &app.provider,
        member(&read_json(request).await?, "code")?,
        &caller,
    )
    .await?;
    citizen(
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
) -> Reply {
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
        &fiscal_code(&code)?,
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
) -> Reply {
    identities::end(app.provider.store(), &fiscal_code(&code)?, &caller).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(super) async fn evidence(
    State(app): App,
    Extension(caller): Caller,
    Path(code): Path<String>,
) -> Reply {
    let exhibits = audit::evidence_of(app.provider.store(), &fiscal_code(&code)?, &caller).await?;
    let (first, others) = exhibits
        .split_first()
        .ok_or(JsonReply::error(StatusCode::NOT_FOUND, "no-evidence"))?;
    let mut body = exhibit(first)?;
    body["others"] = others.iter().map(exhibit).collect::<anyhow::Result<_>>()?;
    Ok(Json(body).into_response())
}

pub(super) async fn status(
    State(app): App,
    Extension(caller): Caller,
    Path(code): Path<String>,
) -> Reply {
    let status = help_desk::status(&app.provider.service, &fiscal_code(&code)?, &caller).await?;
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
) -> Reply {
    let person = fiscal_code(&code)?;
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

async fn citizen(
    provider: &Provider,
    Handover {
        redemption_id,
        data,
        is_phone_verified,
        state,
    }: Handover,
) -> Reply {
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

fn exhibit(exhibit: &Exhibit) -> anyhow::Result<Value> {
    let Exhibit {
        evidence,
        token,
        seal,
    } = exhibit;
    let redemption = &evidence.redemption;
    Ok(json!({
        "token": redemption.token,
        "data": exhibit.data()?,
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
