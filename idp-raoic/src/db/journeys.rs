//! The `journeys` table. A journey is found by its browser's cookie, and at the end by its
//! hand-over code. Journeys are in the database so that any replica can serve the next page.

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

/// Inserts or updates the browser's journey, and restarts its idle timeout. This invalidates any
/// earlier hand-over code.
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

pub(crate) fn set_handover_code(
    write: &mut WriteTransaction<'_>,
    browser: &Secret,
    code: &Secret,
    expires_at: UnixTime,
) {
    let store = write.store();
    let update = Sql::new("UPDATE journeys SET code = ?, code_expires_at = ? WHERE id = ?");
    write.defer(
        update
            .bind(code_id(store, code.expose()))
            .bind(expires_at)
            .bind(journey_id(store, browser)),
    );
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

/// Keeps `code` valid until its journey expires.
pub(crate) fn extend_handover_code(write: &mut WriteTransaction<'_>, code: &str) {
    let code = code_id(write.store(), code);
    write.defer(
        Sql::new("UPDATE journeys SET code_expires_at = expires_at WHERE code = ?").bind(code),
    );
}

pub(crate) fn delete_by_code(write: &mut WriteTransaction<'_>, code: &str) {
    let code = code_id(write.store(), code);
    write.defer(Sql::new("DELETE FROM journeys WHERE code = ?").bind(code));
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
