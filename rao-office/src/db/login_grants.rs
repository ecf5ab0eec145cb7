// SPDX-License-Identifier: Apache-2.0
//! The `login_grants` table: the federation's access tokens, kept until they are revoked.
//!
//! A row has the same id as its session. It is due for revocation as soon as that session is
//! deleted, for any reason.

use anyhow::Result;
use rao_login::Grant;
use rao_service::Secret;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Store, Table, WriteTransaction};
use serde::{Deserialize, Serialize};

use super::sessions;

pub(super) const TABLE: Table = Table {
    name: "login_grants",
    key: "id",
    encrypted: &[CONTENT.1],
};
const CONTENT: Column = Column("login_grants", "content");

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredGrant {
    pub(crate) grant: Grant,
    /// The sequence number of the register entry that holds the messages which granted the token.
    pub(crate) given_in: Option<i64>,
}

pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    session: &Secret,
    grant: &StoredGrant,
) -> Result<()> {
    let id = sessions::id_of(write.store(), session);
    let insert = Sql::new("INSERT INTO login_grants (id, next_try_at, content) VALUES (?, 0, ?)")
        .bind(id)
        .bind(write.encrypt_json(CONTENT, id, grant)?);
    write.defer(insert);
    Ok(())
}

/// Claims one grant whose session no longer exists. No other caller can claim it for a minute.
pub(crate) async fn claim_due(store: &Store) -> Result<Option<(BlindIndex, StoredGrant)>> {
    let now = clock::now();
    let query = "SELECT id, content FROM login_grants WHERE next_try_at <= ? AND id NOT IN (SELECT id \
         FROM sessions) LIMIT 1";
    let Some(row) = store
        .database()
        .fetch_optional(Sql::new(query).bind(now))
        .await?
    else {
        return Ok(None);
    };
    let (id, mut write) = (row.get::<BlindIndex>("id")?, store.write().await?);
    let claim =
        Sql::new("UPDATE login_grants SET next_try_at = ? WHERE id = ? AND next_try_at <= ?");
    let is_ours = write
        .execute(claim.bind(now + MINUTE).bind(id).bind(now))
        .await?
        == 1;
    write.commit().await?;
    is_ours
        .then(|| Ok((id, store.decrypt_json(CONTENT, id, row.get("content")?)?)))
        .transpose()
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: BlindIndex) {
    write.defer(Sql::new("DELETE FROM login_grants WHERE id = ?").bind(id));
}

/// Brings forward the attempts that were planned under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(Column("login_grants", "next_try_at"), MINUTE, 0);
}
