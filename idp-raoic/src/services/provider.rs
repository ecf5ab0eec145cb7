//! The state that all the IdP's use cases share.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use rao_places::Places;
use rao_service::Service;
use rao_service::commands::{Applicant, Installation};
use rao_service::seal::Owner;
use rao_service::store::Store;
use rao_token::{Role, Trust};
use tokio::sync::OnceCell;

use crate::db::PROGRAM;
use crate::settings::Settings;

/// An identity provider's settings, with its opened database, seal and trust store.
pub(crate) struct Provider {
    pub(crate) settings: Settings,
    pub(crate) service: Arc<Service>,
    places: OnceCell<Arc<Places>>,
}

/// The whole content of a settings file.
pub(crate) struct ProviderConfig {
    pub(crate) installation: Installation,
    pub(crate) settings: Settings,
}

impl ProviderConfig {
    pub(crate) fn load(file: &Path) -> Result<Self> {
        let (common, settings): (_, Settings) = rao_service::settings::load(file, PROGRAM.name)?;
        settings.validate()?;
        let entity_id = Some(settings.entity_id.clone()).filter(|id| !id.is_empty());
        let installation = Installation {
            program: &PROGRAM,
            settings: common,
            owner: Owner {
                role: Role::Provider,
                office_code: None,
            },
            applicant: Applicant {
                entity_id,
                ..Applicant::default()
            },
        };
        Ok(Self {
            installation,
            settings,
        })
    }
}

impl Provider {
    pub(crate) async fn open(
        ProviderConfig {
            installation,
            settings,
        }: ProviderConfig,
    ) -> Result<Arc<Self>> {
        settings.check_complete()?;
        let service = Service::open(
            installation.program,
            installation.settings,
            installation.owner,
        )
        .await?;
        Ok(Arc::new(Self {
            settings,
            service,
            places: OnceCell::new(),
        }))
    }

    pub(crate) fn store(&self) -> &Store {
        &self.service.store
    }

    pub(crate) fn trust(&self) -> &Trust {
        self.service.trust.trust()
    }

    /// Returns the table of places. The first call loads it on a blocking thread, because loading
    /// is slow and must not delay the offices' requests.
    pub(crate) async fn places(&self) -> Result<Arc<Places>> {
        Ok(self
            .places
            .get_or_try_init(|| tokio::task::spawn_blocking(Places::built_in))
            .await?
            .clone())
    }
}
