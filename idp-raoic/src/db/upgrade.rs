// SPDX-License-Identifier: Apache-2.0
//! The `upgrade` table: how much of the register written by release 0.1.0 has been scanned for
//! evidence.

use anyhow::Result;
use rao_service::database::Sql;
use rao_service::store::{Store, Table, WriteTransaction};

pub(super) const TABLE: Table = Table {
    name: "upgrade",
    key: "id",
    encrypted: &[],
};

#[derive(Debug, Clone, Copy)]
pub(crate) struct UpgradeProgress {
    pub(crate) read_through: i64,
    pub(crate) last_entry: i64,
}

/// Returns the progress of the upgrade, or `None` once it is done.
pub(crate) async fn find_progress(store: &Store) -> Result<Option<UpgradeProgress>> {
    let row = store
        .database()
        .fetch_optional(Sql::new("SELECT read_through, last_entry FROM upgrade"))
        .await?;
    row.map(|row| {
        Ok(UpgradeProgress {
            read_through: row.get("read_through")?,
            last_entry: row.get("last_entry")?,
        })
    })
    .transpose()
}

/// Moves the progress to `read_through`, or deletes it after the last entry. This is a
/// compare-and-swap: it returns false if another process has already moved on from `from`.
pub(crate) async fn advance(
    write: &mut WriteTransaction<'_>,
    from: UpgradeProgress,
    read_through: i64,
) -> Result<bool> {
    let change = if read_through < from.last_entry {
        Sql::new("UPDATE upgrade SET read_through = ?").bind(read_through)
    } else {
        Sql::new("DELETE FROM upgrade")
    };
    Ok(write
        .execute(
            change
                .push(" WHERE read_through = ?")
                .bind(from.read_through),
        )
        .await?
        == 1)
}
