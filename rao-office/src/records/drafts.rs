//! Identifications between the form and the seal.

use anyhow::Result;
use rao_service::clock::{self, HOUR};
use rao_service::database::Sql;
use rao_service::store::{Column, Lookup, Store, Table, Write};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) const TABLE: Table = Table { name: "drafts", key: "id", encrypted: &[CONTENT.1] };
const CONTENT: Column = Column("drafts", "content");
const KEPT_SECONDS: i64 = 2 * HOUR;

pub(crate) struct StoredDraft<Content> {
    pub(crate) operator: Lookup,
    pub(crate) content: Content,
}

pub(crate) async fn find<Content: DeserializeOwned>(store: &Store, id: &str) -> Result<Option<StoredDraft<Content>>> {
    let query = Sql::new("SELECT operator, content FROM drafts WHERE id = ? AND expires_at > ?");
    let Some(row) = store.database().row(query.bind(id).bind(clock::now())).await? else { return Ok(None) };
    Ok(Some(StoredDraft { operator: row.get(0)?, content: store.decrypt_json(CONTENT, id, row.get(1)?)? }))
}

/// Does nothing if the id is a request's by now, or another operator's draft's.
pub(crate) fn save(write: &mut Write<'_>, id: &str, operator: Lookup, content: &impl Serialize) -> Result<()> {
    let upsert = Sql::new(
        "INSERT INTO drafts SELECT ?, ?, ?, ? WHERE NOT EXISTS (SELECT 1 FROM requests WHERE id = ?)
         ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, content = excluded.content
         WHERE drafts.operator = excluded.operator",
    );
    let content = write.encrypt_json(CONTENT, id, content)?;
    let upsert = upsert.bind(id).bind(operator).bind(write.now() + KEPT_SECONDS).bind(content).bind(id);
    write.defer(upsert);
    Ok(())
}

pub(crate) fn delete(write: &mut Write<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM drafts WHERE id = ?").bind(id));
}

pub(crate) fn delete_expired(write: &mut Write<'_>) {
    let now = write.now();
    write.defer(Sql::new("DELETE FROM drafts WHERE expires_at <= ?").bind(now));
}
