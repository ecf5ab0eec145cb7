//! Imports and loads the table of places (comuni and states).

use std::sync::Arc;

use anyhow::Result;
use rao_places::{Place, Places};
use rao_service::register::Event;
use rao_service::store::Store;

use crate::db::place_imports;
use crate::domain::events::OfficeEvent;

/// Returns the built-in table of places, overlaid with the latest import.
pub(crate) async fn current(store: &Store) -> Result<Arc<Places>> {
    Ok(place_imports::find_newer_than(store, 0)
        .await?
        .map_or_else(Places::built_in, |import| import.places))
}

/// Stores an imported archive, replacing any earlier import, and records that in the register.
pub(crate) async fn import(store: &Store, places: &[Place]) -> Result<()> {
    let mut write = store.write().await?;
    let id = write.record(
        OfficeEvent::PlacesImported {
            periods: places.len(),
        }
        .entry(),
    )?;
    place_imports::replace(&mut write, id, places)?;
    write.commit().await
}
