// SPDX-License-Identifier: Apache-2.0
//! The `imported` table: which identifications from other software are already in the register.

use std::collections::HashSet;

use anyhow::Result;
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Store, Table, WriteTransaction};

use crate::domain::labels;

pub(super) const TABLE: Table = Table {
    name: "imported",
    key: "id",
    encrypted: &[],
};

pub(crate) fn id_of(store: &Store, external_id: &str) -> BlindIndex {
    store.blind_index(labels::IMPORTED, external_id)
}

pub(crate) async fn all(store: &Store) -> Result<HashSet<BlindIndex>> {
    store
        .database()
        .fetch_all(Sql::new("SELECT id FROM imported"))
        .await?
        .iter()
        .map(|row| row.get("id"))
        .collect()
}

/// Marks an identification as imported. Returns `false` if it was already marked.
pub(crate) async fn insert(write: &mut WriteTransaction<'_>, id: BlindIndex) -> Result<bool> {
    Ok(write
        .execute(Sql::new("INSERT INTO imported (id) VALUES (?) ON CONFLICT DO NOTHING").bind(id))
        .await?
        == 1)
}

pub(crate) async fn has_any(store: &Store) -> Result<bool> {
    let query = Sql::new("SELECT 1 FROM imported LIMIT 1");
    Ok(store.database().fetch_optional(query).await?.is_some())
}
