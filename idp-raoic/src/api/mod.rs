// SPDX-License-Identifier: Apache-2.0
//! Builds the listener of the API that the IdP's own back end calls.

mod handlers;
mod help_desk;
mod keys;
pub(crate) mod raoic;
mod reply;
mod request;
mod routes;

use std::sync::Arc;

use anyhow::Result;
use axum::http::StatusCode;
use axum::middleware;
use rao_service::api_keys;
use rao_service::http::Listener;

use self::handlers::ApiState;
pub(crate) use self::keys::ApiKeys;
use self::keys::require_api_key;
use self::reply::JsonReply;
use crate::services::provider::Provider;
use crate::services::receiving::TokenReceiver;

pub(crate) fn listener(
    provider: &Arc<Provider>,
    receiver: &TokenReceiver,
    keys: Arc<ApiKeys>,
) -> Result<Listener> {
    let api = &provider.settings.api;
    let common = &provider.service.settings;
    let address = provider.settings.listen.api;
    let tls = api_keys::listener_tls(
        address,
        api.certificate.as_ref().zip(api.key.as_ref()),
        common,
    )?;
    let router = routes::router(provider);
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
