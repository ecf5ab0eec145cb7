//! Sessions live in the database under a keyed hash of the cookie, so they hold on every replica and end on all at once.

use anyhow::Result;
use rao_service::clock::{self, HOUR, MINUTE};
use rao_service::database::{Sql, Value};
use rao_service::store::{Lookup, Store, Write};
use rao_web::Secret;

use super::{Operator, SELECT};

/// However busy, a session ends after this long.
const LONGEST_SECONDS: i64 = 12 * HOUR;

pub(super) async fn start(write: &mut Write<'_>, operator: Lookup) -> Result<Secret> {
    let (secret, now) = (Secret::generate(), write.now());
    let insert = Sql::new("INSERT INTO sessions VALUES (?, ?, ?, ?, NULL)").bind(id(write.store(), &secret));
    write.execute(insert.bind(operator).bind(now).bind(now)).await.map(|_| secret)
}

/// The operator whose live session this is.
pub(crate) async fn resume(store: &Store, secret: &Secret, idle_minutes: i64) -> Result<Option<Operator>> {
    let now = clock::now();
    let query = Sql::new(SELECT)
        .push(", seen_at FROM sessions JOIN operators ON operators.id = operator WHERE sessions.id = ? AND seen_at > ? AND started_at > ? AND is_suspended = 0")
        .bind(id(store, secret))
        .bind(now - idle_minutes * MINUTE)
        .bind(now - LONGEST_SECONDS);
    let Some(row) = store.database().row(query).await? else { return Ok(None) };
    if now - row.get::<i64>(4)? > 20 {
        set(store, secret, "seen_at", now.into()).await?;
    }
    Operator::read(store, &row).map(Some)
}

pub(crate) async fn end(store: &Store, secret: &Secret, operator: &Operator) -> Result<()> {
    let mut write = store.write().await?;
    write.execute(Sql::new("DELETE FROM sessions WHERE id = ?").bind(id(store, secret))).await?;
    write.record(operator.entry("logged-out", operator.username()))?;
    write.commit().await
}

pub(super) async fn end_all(write: &mut Write<'_>, operator: Lookup) -> Result<()> {
    write.execute(Sql::new("DELETE FROM sessions WHERE operator = ?").bind(operator)).await.map(drop)
}

pub(super) async fn end_others(write: &mut Write<'_>, operator: Lookup, kept: &Secret) -> Result<()> {
    let delete =
        Sql::new("DELETE FROM sessions WHERE operator = ? AND id <> ?").bind(operator).bind(id(write.store(), kept));
    write.execute(delete).await.map(drop)
}

pub(crate) async fn forget_ended(write: &mut Write<'_>, idle_minutes: i64) -> Result<()> {
    let delete = Sql::new("DELETE FROM sessions WHERE seen_at <= ? OR started_at <= ?");
    let delete = delete.bind(write.now() - idle_minutes * MINUTE).bind(write.now() - LONGEST_SECONDS);
    write.execute(delete).await.map(drop)
}

pub(crate) async fn remember_search(store: &Store, secret: &Secret, person: Lookup) -> Result<()> {
    set(store, secret, "searched_person", person.into()).await
}

pub(crate) async fn last_search(store: &Store, secret: &Secret) -> Result<Option<Lookup>> {
    let row = store
        .database()
        .row(Sql::new("SELECT searched_person FROM sessions WHERE id = ?").bind(id(store, secret)))
        .await?;
    row.map_or(Ok(None), |row| row.get(0))
}

async fn set(store: &Store, secret: &Secret, column: &'static str, value: Value) -> Result<()> {
    let mut write = store.write().await?;
    write
        .execute(
            Sql::new("UPDATE sessions SET ").push(column).push(" = ? WHERE id = ?").bind(value).bind(id(store, secret)),
        )
        .await?;
    write.commit().await
}

fn id(store: &Store, secret: &Secret) -> Lookup {
    store.lookup("session", secret.expose())
}
