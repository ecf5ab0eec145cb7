// SPDX-License-Identifier: Apache-2.0
//! Builds the parts of a running IdP, opens its listeners and schedules its jobs.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::api::{self, ApiKeys, raoic};
use crate::services::oidc::{clients, signing_keys};
use crate::services::provider::{Provider, ProviderConfig};
use crate::services::receiving::TokenReceiver;
use crate::services::{expiry, metrics, upgrade};
use crate::web;

pub(crate) async fn run(provider: Arc<Provider>) -> Result<()> {
    let service = &provider.service;
    let keys = Arc::new(ApiKeys::load(
        provider.settings.api.key_files(&service.settings),
    )?);
    upgrade::finish(provider.store()).await?;
    if provider.settings.oidc.is_enabled() {
        prepare_oidc(&provider).await?;
    }
    let receiver = TokenReceiver::start(provider.clone());
    let mut listeners = vec![raoic::listener(&provider, &receiver)?];
    listeners.extend(web::listener(&provider, &receiver)?);
    // The API starts last, so that the other listeners are open once its /healthz answers.
    listeners.push(api::listener(&provider, &receiver, keys.clone())?);

    metrics::start_at_zero(&service.metrics);
    provider.set_suspended_offices(&provider.settings.suspended_offices);
    for certificate in provider.settings.https_certificates(&service.settings) {
        certificate.watch(service);
    }
    service.tasks.repeat(
        "erasing what has expired",
        Duration::from_secs(30),
        &provider,
        |provider| async move { expiry::erase_expired(&provider).await },
    );
    service.tasks.repeat(
        "reading the API keys and the suspended offices",
        Duration::from_secs(1),
        &Arc::new((provider.clone(), keys)),
        |state| async move {
            Ok(tokio::task::spawn_blocking(move || reload(&state.0, &state.1)).await?)
        },
    );
    service.serve(listeners, Duration::from_secs(15)).await
}

/// Creates the signing keys before the first request needs them. An unusable client is only logged,
/// because deleting its file is a way to end it.
async fn prepare_oidc(provider: &Provider) -> Result<()> {
    for client in &provider.settings.oidc.clients {
        if let Err(error) = clients::check_file(client, &provider.service.settings) {
            tracing::error!("the client {} does not work: {error:#}", client.id);
        }
    }
    let keys = signing_keys::load(provider.store()).await;
    keys.map(drop).context("cannot load the keys that sign ID tokens; if they are damaged, run `oidc rotate --replace-all`")
}

/// Applies the settings that can change without a restart.
fn reload(provider: &Provider, keys: &ApiKeys) {
    let config = ProviderConfig::load(&provider.service.settings.file);
    if let Ok(config) = &config {
        provider.set_suspended_offices(&config.settings.suspended_offices);
    }
    let named = config.map(|setup| setup.settings.api.key_files(&setup.installation.settings));
    keys.reload(
        named.context("the names of API keys stay as they were, and so do the suspended offices"),
    );
}
