// SPDX-License-Identifier: Apache-2.0
//! The `sessions` table: operators' sessions, stored under a keyed hash of the cookie.
//!
//! Because sessions are in the database, each is valid on every replica and ends on all at once.

use anyhow::Result;
use rao_service::Secret;
use rao_service::clock::{self, HOUR, MINUTE};
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Store, Table, WriteTransaction};
use rao_token::UnixTime;

use super::operators;
use crate::domain::labels;
use crate::domain::operator::Operator;
use crate::domain::session::LoginMethod;

pub(super) const TABLE: Table = Table {
    name: "sessions",
    key: "id",
    encrypted: &[],
};

/// The absolute timeout: a session ends after this time even if it is in use.
const MAX_LIFETIME_SECONDS: i64 = 12 * HOUR;

pub(crate) struct Session {
    pub(crate) operator: Operator,
    pub(crate) seen_at: UnixTime,
    pub(crate) method: LoginMethod,
}

/// Creates a session and returns its cookie.
pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    operator: BlindIndex,
    method: LoginMethod,
) -> Secret {
    let cookie = Secret::generate();
    let insert = Sql::new(
        "INSERT INTO sessions (id, operator, started_at, seen_at, method)
         VALUES (?, ?, ?, ?, ?)",
    )
    .bind(id_of(write.store(), &cookie));
    let insert = insert
        .bind(operator)
        .bind(write.now())
        .bind(write.now())
        .bind(method.name());
    write.defer(insert);
    cookie
}

/// Returns the session for a cookie, unless it has ended.
pub(crate) async fn find(
    store: &Store,
    cookie: &Secret,
    idle_minutes: i64,
) -> Result<Option<Session>> {
    let now = clock::now();
    let query = Sql::new(operators::SELECT)
        .push(", seen_at, method FROM sessions JOIN operators ON operators.id = operator")
        .push(" WHERE sessions.id = ? AND seen_at > ? AND started_at > ?")
        .bind(id_of(store, cookie))
        .bind(now - idle_minutes * MINUTE)
        .bind(now - MAX_LIFETIME_SECONDS);
    let Some(row) = store.database().fetch_optional(query).await? else {
        return Ok(None);
    };
    Ok(Some(Session {
        operator: operators::from_row(store, &row)?,
        seen_at: row.get("seen_at")?,
        method: LoginMethod::from_name(row.get("method")?),
    }))
}

pub(crate) fn mark_seen(write: &mut WriteTransaction<'_>, cookie: &Secret) {
    let update = Sql::new("UPDATE sessions SET seen_at = ? WHERE id = ?").bind(write.now());
    let update = update.bind(id_of(write.store(), cookie));
    write.defer(update);
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, cookie: &Secret) {
    let id = id_of(write.store(), cookie);
    write.defer(Sql::new("DELETE FROM sessions WHERE id = ?").bind(id));
}

/// Ends all sessions of an operator except `kept`.
pub(crate) fn delete_by_operator(
    write: &mut WriteTransaction<'_>,
    operator: BlindIndex,
    kept: Option<&Secret>,
) {
    let mut delete = Sql::new("DELETE FROM sessions WHERE operator = ?").bind(operator);
    if let Some(kept) = kept {
        delete = delete.push(" AND id <> ?").bind(id_of(write.store(), kept));
    }
    write.defer(delete);
}

pub(crate) fn delete_all(write: &mut WriteTransaction<'_>) {
    write.defer(Sql::new("DELETE FROM sessions"));
}

/// Brings the times that were written under a clock that was ahead back to now.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(Column("sessions", "seen_at"), 0, 0);
    write.clamp_times(Column("sessions", "started_at"), 0, 0);
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>, idle_minutes: i64) {
    let delete = Sql::new("DELETE FROM sessions WHERE seen_at <= ? OR started_at <= ?");
    let delete = delete
        .bind(write.now() - idle_minutes * MINUTE)
        .bind(write.now() - MAX_LIFETIME_SECONDS);
    write.defer(delete);
}

pub(super) fn id_of(store: &Store, cookie: &Secret) -> BlindIndex {
    store.blind_index(labels::SESSION, cookie.expose())
}
