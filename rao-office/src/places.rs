//! The office's table of places: the built-in one, with the latest import over it.

use std::sync::{Arc, PoisonError, RwLock};

use anyhow::Result;
use rao_places::{Place, Places};
use rao_service::database::Sql;
use rao_service::register::Entry;
use rao_service::store::Store;

/// The table in use, with the number of the import that it holds.
pub(crate) struct PlaceKeeper(RwLock<(i64, Option<Arc<Places>>)>);

impl PlaceKeeper {
    pub(crate) async fn load(store: &Store) -> Result<Self> {
        let keeper = Self(RwLock::default());
        keeper.refresh(store).await.map(|()| keeper)
    }

    pub(crate) fn current(&self) -> Arc<Places> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).1.clone().unwrap_or_else(Places::built_in)
    }

    /// Takes up an import that another process made.
    pub(crate) async fn refresh(&self, store: &Store) -> Result<()> {
        let held = self.0.read().unwrap_or_else(PoisonError::into_inner).0;
        if let Some(row) =
            store.database().row(Sql::new("SELECT id, places FROM place_imports WHERE id > ?").bind(held)).await?
        {
            let places = Places::built_in().overlaid(serde_json::from_str(row.get(1)?)?);
            *self.0.write().unwrap_or_else(PoisonError::into_inner) = (row.get(0)?, Some(Arc::new(places)));
        }
        Ok(())
    }
}

/// Stores an archive in place of any earlier import.
pub(crate) async fn import(store: &Store, places: &[Place]) -> Result<()> {
    let (json, mut write) = (serde_json::to_string(places)?, store.write().await?);
    let id = write.record(Entry::new("places-imported").with("periods", places.len()))?;
    write.execute(Sql::new("DELETE FROM place_imports")).await?;
    write.execute(Sql::new("INSERT INTO place_imports VALUES (?, ?)").bind(id).bind(json)).await?;
    write.commit().await
}
