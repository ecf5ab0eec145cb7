// SPDX-License-Identifier: Apache-2.0
//! Checks the bearer key of each API call, and the key's scopes.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use rao_service::api_keys;
use rao_service::register::Event;

use super::reply::JsonReply;
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::services::provider::Provider;
use crate::settings::{Scope, Scopes};

pub(super) const OPEN_PATHS: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

pub(crate) type ApiKeys = api_keys::ApiKeys<Scopes>;
pub(super) type Caller = api_keys::Caller<Scopes>;

impl From<&Caller> for Channel {
    fn from(caller: &Caller) -> Self {
        Self::Api(caller.name.clone())
    }
}

/// Middleware that requires a valid key, except on [`OPEN_PATHS`]. It passes the [`Caller`]
/// to the handler as a request extension.
pub(super) async fn require_api_key(
    State(keys): State<Arc<ApiKeys>>,
    mut request: Request,
    next: Next,
) -> Response {
    match keys.find_caller(request.headers()) {
        Some(caller) => drop(request.extensions_mut().insert(caller)),
        None if OPEN_PATHS.contains(&request.uri().path()) => {}
        None => {
            let refusal = JsonReply::error(StatusCode::UNAUTHORIZED, "unauthorized");
            return ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response();
        }
    }
    ([(CACHE_CONTROL, "no-store")], next.run(request).await).into_response()
}

/// Middleware that refuses a caller whose key lacks the route's scope, and records the refusal.
pub(super) async fn require_scope(
    State((provider, scope)): State<(Arc<Provider>, Scope)>,
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Response {
    if caller
        .rights
        .as_ref()
        .is_none_or(|own| own.contains(&scope))
    {
        return next.run(request).await;
    }
    let event = IdpEvent::CallForbidden {
        source: (&Channel::from(&caller)).into(),
        scope: scope.name().to_owned(),
    };
    if let Err(error) = provider.store().record(event.entry()).await {
        tracing::error!("a refusal was not recorded: {error:#}");
    }
    let reason = format!("this key lacks the scope {}", scope.name());
    JsonReply::error_with_reason(StatusCode::FORBIDDEN, "forbidden", reason).into_response()
}
