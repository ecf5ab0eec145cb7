// SPDX-License-Identifier: Apache-2.0
//! The `access_tokens` table: what the userinfo endpoint answers for each access token.

use anyhow::Result;
use rao_service::Secret;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Store, Table, WriteTransaction};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::domain::labels;

pub(super) const TABLE: Table = Table {
    name: "access_tokens",
    key: "id",
    encrypted: &[CONTENT.1],
};
const CONTENT: Column = Column("access_tokens", "content");
pub(crate) const LIFETIME_SECONDS: i64 = 5 * MINUTE;

#[derive(Serialize, Deserialize)]
pub(crate) struct Grant {
    pub(crate) client_id: String,
    pub(crate) claims: Value,
    /// The office's token that the claims come from. Its seal is checked again at each use.
    pub(crate) token: String,
}

/// Stores a new access token for the hand-over code `code`, and returns it.
pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    code: &str,
    person: BlindIndex,
    grant: &Grant,
) -> Result<Secret> {
    let (store, access_token) = (write.store(), Secret::generate());
    let id = store.blind_index(labels::ACCESS_TOKEN, access_token.expose());
    let insert = Sql::new(
        "INSERT INTO access_tokens (id, code, person, expires_at, content) VALUES (?, ?, ?, ?, ?)",
    )
    .bind(id)
    .bind(store.blind_index(labels::HANDOVER_CODE, code))
    .bind(person)
    .bind(write.now() + LIFETIME_SECONDS)
    .bind(write.encrypt_json(CONTENT, id, grant)?);
    write.defer(insert);
    Ok(access_token)
}

/// Returns the grant of an unexpired access token. One that was issued under a clock that was ahead counts
/// as expired.
pub(crate) async fn find(store: &Store, access_token: &str) -> Result<Option<Grant>> {
    let (id, now) = (
        store.blind_index(labels::ACCESS_TOKEN, access_token),
        clock::now(),
    );
    let query = Sql::new(
        "SELECT content FROM access_tokens WHERE id = ? AND expires_at > ? AND expires_at <= ?",
    )
    .bind(id)
    .bind(now)
    .bind(clock::latest_end(now, LIFETIME_SECONDS));
    let row = store.database().fetch_optional(query).await?;
    row.map(|row| store.decrypt_json(CONTENT, id, row.get("content")?))
        .transpose()
}

pub(crate) fn delete_by_code(write: &mut WriteTransaction<'_>, code: &str) {
    let code = write.store().blind_index(labels::HANDOVER_CODE, code);
    write.defer(Sql::new("DELETE FROM access_tokens WHERE code = ?").bind(code));
}

pub(crate) fn delete_by_person(write: &mut WriteTransaction<'_>, person: BlindIndex) {
    write.defer(Sql::new("DELETE FROM access_tokens WHERE person = ?").bind(person));
}

pub(crate) fn delete_all(write: &mut WriteTransaction<'_>) {
    write.defer(Sql::new("DELETE FROM access_tokens"));
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let now = write.now();
    let delete = Sql::new("DELETE FROM access_tokens WHERE expires_at <= ? OR expires_at > ?");
    write.defer(
        delete
            .bind(now)
            .bind(clock::latest_end(now, LIFETIME_SECONDS)),
    );
}
