//! The `evidence` table: the tokens that current and ended identities are based on.

use anyhow::Result;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{BlindIndex, Column, Executor, Store, Table, WriteTransaction};
use rao_token::UnixTime;
use uuid::Uuid;

use crate::domain::evidence::Evidence;

pub(super) const TABLE: Table = Table {
    name: "evidence",
    key: "id",
    encrypted: &[RECORD.1],
};
const RECORD: Column = Column("evidence", "record");
const SELECT: &str = "SELECT id, record FROM evidence";

pub(crate) struct StoredEvidence {
    pub(crate) id: String,
    /// Encrypted under the keyring.
    record: Vec<u8>,
}

impl StoredEvidence {
    pub(crate) fn decrypt(&self, store: &Store) -> Result<Evidence> {
        store.decrypt_json(RECORD, &self.id, &self.record)
    }
}

pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
    evidence: &Evidence,
) -> Result<()> {
    let id = Uuid::new_v4().to_string();
    let record = write.encrypt_json(RECORD, &id, evidence)?;
    let insert =
        Sql::new("INSERT INTO evidence (id, person, ended_at, record) VALUES (?, ?, ?, ?)")
            .bind(id)
            .bind(person);
    write.defer(insert.bind(evidence.ended_at).bind(record));
    Ok(())
}

pub(crate) fn update(
    write: &mut WriteTransaction<'_>,
    id: &str,
    evidence: &Evidence,
) -> Result<()> {
    let record = write.encrypt_json(RECORD, id, evidence)?;
    let update = Sql::new("UPDATE evidence SET ended_at = ?, record = ? WHERE id = ?");
    write.defer(update.bind(evidence.ended_at).bind(record).bind(id));
    Ok(())
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM evidence WHERE id = ?").bind(id));
}

pub(crate) async fn find_by_person(
    executor: impl Executor,
    person: BlindIndex,
) -> Result<Vec<StoredEvidence>> {
    fetch_rows(
        executor,
        Sql::new(SELECT).push(" WHERE person = ?").bind(person),
    )
    .await
}

/// Returns the next page of rows after `id` (keyset pagination). The page is empty at the end.
pub(crate) async fn page_after(store: &Store, id: &str) -> Result<Vec<StoredEvidence>> {
    fetch_rows(
        store,
        Sql::new(SELECT)
            .push(" WHERE id > ? ORDER BY id LIMIT 500")
            .bind(id),
    )
    .await
}

/// Returns a batch of the rows whose unencrypted `ended_at` column is before `cutoff`.
pub(crate) async fn find_ended_before(
    write: &mut WriteTransaction<'_>,
    cutoff: UnixTime,
) -> Result<Vec<StoredEvidence>> {
    fetch_rows(
        write,
        Sql::new(SELECT)
            .push(" WHERE ended_at < ? LIMIT 500")
            .bind(cutoff),
    )
    .await
}

async fn fetch_rows(mut executor: impl Executor, query: Sql) -> Result<Vec<StoredEvidence>> {
    let read = |row: &NamedRow| {
        Ok(StoredEvidence {
            id: row.get("id")?,
            record: row.get::<&[u8]>("record")?.to_vec(),
        })
    };
    executor.fetch_all(query).await?.iter().map(read).collect()
}
