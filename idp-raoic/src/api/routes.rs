// SPDX-License-Identifier: Apache-2.0
//! The routes that the IdP's own back end calls. `openapi.json` describes them.

use std::sync::Arc;

use axum::handler::Handler;
use axum::http::Method;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodFilter, MethodRouter, on};
use axum::{Json, Router, middleware};
use serde_json::json;

use super::handlers::{self, ApiState};
use super::help_desk;
use super::keys::require_scope;
use crate::services::provider::Provider;
use crate::settings::Scope::{self, Evidence, HelpDesk, Onboarding};

const OPENAPI_JSON: &str = include_str!("../../openapi.json");

struct ApiRoute {
    #[cfg(test)]
    method: Method,
    path: &'static str,
    /// The scope that the caller's key must have, if any.
    scope: Option<Scope>,
    handler: MethodRouter<ApiState>,
}

/// Returns every route. rustfmt is skipped to keep one route on each line.
#[rustfmt::skip]
fn routes() -> Vec<ApiRoute> {
    fn route<T: 'static>(
        method: Method,
        path: &'static str,
        scope: Option<Scope>,
        handler: impl Handler<T, ApiState>,
    ) -> ApiRoute {
        ApiRoute {
            #[cfg(test)]
            method: method.clone(),
            path,
            scope,
            handler: on(
                MethodFilter::try_from(method).expect("a standard method"),
                handler,
            ),
        }
    }
    vec![
        route(Method::GET, "/healthz", None, async || Json(json!({ "status": "ok" }))),
        route(Method::GET, "/readyz", None, handlers::readiness),
        route(Method::GET, "/metrics", None, handlers::metrics),
        route(Method::GET, "/openapi.json", None, async || ([(CONTENT_TYPE, "application/json")], OPENAPI_JSON)),
        route(Method::POST, "/v1/uploads", Some(Onboarding), handlers::upload),
        route(Method::POST, "/v1/redemptions", Some(Onboarding), handlers::redeem),
        route(Method::POST, "/v1/handovers", Some(Onboarding), handlers::exchange_code),
        route(Method::PUT, "/v1/identities/{fiscalNumber}", Some(Onboarding), handlers::issue_identity),
        route(Method::DELETE, "/v1/identities/{fiscalNumber}", Some(Onboarding), handlers::end_identity),
        route(Method::GET, "/v1/identities/{fiscalNumber}/evidence", Some(Evidence), handlers::evidence),
        route(Method::GET, "/v1/people/{fiscalNumber}", Some(HelpDesk), help_desk::status),
        route(Method::GET, "/v1/people/{fiscalNumber}/events", Some(HelpDesk), help_desk::events),
        route(Method::DELETE, "/v1/people/{fiscalNumber}/token", Some(HelpDesk), help_desk::withdraw),
    ]
}

pub(super) fn router(provider: &Arc<Provider>) -> Router<ApiState> {
    routes().into_iter().fold(Router::new(), |router, route| {
        let guard =
            |scope| middleware::from_fn_with_state((provider.clone(), scope), require_scope);
        let handler = match route.scope {
            Some(scope) => route.handler.route_layer(guard(scope)),
            None => route.handler,
        };
        router.route(route.path, handler)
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
                    operation["security"].to_string(),
                ));
            }
        }
        let served = routes().into_iter().map(|route| {
            let security = if OPEN_PATHS.contains(&route.path) {
                json!([])
            } else {
                json!([{ "bearer": Vec::from_iter(route.scope.map(Scope::name)) }])
            };
            (
                route.method.to_string(),
                route.path.to_owned(),
                security.to_string(),
            )
        });
        assert_eq!(described, served.collect());
    }
}
