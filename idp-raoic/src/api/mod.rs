//! The routes that the IdP's own back end calls. `openapi.json` describes them.

mod claims;
mod handlers;
mod keys;
pub(crate) mod raoic;
mod reply;
mod request;

use std::sync::Arc;

use anyhow::Result;
use axum::handler::Handler;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::routing::{MethodFilter, MethodRouter, on};
use axum::{Json, Router, middleware};
use rao_service::http::Listener;
use rao_service::tls;
use serde_json::json;

use self::handlers::ApiState;
pub(crate) use self::keys::ApiKeys;
use self::keys::require_api_key;
use self::reply::JsonReply;
use crate::services::provider::Provider;
use crate::services::receiving::TokenReceiver;

const OPENAPI_JSON: &str = include_str!("../../openapi.json");

struct ApiRoute {
    #[cfg(test)]
    method: Method,
    path: &'static str,
    handler: MethodRouter<ApiState>,
}

fn routes() -> Vec<ApiRoute> {
    fn route<T: 'static>(
        method: Method,
        path: &'static str,
        handler: impl Handler<T, ApiState>,
    ) -> ApiRoute {
        ApiRoute {
            #[cfg(test)]
            method: method.clone(),
            path,
            handler: on(
                MethodFilter::try_from(method).expect("a standard method"),
                handler,
            ),
        }
    }
    vec![
        route(Method::GET, "/healthz", async || {
            Json(json!({ "status": "ok" }))
        }),
        route(Method::GET, "/readyz", handlers::readiness),
        route(Method::GET, "/metrics", handlers::metrics),
        route(Method::GET, "/openapi.json", async || {
            ([(CONTENT_TYPE, "application/json")], OPENAPI_JSON)
        }),
        route(Method::POST, "/v1/uploads", handlers::upload),
        route(Method::POST, "/v1/redemptions", handlers::redeem),
        route(Method::POST, "/v1/handovers", handlers::exchange_code),
        route(
            Method::PUT,
            "/v1/identities/{fiscalNumber}",
            handlers::issue_identity,
        ),
        route(
            Method::DELETE,
            "/v1/identities/{fiscalNumber}",
            handlers::end_identity,
        ),
        route(
            Method::GET,
            "/v1/identities/{fiscalNumber}/evidence",
            handlers::evidence,
        ),
        route(Method::GET, "/v1/people/{fiscalNumber}", handlers::status),
        route(
            Method::DELETE,
            "/v1/people/{fiscalNumber}/token",
            handlers::withdraw,
        ),
    ]
}

pub(crate) fn listener(
    provider: &Arc<Provider>,
    receiver: &TokenReceiver,
    keys: Arc<ApiKeys>,
) -> Result<Listener> {
    let api = &provider.settings.api;
    let common = &provider.service.settings;
    let address = provider.settings.listen.api;
    let tls = api.certificate.as_ref().zip(api.key.as_ref());
    let tls = tls
        .map(|(certificate, key)| {
            tls::server_for_browsers(&common.path(certificate), &common.path(key))
        })
        .transpose()?;
    if tls.is_none() && !address.ip().is_loopback() {
        tracing::warn!(
            "listen.api is open to the network without TLS: keep it private, or set api.certificate and api.key"
        );
    }
    let router = routes().into_iter().fold(Router::new(), |router, route| {
        router.route(route.path, route.handler)
    });
    let router = router.fallback(async || JsonReply::error(StatusCode::NOT_FOUND, "no-such-route"));
    let router = router.layer(middleware::from_fn_with_state(keys, require_api_key));
    // The back end calls on behalf of all citizens, so no address is subject to the per-address
    // connection limit.
    let proxies = vec!["0.0.0.0/0".parse()?, "::/0".parse()?];
    let router = router.with_state(ApiState {
        provider: provider.clone(),
        receiver: receiver.clone(),
    });
    Ok(Listener {
        name: "api",
        address,
        tls,
        proxies,
        router,
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::Value;

    use super::keys::OPEN_PATHS;
    use super::*;

    #[test]
    fn openapi_matches_routes_and_authentication() {
        let description: Value = serde_json::from_str(OPENAPI_JSON).unwrap();
        let mut described = BTreeSet::new();
        for (path, item) in description["paths"].as_object().unwrap() {
            for (method, operation) in item
                .as_object()
                .unwrap()
                .iter()
                .filter(|(key, _)| *key != "parameters")
            {
                described.insert((
                    method.to_uppercase(),
                    path.clone(),
                    operation["security"] == json!([]),
                ));
            }
        }
        let served = routes().into_iter().map(|ApiRoute { method, path, .. }| {
            (
                method.to_string(),
                path.to_owned(),
                OPEN_PATHS.contains(&path),
            )
        });
        assert_eq!(described, served.collect());
    }
}
