// SPDX-License-Identifier: Apache-2.0
//! The `login_steps` table: the state of single sign-on logins in progress.
//!
//! A row's id is a keyed hash that includes the browser's cookie, so no other browser can continue
//! the login.

use anyhow::Result;
use rao_service::Secret;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Executor, Store, Table, WriteTransaction};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::domain::labels;

pub(super) const TABLE: Table = Table {
    name: "login_steps",
    key: "id",
    encrypted: &[CONTENT.1],
};
const CONTENT: Column = Column("login_steps", "content");
const TTL_SECONDS: i64 = 15 * MINUTE;

pub(crate) fn id_of(store: &Store, browser: &Secret, step: &str) -> BlindIndex {
    store.blind_index(labels::LOGIN_STEP, format!("{} {step}", browser.expose()))
}

pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    id: BlindIndex,
    content: &impl Serialize,
) -> Result<()> {
    let insert = Sql::new("INSERT INTO login_steps (id, expires_at, content) VALUES (?, ?, ?)")
        .bind(id)
        .bind(write.now() + TTL_SECONDS);
    let insert = insert.bind(write.encrypt_json(CONTENT, id, content)?);
    write.defer(insert);
    Ok(())
}

pub(crate) async fn find<Content: DeserializeOwned>(
    mut executor: impl Executor,
    id: BlindIndex,
) -> Result<Option<Content>> {
    let query = Sql::new("SELECT content FROM login_steps WHERE id = ? AND expires_at > ?")
        .bind(id)
        .bind(clock::now());
    executor
        .fetch_all(query)
        .await?
        .pop()
        .map(|row| {
            executor
                .store()
                .decrypt_json(CONTENT, id, row.get("content")?)
        })
        .transpose()
}

/// Deletes a step. Returns `false` if another request deleted it first.
pub(crate) async fn delete(write: &mut WriteTransaction<'_>, id: BlindIndex) -> Result<bool> {
    Ok(write
        .execute(Sql::new("DELETE FROM login_steps WHERE id = ?").bind(id))
        .await?
        == 1)
}

pub(crate) fn delete_all(write: &mut WriteTransaction<'_>) {
    write.defer(Sql::new("DELETE FROM login_steps"));
}

/// Shortens the lifetimes that were written under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(Column("login_steps", "expires_at"), TTL_SECONDS, 0);
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let now = write.now();
    write.defer(Sql::new("DELETE FROM login_steps WHERE expires_at <= ?").bind(now));
}
