// SPDX-License-Identifier: Apache-2.0
//! Loads the office's settings and holds the state that all use cases share.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use anyhow::Result;
use rao_places::Places;
use rao_service::Service;
use rao_service::commands::{Applicant, Installation};
use rao_service::seal::Owner;
use rao_service::store::Store;
use rao_token::Role;

use crate::db::PROGRAM;
use crate::db::place_imports::{self, PlaceImport};
use crate::domain::recent_views::RecentViews;
use crate::settings::Settings;

/// The state that all use cases share: the settings, the service and the table of places.
pub(crate) struct Office {
    pub(crate) settings: Settings,
    pub(crate) service: Arc<Service>,
    imported_places: RwLock<Option<PlaceImport>>,
    recent_views: Mutex<RecentViews>,
}

/// The validated contents of a settings file.
pub(crate) struct OfficeConfig {
    pub(crate) installation: Installation,
    pub(crate) settings: Settings,
}

impl OfficeConfig {
    pub(crate) fn load(file: &Path) -> Result<Self> {
        let (common, settings): (_, Settings) = rao_service::settings::load(file, PROGRAM.name)?;
        settings.validate()?;
        let Settings { name, ipa_code, .. } = &settings;
        let applicant = Applicant {
            organization: Some(name.clone()).filter(|name| !name.is_empty()),
            organization_identifier: (!ipa_code.is_empty()).then(|| format!("PA:IT-{ipa_code}")),
            entity_id: None,
        };
        let owner = Owner {
            role: Role::Office,
            office_code: Some(ipa_code.clone()),
        };
        Ok(Self {
            installation: Installation {
                program: &PROGRAM,
                settings: common,
                owner,
                applicant,
            },
            settings,
        })
    }
}

impl Office {
    pub(crate) async fn open(
        OfficeConfig {
            installation,
            settings,
        }: OfficeConfig,
    ) -> Result<Arc<Self>> {
        settings.check_complete()?;
        let service = Service::open(
            installation.program,
            installation.settings,
            installation.owner,
        )
        .await?;
        Self::new(settings, service).await
    }

    /// Opens the office even if its seal cannot be loaded. It can then do everything except seal.
    pub(crate) async fn open_with_optional_seal(
        OfficeConfig {
            installation,
            settings,
        }: OfficeConfig,
    ) -> Result<Arc<Self>> {
        settings.check_complete()?;
        let Installation {
            program,
            settings: common,
            owner,
            ..
        } = installation;
        Self::new(
            settings,
            Service::open_with_optional_seal(program, common, owner).await?,
        )
        .await
    }

    async fn new(settings: Settings, service: Arc<Service>) -> Result<Arc<Self>> {
        let office = Self {
            settings,
            service,
            imported_places: RwLock::default(),
            recent_views: Mutex::default(),
        };
        office.refresh_places().await?;
        Ok(Arc::new(office))
    }

    pub(crate) fn store(&self) -> &Store {
        &self.service.store
    }

    /// Returns the built-in table of places, overlaid with the latest import.
    pub(crate) fn places(&self) -> Arc<Places> {
        self.cached_import()
            .map_or_else(Places::built_in, |import| import.places)
    }

    /// Loads a newer import of places, if another process has stored one.
    pub(crate) async fn refresh_places(&self) -> Result<()> {
        if let Some(import) = place_imports::find_newer_than(
            self.store(),
            self.cached_import().map_or(0, |cached| cached.id),
        )
        .await?
        {
            *self
                .imported_places
                .write()
                .unwrap_or_else(PoisonError::into_inner) = Some(import);
        }
        Ok(())
    }

    pub(crate) fn recent_views(&self) -> MutexGuard<'_, RecentViews> {
        self.recent_views
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn cached_import(&self) -> Option<PlaceImport> {
        self.imported_places
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}
