// SPDX-License-Identifier: Apache-2.0
//! Builds the listener of the API that the comune's back office calls. `openapi.json` describes it.

mod drafts;
mod problem;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use rao_service::api_keys::{self, ApiKeys};
use rao_service::http::Listener;

use self::problem::ProblemReply;
use crate::services::office::Office;
use crate::web::{self, Readiness};

const OPENAPI_JSON: &str = include_str!("../../openapi.json");

struct ApiState {
    office: Arc<Office>,
    /// What comes before a draft's id in its address at the counter.
    draft_url_prefix: String,
    readiness: Readiness,
}

pub(crate) fn listener(
    office: &Arc<Office>,
    address: SocketAddr,
    keys: Arc<ApiKeys<()>>,
) -> Result<Listener> {
    let (settings, common) = (&office.settings, &office.service.settings);
    let tls = api_keys::listener_tls(
        address,
        settings
            .api
            .certificate
            .as_ref()
            .zip(settings.api.key.as_ref()),
        common,
    )?;
    let state = Arc::new(ApiState {
        office: office.clone(),
        draft_url_prefix: web::site(settings, common)?.url(web::DRAFT_PATH_PREFIX),
        readiness: Readiness::default(),
    });
    let router = Router::new()
        .route("/v1/drafts", post(drafts::create))
        .route("/v1/drafts/{id}", get(drafts::read))
        .route_layer(middleware::from_fn_with_state(keys, require_api_key))
        .route("/status", get(status))
        .route(
            "/openapi.json",
            get(async || ([(CONTENT_TYPE, "application/json")], OPENAPI_JSON)),
        )
        .fallback(async || ProblemReply::new(StatusCode::NOT_FOUND, "there is no such route"))
        .method_not_allowed_fallback(async || {
            ProblemReply::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "this route does not have this method",
            )
        })
        .layer(middleware::map_response(async |reply: Response| {
            ([(CACHE_CONTROL, "no-store")], reply)
        }))
        .with_state(state);
    Ok(Listener {
        name: "api",
        address,
        tls,
        proxies: Vec::new(),
        router,
    })
}

/// Answers in the form of a problem even when all is well, as AgID's rules ask.
async fn status(State(state): State<Arc<ApiState>>) -> ProblemReply {
    if state.readiness.is_ready(&state.office.service).await {
        ProblemReply::new(StatusCode::OK, "the office can take drafts and seal them")
    } else {
        ProblemReply::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the office cannot seal now: run `doctor`",
        )
    }
}

/// Middleware that requires a valid key, and passes its caller to the handler as a request extension.
async fn require_api_key(
    State(keys): State<Arc<ApiKeys<()>>>,
    mut request: Request,
    next: Next,
) -> Response {
    let Some(caller) = keys.find_caller(request.headers()) else {
        let refusal = ProblemReply::new(
            StatusCode::UNAUTHORIZED,
            "send a key of [api.keys] as Authorization: Bearer KEY",
        );
        return ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response();
    };
    request.extensions_mut().insert(caller);
    next.run(request).await
}
