//! The routes that the IdP's own back end calls. `openapi.json` describes them.

use axum::handler::Handler;
use axum::http::Method;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodFilter, MethodRouter, on};
use axum::{Json, Router};
use serde_json::json;

use super::handlers::{self, ApiState};

const OPENAPI_JSON: &str = include_str!("../../openapi.json");

struct ApiRoute {
    #[cfg(test)]
    method: Method,
    path: &'static str,
    handler: MethodRouter<ApiState>,
}

/// Returns every route. rustfmt is skipped to keep one route on each line.
#[rustfmt::skip]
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
        route(Method::PUT, "/v1/identities/{fiscalNumber}", handlers::issue_identity),
        route(Method::DELETE, "/v1/identities/{fiscalNumber}", handlers::end_identity),
        route(Method::GET, "/v1/identities/{fiscalNumber}/evidence", handlers::evidence),
        route(Method::GET, "/v1/people/{fiscalNumber}", handlers::status),
        route(Method::DELETE, "/v1/people/{fiscalNumber}/token", handlers::withdraw),
    ]
}

pub(super) fn router() -> Router<ApiState> {
    routes().into_iter().fold(Router::new(), |router, route| {
        router.route(route.path, route.handler)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::Value;

    use super::*;
    use crate::api::keys::OPEN_PATHS;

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
