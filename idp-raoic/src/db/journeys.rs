// SPDX-License-Identifier: Apache-2.0
//! The `journeys` table. Journeys are in the database so that any replica can serve the next page.
//!
//! A browser's journey is found by its cookie. Each hand-over code has a row of its own, with a copy of
//! the journey, so that neither a second code nor another tab changes what the code stands for.

use anyhow::Result;
use rao_service::Secret;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Store, Table, WriteTransaction};
use rao_token::UnixTime;

use crate::domain::journey::Journey;
use crate::domain::labels;

pub(super) const TABLE: Table = Table {
    name: "journeys",
    key: "id",
    encrypted: &[PROGRESS.1],
};
const PROGRESS: Column = Column("journeys", "progress");
const IDLE_TIMEOUT_SECONDS: i64 = 30 * MINUTE;

pub(crate) async fn find(store: &Store, browser: &Secret) -> Result<Option<Journey>> {
    let id = journey_id(store, browser);
    let query = Sql::new("SELECT progress FROM journeys WHERE id = ? AND expires_at > ?")
        .bind(id)
        .bind(clock::now());
    store
        .database()
        .fetch_optional(query)
        .await?
        .map(|row| store.decrypt_json(PROGRESS, id, row.get("progress")?))
        .transpose()
}

/// Inserts or updates the browser's journey, and restarts its idle timeout. Release 0.2.0 kept the
/// hand-over code in this row, so `code` is cleared.
pub(crate) fn save(
    write: &mut WriteTransaction<'_>,
    browser: &Secret,
    journey: &Journey,
) -> Result<()> {
    let id = journey_id(write.store(), browser);
    let upsert = Sql::new(
        "INSERT INTO journeys (id, expires_at, progress) VALUES (?, ?, ?)
         ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, progress = excluded.progress, code = NULL",
    );
    let upsert = upsert
        .bind(id)
        .bind(write.now() + IDLE_TIMEOUT_SECONDS)
        .bind(write.encrypt_json(PROGRESS, id, journey)?);
    write.defer(upsert);
    Ok(())
}

/// Restarts the idle timeout of the browser's journey. It writes at most once a minute, so that
/// repeated requests do not take the write lock.
pub(crate) async fn keep_alive(store: &Store, browser: &Secret) -> Result<()> {
    let (id, expires_at) = (
        journey_id(store, browser),
        clock::now() + IDLE_TIMEOUT_SECONDS,
    );
    let is_due = Sql::new("SELECT 1 FROM journeys WHERE id = ? AND expires_at <= ?");
    let is_due = is_due.bind(id).bind(expires_at - MINUTE);
    if store.database().fetch_optional(is_due).await?.is_none() {
        return Ok(());
    }
    let mut write = store.write().await?;
    let update = Sql::new("UPDATE journeys SET expires_at = ? WHERE id = ?");
    write.defer(update.bind(expires_at).bind(id));
    write.commit().await
}

pub(crate) fn insert_handover_code(
    write: &mut WriteTransaction<'_>,
    journey: &Journey,
    code: &Secret,
    code_expires_at: UnixTime,
) -> Result<()> {
    let id = code_id(write.store(), code.expose());
    let insert = Sql::new(
        "INSERT INTO journeys (id, expires_at, code, code_expires_at, progress) VALUES (?, ?, ?, ?, ?)",
    )
    .bind(id)
    .bind(write.now() + IDLE_TIMEOUT_SECONDS)
    .bind(id)
    .bind(code_expires_at)
    .bind(write.encrypt_json(PROGRESS, id, journey)?);
    write.defer(insert);
    Ok(())
}

/// Returns the journey with this hand-over code, unless the code has expired.
pub(crate) async fn find_by_code(
    write: &mut WriteTransaction<'_>,
    code: &str,
) -> Result<Option<Journey>> {
    let store = write.store();
    let query =
        Sql::new("SELECT id, progress FROM journeys WHERE code = ? AND code_expires_at > ?");
    let query = query.bind(code_id(store, code)).bind(write.now());
    write
        .fetch_optional(query)
        .await?
        .map(|row| store.decrypt_json(PROGRESS, row.get::<BlindIndex>("id")?, row.get("progress")?))
        .transpose()
}

/// Keeps `code` valid until its row expires.
pub(crate) fn extend_handover_code(write: &mut WriteTransaction<'_>, code: &str) {
    let code = code_id(write.store(), code);
    write.defer(
        Sql::new("UPDATE journeys SET code_expires_at = expires_at WHERE code = ?").bind(code),
    );
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, browser: &Secret) {
    let id = journey_id(write.store(), browser);
    write.defer(Sql::new("DELETE FROM journeys WHERE id = ?").bind(id));
}

pub(crate) fn delete_by_code(write: &mut WriteTransaction<'_>, code: &str) {
    let code = code_id(write.store(), code);
    write.defer(Sql::new("DELETE FROM journeys WHERE code = ?").bind(code));
}

pub(crate) fn delete_all(write: &mut WriteTransaction<'_>) {
    write.defer(Sql::new("DELETE FROM journeys"));
}

/// Shortens the lifetimes that were written under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(Column("journeys", "expires_at"), IDLE_TIMEOUT_SECONDS, 0);
    // The code is dropped, because its own short lifetime has probably passed.
    let latest = clock::latest_end(write.now(), IDLE_TIMEOUT_SECONDS);
    write.defer(
        Sql::new("UPDATE journeys SET code_expires_at = 0 WHERE code_expires_at > ?").bind(latest),
    );
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let now = write.now();
    write.defer(Sql::new("DELETE FROM journeys WHERE expires_at <= ?").bind(now));
}

fn journey_id(store: &Store, browser: &Secret) -> BlindIndex {
    store.blind_index(labels::JOURNEY, browser.expose())
}

fn code_id(store: &Store, code: &str) -> BlindIndex {
    store.blind_index(labels::HANDOVER_CODE, code)
}
