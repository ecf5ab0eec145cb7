// SPDX-License-Identifier: Apache-2.0
//! The `place_imports` table: the latest import of the archive of comuni.

use std::sync::Arc;

use anyhow::Result;
use rao_places::{Place, Places};
use rao_service::database::Sql;
use rao_service::store::{Store, Table, WriteTransaction};

pub(super) const TABLE: Table = Table {
    name: "place_imports",
    key: "id",
    encrypted: &[],
};

#[derive(Clone)]
pub(crate) struct PlaceImport {
    pub(crate) id: i64,
    /// The built-in table of places with the imported ones applied on top.
    pub(crate) places: Arc<Places>,
}

/// Returns the stored import if its id is greater than `id`.
pub(crate) async fn find_newer_than(store: &Store, id: i64) -> Result<Option<PlaceImport>> {
    let query = Sql::new("SELECT id, places FROM place_imports WHERE id > ?").bind(id);
    let Some(row) = store.database().fetch_optional(query).await? else {
        return Ok(None);
    };
    let places = Places::built_in().overlaid(serde_json::from_str(row.get("places")?)?);
    Ok(Some(PlaceImport {
        id: row.get("id")?,
        places: Arc::new(places),
    }))
}

pub(crate) fn replace(write: &mut WriteTransaction<'_>, id: i64, places: &[Place]) -> Result<()> {
    write.defer(Sql::new("DELETE FROM place_imports"));
    write.defer(
        Sql::new("INSERT INTO place_imports (id, places) VALUES (?, ?)")
            .bind(id)
            .bind(serde_json::to_string(places)?),
    );
    Ok(())
}
