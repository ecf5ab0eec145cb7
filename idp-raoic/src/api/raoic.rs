// SPDX-License-Identifier: Apache-2.0
//! The `/raoic` endpoint, to which offices post tokens over mutual TLS (model a).
//!
//! Every protocol reply is sealed. Two HTTP errors are not: the server's 431 for oversized headers,
//! and the 503 that is sent when sealing fails.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use axum::extract::{Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use axum::{Extension, Router};
use rao_service::http::{BodyError, Listener, Peer, read_body};
use rao_service::{clock, tls};
use rao_token::{Addressee, MAX_TOKEN_BYTES, Outcome, Rejection, Route, UnixTime, UnverifiedToken};

use crate::services::provider::Provider;
use crate::services::receiving::{PostedToken, TokenReceiver};

struct Endpoint {
    provider: Arc<Provider>,
    receiver: TokenReceiver,
    overload_reply: Mutex<OverloadReply>,
}

/// The sealed reply for load shedding. It is cached for one second, so that an overload costs one
/// signature a second and not one for each request.
#[derive(Default)]
struct OverloadReply {
    second: UnixTime,
    sealed: Option<String>,
}

pub(crate) fn listener(provider: &Arc<Provider>, receiver: &TokenReceiver) -> Result<Listener> {
    let endpoint = Endpoint {
        provider: provider.clone(),
        receiver: receiver.clone(),
        overload_reply: Mutex::default(),
    };
    Ok(Listener {
        name: "raoic",
        address: provider.settings.listen.raoic,
        tls: Some(tls::server_for_offices(
            provider.service.seal.clone(),
            provider.service.trust.trust().clone(),
        )?),
        proxies: provider
            .settings
            .exempt
            .raoic
            .iter()
            .map(|network| network.0)
            .collect(),
        router: Router::new()
            .route("/raoic", any(handle_request))
            .route("/raoic/", any(handle_request))
            .with_state(Arc::new(endpoint)),
    })
}

async fn handle_request(
    State(endpoint): State<Arc<Endpoint>>,
    Extension(peer): Extension<Peer>,
    request: Request,
) -> Response {
    let Endpoint {
        provider, receiver, ..
    } = &*endpoint;
    let is_post = request.method() == Method::POST;
    let body = read_body(request, MAX_TOKEN_BYTES).await;
    if receiver.is_full() || matches!(body, Err(BodyError::Busy)) {
        return endpoint.shed_load();
    }
    let malformed = |reason: &dyn std::fmt::Display| Rejection::new(1, Outcome::BadRequest, reason);
    let parsed = match &body {
        Ok(body) if is_post => UnverifiedToken::parse(
            body,
            Route::Direct {
                entity_id: &provider.settings.entity_id,
            },
        ),
        Ok(_) => Err(malformed(&"the method is not POST")),
        Err(error) => Err(malformed(error)),
    };
    let addressee = match (&parsed, &body) {
        (Ok(token), _) => Addressee::of(token.claims()),
        (Err(_), Ok(body)) if is_post => Addressee::salvage(body),
        _ => Addressee::default(),
    };

    let posted = PostedToken {
        body: body.as_deref().unwrap_or_default(),
        parsed,
        client: &peer.chain,
    };
    let outcome = receiver
        .receive_from_office(posted)
        .await
        .map_or_else(|refusal| refusal.outcome, |accepted| accepted.outcome);
    // The protocol's table of messages does not allow code 6 on this endpoint.
    let outcome = if outcome == Outcome::InvalidToken {
        Outcome::BadRequest
    } else {
        outcome
    };
    reply(outcome, endpoint.seal(addressee, outcome))
}

impl Endpoint {
    fn seal(&self, to: Addressee, outcome: Outcome) -> Option<String> {
        let response =
            rao_token::Response::new(&self.provider.settings.entity_id, to, outcome, clock::now());
        response
            .seal(&self.provider.service.seal.current())
            .inspect_err(|error| tracing::error!("the reply cannot be sealed: {error}"))
            .ok()
    }

    fn shed_load(&self) -> Response {
        self.provider.service.metrics.count("requests_shed", &[]);
        let mut cached = self
            .overload_reply
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let second = clock::now();
        if cached.second != second {
            *cached = OverloadReply {
                second,
                sealed: self.seal(Addressee::default(), Outcome::GenericError),
            };
        }
        reply(Outcome::GenericError, cached.sealed.clone())
    }
}

fn reply(outcome: Outcome, sealed: Option<String>) -> Response {
    match (StatusCode::from_u16(outcome.http_status()), sealed) {
        (Ok(status), Some(sealed)) => {
            (status, [(CONTENT_TYPE, "application/jwt")], sealed).into_response()
        }
        _ => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}
