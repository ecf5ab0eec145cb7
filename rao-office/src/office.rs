use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::extract::State;
use axum::response::Response;
use axum::routing::get;
use rao_places::Places;
use rao_service::Service;
use rao_service::commands::Installation;
use rao_service::database::Sql;
use rao_service::http::Listener;
use rao_service::store::Store;

use crate::anpr::Registry;
use crate::mail::{Mailer, outbox};
use crate::places::PlaceKeeper;
use crate::settings::Settings;
use crate::{counter, operators, requests};

/// An open office.
pub(crate) struct Office {
    pub(crate) settings: Settings,
    pub(crate) service: Arc<Service>,
    pub(crate) registry: Option<Registry>,
    places: PlaceKeeper,
}

impl Office {
    pub(crate) async fn open(
        Installation { program, settings: common, owner, .. }: Installation,
        settings: Settings,
    ) -> Result<Arc<Self>> {
        settings.check_complete()?;
        let registry =
            settings.anpr.as_ref().map(|anpr| Registry::new(anpr, &settings.ipa_code, &common)).transpose()?;
        let service = Service::open(program, common, owner).await?;
        let places = PlaceKeeper::load(&service.store).await?;
        Ok(Arc::new(Self { settings, service, registry, places }))
    }

    pub(crate) fn store(&self) -> &Store {
        &self.service.store
    }

    pub(crate) fn places(&self) -> Arc<Places> {
        self.places.current()
    }

    /// Runs the counter and the work behind it.
    pub(crate) async fn serve(self: Arc<Self>) -> Result<()> {
        let mailer = self
            .settings
            .mail
            .as_ref()
            .map(|mail| Mailer::new(mail, &self.settings.name, &self.service.settings))
            .transpose()?
            .map(Arc::new);
        let mut listeners = vec![counter::listener(self.clone(), mailer.clone())?];
        if let Some(address) = self.settings.listen.metrics {
            let router = Router::new().route("/metrics", get(metrics)).with_state(self.clone());
            listeners.insert(0, Listener { name: "metrics", address, tls: None, proxies: Vec::new(), router });
        }
        let tasks = &self.service.tasks;
        match mailer {
            Some(mailer) => tasks.repeat(
                "sending mail",
                Duration::from_millis(500),
                &Arc::new((self.service.clone(), mailer)),
                |state| async move { outbox::send_due(&state.0, &state.1).await },
            ),
            None => tracing::warn!("[mail] is not set: citizens' mail will wait in the outbox"),
        }
        tasks.repeat("finishing interrupted deliveries", Duration::from_secs(10), &self, |office| async move {
            office.recover_deliveries().await
        });
        tasks.repeat("reading imported places", Duration::from_secs(30), &self, |office| async move {
            office.places.refresh(office.store()).await
        });
        tasks.repeat("erasing what has expired", Duration::from_secs(30), &self, |office| async move {
            office.erase_expired().await
        });
        self.service.serve(listeners, Duration::from_secs(self.settings.delivery_timeout_seconds + 10)).await
    }

    pub(crate) async fn erase_expired(&self) -> Result<()> {
        let mut write = self.store().write().await?;
        let now = write.now();
        for table in ["receipts", "drafts"] {
            write.execute(Sql::new("DELETE FROM ").push(table).push(" WHERE expires_at <= ?").bind(now)).await?;
        }
        operators::sessions::forget_ended(&mut write, self.settings.session_idle_minutes).await?;
        outbox::erase_expired(&mut write).await?;
        if let Some(cutoff) = self.service.settings.register.cutoff() {
            requests::delete_older_than(&mut write, cutoff).await?;
        }
        write.commit().await
    }
}

async fn metrics(State(office): State<Arc<Office>>) -> Response {
    let depth = outbox::depth(office.store()).await;
    for (state, count) in depth.iter().flat_map(|depth| [("waiting", depth.waiting), ("failed", depth.failed)]) {
        office.service.metrics.set("outbox_depth", &[("state", state)], count);
    }
    office.service.metrics_reply(depth.is_ok() && office.service.seal.for_sealing().is_ok())
}
