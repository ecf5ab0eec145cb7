//! Builds the parts of a running IdP, opens its listeners and schedules its jobs.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::provider::Provider;
use crate::receiving::Reception;
use crate::{api, expiry, pages, raoic};

pub(crate) async fn run(provider: Arc<Provider>) -> Result<()> {
    let service = &provider.service;
    let reception = Reception::start(service.clone());
    let mut listeners = vec![raoic::listener(&provider, &reception)?];
    listeners.extend(pages::listener(&provider, &reception)?);
    // The API comes last, so that whoever waits for its /healthz finds the others listening.
    listeners.push(api::listener(&provider, &reception)?);

    service.tasks.repeat("erasing expired tokens", Duration::from_secs(30), service, |service| async move {
        expiry::erase_expired(&service.store).await
    });
    service.serve(listeners, Duration::from_secs(15)).await
}
