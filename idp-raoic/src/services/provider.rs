// SPDX-License-Identifier: Apache-2.0
//! The state that all the IdP's use cases share.

use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

use anyhow::Result;
use rao_places::Places;
use rao_service::Service;
use rao_service::commands::{Applicant, Installation};
use rao_service::seal::Owner;
use rao_service::store::Store;
use rao_token::{Issuer, Rejection, Role, Trust};
use tokio::sync::OnceCell;

use crate::db::PROGRAM;
use crate::settings::{Settings, SuspendedOffices};

/// An identity provider's settings, with its opened database, seal and trust store.
pub(crate) struct Provider {
    pub(crate) settings: Settings,
    pub(crate) service: Arc<Service>,
    places: OnceCell<Arc<Places>>,
    /// The list as it was last read from the settings file.
    suspended_offices: RwLock<SuspendedOffices>,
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
            suspended_offices: RwLock::new(settings.suspended_offices.clone()),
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

    /// Fails with code 3 if the office that `issuer` names is suspended.
    pub(crate) fn check_not_suspended(&self, issuer: &Issuer) -> Result<(), Rejection> {
        self.suspended_offices
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .check(issuer)
    }

    pub(crate) fn set_suspended_offices(&self, offices: &SuspendedOffices) {
        let mut known = self
            .suspended_offices
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        if *known != *offices {
            tracing::warn!(
                offices = offices.codes().join(" "),
                "the list of suspended offices has changed"
            );
            *known = offices.clone();
        }
        self.service
            .metrics
            .set("suspended_offices", &[], offices.codes().len() as i64);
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
