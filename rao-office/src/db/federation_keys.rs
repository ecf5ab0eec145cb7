// SPDX-License-Identifier: Apache-2.0
//! The `federation_keys` table: the office's private keys for the SPID/CIE federation.

use anyhow::Result;
use rao_login::Keys;
use rao_service::database::Sql;
use rao_service::store::{Column, Store, Table, WriteTransaction};

pub(super) const TABLE: Table = Table {
    name: "federation_keys",
    key: "id",
    encrypted: &[CONTENT.1],
};
const CONTENT: Column = Column("federation_keys", "content");
const ROW_ID: i64 = 1;

/// Returns the revision number, which starts at 1, and the keys.
pub(crate) async fn find(store: &Store) -> Result<Option<(i64, Keys)>> {
    let row = store
        .database()
        .fetch_optional(Sql::new("SELECT revision, content FROM federation_keys"))
        .await?;
    row.map(|row| {
        Ok((
            row.get("revision")?,
            store.decrypt_json(CONTENT, ROW_ID, row.get("content")?)?,
        ))
    })
    .transpose()
}

/// Saves the keys with optimistic locking. Returns `false` if another process has changed them
/// since `revision` was read.
pub(crate) async fn save(
    write: &mut WriteTransaction<'_>,
    revision: i64,
    keys: &Keys,
) -> Result<bool> {
    let upsert = Sql::new(
        "INSERT INTO federation_keys (id, revision, content) VALUES (?, ?, ?) ON CONFLICT (id)
         DO UPDATE SET revision = excluded.revision, content = excluded.content WHERE federation_keys.revision = ?",
    );
    let upsert = upsert
        .bind(ROW_ID)
        .bind(revision + 1)
        .bind(write.encrypt_json(CONTENT, ROW_ID, keys)?);
    Ok(write.execute(upsert.bind(revision)).await? == 1)
}
