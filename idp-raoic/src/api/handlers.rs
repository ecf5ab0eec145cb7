//! One handler for each route.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use rao_service::http::{BodyError, read_body};
use rao_token::{FiscalCode, IcRequestData, MAX_TOKEN_BYTES, Outcome, Passphrase, Rejection};
use serde_json::json;

use super::claims;
use super::reply::JsonReply;
use super::request::{fiscal_code, member, read_json};
use crate::identities;
use crate::journey::handover;
use crate::life::channel::Channel;
use crate::provider::Provider;
use crate::receiving::{Reception, Sender, find_token};
use crate::redemption::{self, Attempt};

#[derive(Clone)]
pub(super) struct Backend {
    pub(super) provider: Arc<Provider>,
    pub(super) reception: Reception,
}

type App = State<Backend>;
type Reply = Result<Response, JsonReply>;

pub(super) async fn metrics(State(Backend { provider, .. }): App) -> Response {
    provider.service.metrics_reply(provider.check_ready().await.is_ok())
}

pub(super) async fn readiness(State(Backend { provider, .. }): App) -> Response {
    match provider.check_ready().await {
        Ok(()) => Json(json!({ "status": "ready" })).into_response(),
        Err(error) => {
            (StatusCode::SERVICE_UNAVAILABLE, Json(json!({ "status": "not-ready", "reason": error.to_string() })))
                .into_response()
        }
    }
}

pub(super) async fn upload(State(Backend { reception, .. }): App, request: Request) -> Reply {
    let token = match read_body(request, MAX_TOKEN_BYTES).await {
        Ok(file) => find_token(&file).map_err(Rejection::from),
        Err(error @ BodyError::Busy) => Err(Rejection::new(1, Outcome::GenericError, error)),
        Err(error) => Err(Rejection::new(1, Outcome::BadRequest, error)),
    };
    let accepted = match token {
        Ok(token) => reception.receive_upload(&token, Channel::Api).await?,
        Err(rejection) => return Err(reception.refuse(rejection, None, &Sender::anonymous(Channel::Api)).await.into()),
    };
    Ok(JsonReply::outcome(accepted.outcome, json!({ "fiscalNumber": accepted.fiscal_code })).into_response())
}

pub(super) async fn redeem(State(Backend { provider, .. }): App, request: Request) -> Reply {
    let body = read_json(request).await?;
    let person = &fiscal_code(member(&body, "fiscalNumber")?)?;
    let passphrase = &Passphrase::new(member(&body, "passphrase")?);
    let opened =
        redemption::redeem(&provider, Attempt { person, passphrase, channel: Channel::Api, guess: None }).await?;
    Ok(citizen(&opened.data, false, None))
}

pub(super) async fn exchange_code(State(Backend { provider, .. }): App, request: Request) -> Reply {
    let handover = handover::exchange(&provider, member(&read_json(request).await?, "code")?).await?;
    let handover = handover.ok_or(JsonReply::error(StatusCode::NOT_FOUND, "unknown-code"))?;
    Ok(citizen(&handover.data, handover.is_phone_verified, handover.state))
}

pub(super) async fn issue_identity(State(Backend { provider, .. }): App, Path(code): Path<String>) -> Reply {
    identities::issue(provider.store(), &fiscal_code(&code)?).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(super) async fn end_identity(State(Backend { provider, .. }): App, Path(code): Path<String>) -> Reply {
    identities::end(provider.store(), &fiscal_code(&code)?).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

fn citizen(data: &IcRequestData, is_phone_verified: bool, state: Option<String>) -> Response {
    let fiscal_code = FiscalCode::parse(&data.person().fiscal_number);
    let mut members = json!({ "fiscalNumber": fiscal_code, "data": data, "claims": claims::for_both_profiles(data, is_phone_verified) });
    if let Some(state) = state {
        members["state"] = state.into();
    }
    JsonReply::outcome(Outcome::Ok, members).into_response()
}
