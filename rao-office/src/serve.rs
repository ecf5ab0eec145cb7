// SPDX-License-Identifier: Apache-2.0
//! Starts the office's server: builds its components, opens the listeners and schedules the
//! background jobs.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use rao_service::HttpsCertificate;
use rao_service::api_keys::ApiKeys;
use rao_service::http::Listener;

use crate::api;
use crate::services::anpr::AnprClient;
use crate::services::mail::{Mailer, OutboxWorker};
use crate::services::office::{Office, OfficeConfig};
use crate::services::receipt::Letterhead;
use crate::services::sso::{SsoProviders, revocation};
use crate::services::{expiry, issuing, monitoring, upgrade};
use crate::web::{self, metrics};

pub(crate) async fn run(office: Arc<Office>) -> Result<()> {
    let Office {
        settings, service, ..
    } = &*office;
    upgrade::backfill(office.store()).await?;
    if !settings.idp.direct.is_empty() {
        service.seal.check_tls()?;
    }
    let anpr_client = AnprClient::from_settings(settings, &service.settings)?;
    let letterhead = Arc::new(Letterhead::load(settings, &service.settings)?);
    let mailer = settings
        .mail
        .as_ref()
        .map(|mail| Mailer::new(mail, &settings.name, &service.settings));
    let mailer = mailer.transpose()?.map(Arc::new);
    let login_providers = Arc::new(SsoProviders::new(
        settings,
        &service.settings,
        &web::site(settings, &service.settings)?.url(""),
    )?);
    let mut listeners = Vec::from_iter(metrics::listener(&office));
    if let Some(address) = settings.listen.api {
        listeners.push(start_api(&office, address)?);
    }
    listeners.push(web::listener(
        office.clone(),
        letterhead.clone(),
        login_providers.clone(),
        mailer.clone(),
        anpr_client,
    )?);

    if let Some(certificate) = HttpsCertificate::of_pages(&settings.web, &service.settings) {
        certificate.watch(service);
    }
    let tasks = &service.tasks;
    match mailer {
        Some(mailer) => {
            let outbox_worker = OutboxWorker::new(service.clone(), mailer, letterhead);
            tasks.repeat(
                "sending mail",
                Duration::from_millis(500),
                &outbox_worker,
                OutboxWorker::send_due,
            );
            tasks.repeat(
                "telling administrators",
                Duration::from_secs(300),
                &office,
                |office| async move { monitoring::send_daily_alerts(&office).await },
            );
        }
        None => tracing::warn!("[mail] is not set: citizens' mail will wait in the outbox"),
    }
    if login_providers.federation.is_some() {
        schedule_federation_jobs(&office, login_providers);
    }
    tasks.repeat(
        "finishing interrupted deliveries",
        Duration::from_secs(10),
        &office,
        |office| async move { issuing::recover_deliveries(&office).await },
    );
    tasks.repeat(
        "reading imported places",
        Duration::from_secs(30),
        &office,
        |office| async move { office.refresh_places().await },
    );
    tasks.repeat(
        "erasing what has expired",
        Duration::from_secs(30),
        &office,
        |office| async move { expiry::erase_expired(&office).await.map(drop) },
    );
    service
        .serve(
            listeners,
            Duration::from_secs(settings.delivery_timeout_seconds + 10),
        )
        .await
}

/// Builds the listener of the back-office API, and reloads its keys every second.
fn start_api(office: &Arc<Office>, address: SocketAddr) -> Result<Listener> {
    let (api, service) = (&office.settings.api, &office.service);
    let keys = Arc::new(ApiKeys::load(api.key_files(&service.settings))?);
    if let Some(certificate) = api.https_certificate(&service.settings) {
        certificate.watch(service);
    }
    service.tasks.repeat(
        "reading the API keys",
        Duration::from_secs(1),
        &Arc::new((service.settings.file.clone(), keys.clone())),
        |state| async move {
            let reload = move || {
                let config =
                    OfficeConfig::load(&state.0).context("the names of API keys stay as they were");
                state.1.reload(
                    config.map(|setup| setup.settings.api.key_files(&setup.installation.settings)),
                );
            };
            Ok(tokio::task::spawn_blocking(reload).await?)
        },
    );
    api::listener(office, address, keys)
}

fn schedule_federation_jobs(office: &Arc<Office>, login_providers: Arc<SsoProviders>) {
    let tasks = &office.service.tasks;
    tasks.repeat(
        "refreshing the federation",
        Duration::from_secs(3600),
        &login_providers,
        |login_providers| async move {
            let Some(federation) = &login_providers.federation else {
                return Ok(());
            };
            federation
                .refresh()
                .await?
                .iter()
                .for_each(|fault| tracing::warn!("a provider is not offered: {fault}"));
            Ok(())
        },
    );
    tasks.repeat(
        "revoking access tokens",
        Duration::from_secs(2),
        &Arc::new((office.clone(), login_providers)),
        |office_and_providers| async move {
            let Some(federation) = &office_and_providers.1.federation else {
                return Ok(());
            };
            revocation::revoke_due(office_and_providers.0.store(), federation).await
        },
    );
}
