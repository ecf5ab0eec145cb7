//! Builds the parts of a running IdP, opens its listeners and schedules its jobs.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::api::{self, ApiKeys, raoic};
use crate::services::provider::Provider;
use crate::services::receiving::TokenReceiver;
use crate::services::{expiry, metrics, upgrade};
use crate::web;

pub(crate) async fn run(provider: Arc<Provider>) -> Result<()> {
    let service = &provider.service;
    let keys = Arc::new(ApiKeys::load(&provider.settings.api, &service.settings)?);
    upgrade::finish(provider.store()).await?;
    let receiver = TokenReceiver::start(service.clone());
    let mut listeners = vec![raoic::listener(&provider, &receiver)?];
    listeners.extend(web::listener(&provider, &receiver)?);
    // The API starts last, so that the other listeners are open once its /healthz answers.
    listeners.push(api::listener(&provider, &receiver, keys.clone())?);

    metrics::start_at_zero(&service.metrics);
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
        "reading the API keys",
        Duration::from_secs(1),
        &keys,
        |keys| async move { Ok(tokio::task::spawn_blocking(move || keys.reload()).await?) },
    );
    service.serve(listeners, Duration::from_secs(15)).await
}
