// SPDX-License-Identifier: Apache-2.0
//! The `drafts` table: identification forms that are not sealed yet.

use anyhow::Result;
use rao_service::clock::{self, HOUR};
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{BlindIndex, Column, Executor, Store, Table, WriteTransaction};
use rao_token::UnixTime;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) const TABLE: Table = Table {
    name: "drafts",
    key: "id",
    encrypted: &[CONTENT.1],
};
const CONTENT: Column = Column("drafts", "content");
const TTL_SECONDS: i64 = 2 * HOUR;
const SELECT: &str = "SELECT id, operator, expires_at, content FROM drafts WHERE expires_at > ?";

pub(crate) struct StoredDraft<Content> {
    pub(crate) id: String,
    pub(crate) operator: BlindIndex,
    pub(crate) saved_at: UnixTime,
    pub(crate) content: Content,
}

impl<Content> StoredDraft<Content> {
    pub(crate) fn expires_at(&self) -> UnixTime {
        self.saved_at + TTL_SECONDS
    }
}

pub(crate) async fn find<Content: DeserializeOwned>(
    mut executor: impl Executor,
    id: &str,
) -> Result<Option<StoredDraft<Content>>> {
    let row = executor
        .fetch_all(
            Sql::new(SELECT)
                .push(" AND id = ?")
                .bind(clock::now())
                .bind(id),
        )
        .await?
        .pop();
    row.map(|row| from_row(executor.store(), &row)).transpose()
}

/// Returns the operator's five latest unexpired drafts, newest first.
pub(crate) async fn list_by_operator<Content: DeserializeOwned>(
    store: &Store,
    operator: BlindIndex,
) -> Result<Vec<StoredDraft<Content>>> {
    let query = Sql::new(SELECT)
        .push(" AND operator = ? ORDER BY expires_at DESC LIMIT 5")
        .bind(clock::now());
    store
        .database()
        .fetch_all(query.bind(operator))
        .await?
        .iter()
        .map(|row| from_row(store, row))
        .collect()
}

/// Inserts or updates a draft. Does nothing if the id belongs to a request or to another operator's
/// draft.
pub(crate) fn save(
    write: &mut WriteTransaction<'_>,
    id: &str,
    operator: BlindIndex,
    content: &impl Serialize,
) -> Result<()> {
    let upsert = Sql::new(
        "INSERT INTO drafts (id, operator, expires_at, content)
         SELECT ?, ?, ?, ? WHERE NOT EXISTS (SELECT 1 FROM requests WHERE id = ?)
         ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, content = excluded.content
         WHERE drafts.operator = excluded.operator",
    );
    let content = write.encrypt_json(CONTENT, id, content)?;
    let upsert = upsert
        .bind(id)
        .bind(operator)
        .bind(write.now() + TTL_SECONDS)
        .bind(content)
        .bind(id);
    write.defer(upsert);
    Ok(())
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM drafts WHERE id = ?").bind(id));
}

pub(crate) fn delete_by_operator(write: &mut WriteTransaction<'_>, operator: BlindIndex) {
    write.defer(Sql::new("DELETE FROM drafts WHERE operator = ?").bind(operator));
}

/// Shortens the lifetimes that were written under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(Column("drafts", "expires_at"), TTL_SECONDS, clock::DAY);
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let now = write.now();
    write.defer(Sql::new("DELETE FROM drafts WHERE expires_at <= ?").bind(now));
}

fn from_row<Content: DeserializeOwned>(
    store: &Store,
    row: &NamedRow,
) -> Result<StoredDraft<Content>> {
    let id: String = row.get("id")?;
    let content = store.decrypt_json(CONTENT, &id, row.get("content")?)?;
    Ok(StoredDraft {
        id,
        operator: row.get("operator")?,
        saved_at: row.get::<i64>("expires_at")? - TTL_SECONDS,
        content,
    })
}
