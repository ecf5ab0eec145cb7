// SPDX-License-Identifier: Apache-2.0
//! The `redemptions` table: one row for each time that a passphrase opened a token.

use anyhow::Result;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{BlindIndex, Column, Executor, Store, Table, WriteTransaction};
use rao_token::UnixTime;
use uuid::Uuid;

use super::tokens::StoredToken;
use crate::domain::evidence::Redemption;
use crate::domain::token::RETENTION_AFTER_EXPIRY;

pub(super) const TABLE: Table = Table {
    name: "redemptions",
    key: "id",
    encrypted: &[RECORD.1],
};
const RECORD: Column = Column("redemptions", "record");
const SELECT: &str = "SELECT id, person, token, content, record FROM redemptions";

#[derive(Debug, Clone)]
pub(crate) struct StoredRedemption {
    pub(crate) id: String,
    pub(crate) person: BlindIndex,
    /// The id of the token's row, which is a keyed hash of its (`iss`, `sub`).
    pub(crate) token: BlindIndex,
    /// The content hash of the token that was opened.
    pub(crate) content: BlindIndex,
    /// Encrypted under the keyring.
    record: Vec<u8>,
}

impl StoredRedemption {
    pub(crate) fn decrypt(&self, store: &Store) -> Result<Redemption> {
        store.decrypt_json(RECORD, &self.id, &self.record)
    }
}

/// Inserts a redemption, which is kept for as long as the row of `token`.
pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    token: &StoredToken,
    content: BlindIndex,
    redemption: &Redemption,
) -> Result<()> {
    let id = redemption
        .id
        .clone()
        .unwrap_or_else(|| Uuid::new_v4().to_string());
    let record = write.encrypt_json(RECORD, &id, redemption)?;
    let kept_until: UnixTime = token.expires_at + RETENTION_AFTER_EXPIRY;
    let insert = Sql::new(
        "INSERT INTO redemptions (id, person, token, content, kept_until, record)
         VALUES (?, ?, ?, ?, ?, ?)",
    )
    .bind(id)
    .bind(token.person);
    write.defer(
        insert
            .bind(token.id)
            .bind(content)
            .bind(kept_until)
            .bind(record),
    );
    Ok(())
}

pub(crate) fn update(
    write: &mut WriteTransaction<'_>,
    id: &str,
    redemption: &Redemption,
) -> Result<()> {
    let record = write.encrypt_json(RECORD, id, redemption)?;
    write.defer(
        Sql::new("UPDATE redemptions SET record = ? WHERE id = ?")
            .bind(record)
            .bind(id),
    );
    Ok(())
}

pub(crate) async fn find_by_id(
    mut executor: impl Executor,
    id: &str,
) -> Result<Option<StoredRedemption>> {
    executor
        .fetch_all(Sql::new(SELECT).push(" WHERE id = ?").bind(id))
        .await?
        .first()
        .map(from_row)
        .transpose()
}

pub(crate) async fn find_by_person(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
) -> Result<Vec<StoredRedemption>> {
    write
        .fetch_all(Sql::new(SELECT).push(" WHERE person = ?").bind(person))
        .await?
        .iter()
        .map(from_row)
        .collect()
}

/// Returns whether the person has a redemption of this content.
pub(crate) async fn exists_for_content(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
    content: BlindIndex,
) -> Result<bool> {
    let query = Sql::new("SELECT 1 FROM redemptions WHERE person = ? AND content = ? LIMIT 1");
    Ok(write
        .fetch_optional(query.bind(person).bind(content))
        .await?
        .is_some())
}

/// Returns a batch of the redemptions whose `kept_until` has passed.
pub(crate) async fn find_expired(
    write: &mut WriteTransaction<'_>,
) -> Result<Vec<StoredRedemption>> {
    let query = Sql::new(SELECT)
        .push(" WHERE kept_until <= ? LIMIT 200")
        .bind(write.now());
    write.fetch_all(query).await?.iter().map(from_row).collect()
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM redemptions WHERE id = ?").bind(id));
}

fn from_row(row: &NamedRow) -> Result<StoredRedemption> {
    let record = row.get::<&[u8]>("record")?.to_vec();
    Ok(StoredRedemption {
        id: row.get("id")?,
        person: row.get("person")?,
        token: row.get("token")?,
        content: row.get("content")?,
        record,
    })
}
