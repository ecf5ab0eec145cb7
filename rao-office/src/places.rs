//! Keeping the table of places up to date.

use std::sync::Arc;

use anyhow::Result;
use rao_places::{Place, Places};
use rao_service::register::Entry;
use rao_service::store::Store;

use crate::records::place_imports;

/// The built-in table, with the latest import over it.
pub(crate) async fn current(store: &Store) -> Result<Arc<Places>> {
    Ok(place_imports::after(store, 0)
        .await?
        .map_or_else(Places::built_in, |import| import.places))
}

/// Stores an archive in place of any earlier import.
pub(crate) async fn import(store: &Store, places: &[Place]) -> Result<()> {
    let mut write = store.write().await?;
    let id = write.record(Entry::new("places-imported").with("periods", places.len()))?;
    place_imports::replace(&mut write, id, places)?;
    write.commit().await
}
