use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rao_service::commands::Installation;
use rao_service::http::Listener;
use rao_service::{Service, tls};

use crate::receiving::{self, Reception};
use crate::redemption::expiry;
use crate::settings::Settings;
use crate::{api, pages};

/// A running identity provider.
pub(crate) struct Provider {
    pub(crate) settings: Settings,
    pub(crate) service: Arc<Service>,
    pub(crate) reception: Reception,
}

/// The way by which a request came.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Channel {
    Raoic,
    Api,
    Web,
}

impl Channel {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Raoic => "raoic",
            Self::Api => "api",
            Self::Web => "web",
        }
    }
}

impl Provider {
    pub(crate) async fn serve(
        Installation { program, settings: common, owner, .. }: Installation,
        settings: Settings,
    ) -> Result<()> {
        settings.check_complete()?;
        let service = Service::open(program, common, owner).await?;
        let provider =
            Arc::new(Self { settings, reception: Reception::start(service.clone()), service: service.clone() });

        let raoic = Listener {
            name: "raoic",
            address: provider.settings.listen.raoic,
            tls: Some(tls::server_for_offices(service.seal.clone(), service.trust.trust().clone())?),
            proxies: Vec::new(),
            router: receiving::raoic::router(provider.clone()),
        };
        // The API comes last, so that whoever waits for its /healthz finds the others listening.
        let listeners = [Some(raoic), pages::listener(&provider)?, Some(api::listener(&provider)?)];
        service.tasks.repeat("erasing expired tokens", Duration::from_secs(30), &service, |service| async move {
            expiry::erase_expired(&service.store).await?;
            pages::forget_old_journeys(&service.store).await
        });
        service.serve(listeners.into_iter().flatten().collect(), Duration::from_secs(15)).await
    }

    /// Demands what accepting a token needs.
    pub(crate) async fn check_ready(&self) -> Result<()> {
        self.service.trust.check_current()?;
        self.service.check_database().await
    }
}
