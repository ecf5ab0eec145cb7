//! The routes that the IdP's own back end calls. `openapi.json` describes them.

use std::path::Path as FilePath;
use std::sync::Arc;

use anyhow::{Result, ensure};
use axum::extract::{Path, Request, State};
use axum::handler::Handler;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{Method, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use axum::{Json, Router};
use rao_service::http::{BodyError, Listener, read_body};
use rao_service::{files, tls};
use rao_token::{FiscalCode, IcRequestData, MAX_TOKEN_BYTES, Outcome, Passphrase, Rejection, sha256};
use serde_json::{Value, json};

use crate::provider::{Channel, Provider};
use crate::receiving::{Sender, find_token};
use crate::redemption::Obstacle;
use crate::{claims, identities};

const DESCRIPTION: &str = include_str!("../openapi.json");
const OPEN_PATHS: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

type App = State<Arc<Provider>>;
type Reply = Result<Response, JsonReply>;
type Route = (Method, &'static str, MethodRouter<Arc<Provider>>);

fn routes() -> [Route; 9] {
    fn route<T: 'static>(method: Method, path: &'static str, handler: impl Handler<T, Arc<Provider>>) -> Route {
        (method.clone(), path, on(MethodFilter::try_from(method).expect("a standard method"), handler))
    }
    [
        route(Method::GET, "/healthz", async || Json(json!({ "status": "ok" }))),
        route(Method::GET, "/readyz", readiness),
        route(Method::GET, "/metrics", async |State(provider): App| {
            provider.service.metrics_reply(provider.check_ready().await.is_ok())
        }),
        route(Method::GET, "/openapi.json", async || ([(CONTENT_TYPE, "application/json")], DESCRIPTION)),
        route(Method::POST, "/v1/uploads", upload),
        route(Method::POST, "/v1/redemptions", redeem),
        route(Method::POST, "/v1/handovers", exchange_code),
        route(Method::PUT, "/v1/identities/{fiscalNumber}", issue_identity),
        route(Method::DELETE, "/v1/identities/{fiscalNumber}", end_identity),
    ]
}

pub(crate) fn listener(provider: &Arc<Provider>) -> Result<Listener> {
    let (api, common, address) = (&provider.settings.api, &provider.service.settings, provider.settings.listen.api);
    let tls = api.certificate.as_ref().zip(api.key.as_ref());
    let tls = tls
        .map(|(certificate, key)| tls::server_for_browsers(&common.path(certificate), &common.path(key)))
        .transpose()?;
    if tls.is_none() && !address.ip().is_loopback() {
        tracing::warn!(
            "listen.api is open to the network without TLS: keep it private, or set api.certificate and api.key"
        );
    }
    let router = routes().into_iter().fold(Router::new(), |router, (_, path, handler)| router.route(path, handler));
    let router = router.fallback(async || JsonReply::error(StatusCode::NOT_FOUND, "no-such-route"));
    let router = router.layer(middleware::from_fn_with_state(key_digest(&common.path(&api.key_file))?, demand_key));
    // The back end speaks for every citizen, wherever it is.
    let proxies = vec!["0.0.0.0/0".parse()?, "::/0".parse()?];
    Ok(Listener { name: "api", address, tls, proxies, router: router.with_state(provider.clone()) })
}

/// Comparing digests takes a time that says nothing about the key.
pub(crate) fn key_digest(file: &FilePath) -> Result<[u8; 32]> {
    let key = files::read_secret(file)?;
    ensure!(key.len() >= 16, "the API key in {} must have at least 16 characters", file.display());
    Ok(sha256(key.as_bytes()))
}

async fn demand_key(State(digest): State<[u8; 32]>, request: Request, next: Next) -> Response {
    let credentials = request.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let is_right = credentials
        .is_some_and(|(scheme, key)| scheme.eq_ignore_ascii_case("Bearer") && sha256(key.trim().as_bytes()) == digest);
    if !is_right && !OPEN_PATHS.contains(&request.uri().path()) {
        return ([(WWW_AUTHENTICATE, "Bearer")], JsonReply::error(StatusCode::UNAUTHORIZED, "unauthorized"))
            .into_response();
    }
    ([(CACHE_CONTROL, "no-store")], next.run(request).await).into_response()
}

async fn readiness(State(provider): App) -> Response {
    match provider.check_ready().await {
        Ok(()) => Json(json!({ "status": "ready" })).into_response(),
        Err(error) => {
            (StatusCode::SERVICE_UNAVAILABLE, Json(json!({ "status": "not-ready", "reason": error.to_string() })))
                .into_response()
        }
    }
}

async fn upload(State(provider): App, request: Request) -> Reply {
    let token = match read_body(request, MAX_TOKEN_BYTES).await {
        Ok(file) => find_token(&file).map_err(Rejection::from),
        Err(error @ BodyError::Busy) => Err(Rejection::new(1, Outcome::GenericError, error)),
        Err(error) => Err(Rejection::new(1, Outcome::BadRequest, error)),
    };
    let accepted = match token {
        Ok(token) => provider.receive_upload(&token, Channel::Api).await?,
        Err(rejection) => return Err(provider.refuse(rejection, None, &Sender::citizen(Channel::Api)).await.into()),
    };
    Ok(JsonReply::outcome(accepted.outcome, json!({ "fiscalNumber": accepted.fiscal_code })).into_response())
}

async fn redeem(State(provider): App, request: Request) -> Reply {
    let body = read_json(request).await?;
    let (person, passphrase) =
        (fiscal_code(member(&body, "fiscalNumber")?)?, Passphrase::new(member(&body, "passphrase")?));
    let opened = provider.redeem(&person, &passphrase, Channel::Api, None).await??;
    Ok(citizen(&opened.data, false, None))
}

async fn exchange_code(State(provider): App, request: Request) -> Reply {
    let handover = provider.exchange_code(member(&read_json(request).await?, "code")?).await?;
    let handover = handover.ok_or(JsonReply::error(StatusCode::NOT_FOUND, "unknown-code"))??;
    Ok(citizen(&handover.data, handover.is_phone_verified, handover.state))
}

async fn issue_identity(State(provider): App, Path(code): Path<String>) -> Reply {
    identities::issue(&provider.service.store, &fiscal_code(&code)?).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

async fn end_identity(State(provider): App, Path(code): Path<String>) -> Reply {
    identities::end(&provider.service.store, &fiscal_code(&code)?).await?;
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

async fn read_json(request: Request) -> Result<Value, JsonReply> {
    let body = read_body(request, MAX_TOKEN_BYTES).await.map_err(|error| match error {
        BodyError::TooLarge(_) => JsonReply::error(StatusCode::PAYLOAD_TOO_LARGE, "too-large"),
        error => JsonReply::bad_request(error),
    })?;
    rao_token::parse_json(&body).map_err(|error| JsonReply::bad_request(format!("the body is not JSON: {error}")))
}

fn member<'a>(body: &'a Value, name: &str) -> Result<&'a str, JsonReply> {
    body[name]
        .as_str()
        .filter(|text| !text.is_empty())
        .ok_or_else(|| JsonReply::bad_request(format!("{name} must be a string, and not empty")))
}

fn fiscal_code(text: &str) -> Result<FiscalCode, JsonReply> {
    FiscalCode::parse(text).ok_or_else(|| JsonReply::bad_request("fiscalNumber is not a fiscal code of 16 characters"))
}

/// A status with its JSON body.
struct JsonReply(StatusCode, Value);

impl JsonReply {
    fn error(status: StatusCode, error: &str) -> Self {
        Self(status, json!({ "error": error }))
    }

    fn bad_request(reason: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, json!({ "error": "bad-request", "reason": reason.to_string() }))
    }

    fn outcome(outcome: Outcome, members: Value) -> Self {
        let mut body = json!({ "responseCode": outcome.code(), "responseMessage": outcome.message() });
        for (name, value) in members.as_object().into_iter().flatten() {
            body[name] = value.clone();
        }
        Self(StatusCode::from_u16(outcome.http_status()).unwrap_or(StatusCode::FORBIDDEN), body)
    }
}

impl IntoResponse for JsonReply {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}

impl From<Rejection> for JsonReply {
    fn from(rejection: Rejection) -> Self {
        Self::outcome(rejection.outcome, json!({ "failedCheck": rejection.check, "reason": rejection.reason }))
    }
}

impl From<Obstacle> for JsonReply {
    fn from(obstacle: Obstacle) -> Self {
        match obstacle {
            Obstacle::NoToken => Self::error(StatusCode::NOT_FOUND, "no-token"),
            Obstacle::WrongPassphrase { attempts_left } => Self(
                StatusCode::UNPROCESSABLE_ENTITY,
                json!({ "error": "wrong-passphrase", "attemptsLeft": attempts_left }),
            ),
            Obstacle::Refused(rejection) => rejection.into(),
        }
    }
}

impl From<anyhow::Error> for JsonReply {
    fn from(error: anyhow::Error) -> Self {
        tracing::error!("an API call failed: {error:#}");
        Self::outcome(
            Outcome::GenericError,
            json!({ "reason": "an internal error: the log has it under this reply's x-request-id" }),
        )
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_openapi_description_names_exactly_the_routes_and_which_are_open() {
        let description: Value = serde_json::from_str(DESCRIPTION).unwrap();
        let mut described = BTreeSet::new();
        for (path, item) in description["paths"].as_object().unwrap() {
            for (method, operation) in item.as_object().unwrap().iter().filter(|(key, _)| *key != "parameters") {
                described.insert((method.to_uppercase(), path.clone(), operation["security"] == json!([])));
            }
        }
        let served =
            routes().map(|(method, path, _)| (method.to_string(), path.to_owned(), OPEN_PATHS.contains(&path)));
        assert_eq!(described, BTreeSet::from(served));
    }
}
