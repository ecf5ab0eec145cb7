// SPDX-License-Identifier: Apache-2.0
//! The `mail_attempts` table: what the attempts to send each email have shown.
//!
//! A row has its email's id. It holds no personal data, and is kept after the email is erased: with
//! its request, or until its account gets another link.

use anyhow::Result;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{Executor, Store, Table, WriteTransaction};

use crate::domain::mail_outcome::{AttemptEvent, MailAttempts, SendFailure};

pub(super) const TABLE: Table = Table {
    name: "mail_attempts",
    key: "id",
    encrypted: &[],
};

pub(crate) fn save(write: &mut WriteTransaction<'_>, id: &str, attempts: MailAttempts) {
    let upsert = Sql::new(
        "INSERT INTO mail_attempts (id, is_accepted, unconfirmed, last_failure) VALUES (?, ?, ?, ?)
         ON CONFLICT (id) DO UPDATE SET is_accepted = excluded.is_accepted,
             unconfirmed = excluded.unconfirmed, last_failure = excluded.last_failure",
    )
    .bind(id)
    .bind(attempts.is_accepted)
    .bind(attempts.unconfirmed)
    .bind(attempts.last_failure.map(SendFailure::name));
    write.defer(upsert);
}

pub(crate) async fn find(mut executor: impl Executor, id: &str) -> Result<Option<MailAttempts>> {
    let query =
        Sql::new("SELECT is_accepted, unconfirmed, last_failure FROM mail_attempts WHERE id = ?");
    match executor.fetch_optional(query.bind(id)).await? {
        Some(row) => read(&row),
        None => Ok(None),
    }
}

/// Applies `event`, and returns the attempts as they were before it.
pub(crate) async fn apply_event(
    write: &mut WriteTransaction<'_>,
    id: &str,
    event: AttemptEvent,
) -> Result<MailAttempts> {
    let before = find(&mut *write, id).await?.unwrap_or_default();
    save(write, id, before.after(event));
    Ok(before)
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM mail_attempts WHERE id = ?").bind(id));
}

/// Returns up to 200 ids above `after`, in order, of emails that an earlier version stored.
pub(crate) async fn list_from_before_upgrade(store: &Store, after: &str) -> Result<Vec<String>> {
    let query = Sql::new(
        "SELECT id FROM mail_attempts WHERE id > ? AND last_failure = 'before-upgrade'
         ORDER BY id LIMIT 200",
    );
    let rows = store.database().fetch_all(query.bind(after)).await?;
    rows.iter().map(|row| row.get("id")).collect()
}

/// Replaces the row of an email that an earlier version stored, or deletes it if there never was an
/// email. It changes nothing if another replica has done so first.
pub(crate) async fn settle_from_before_upgrade(
    write: &mut WriteTransaction<'_>,
    id: &str,
    attempts: Option<MailAttempts>,
) -> Result<()> {
    let delete =
        Sql::new("DELETE FROM mail_attempts WHERE id = ? AND last_failure = 'before-upgrade'");
    if write.execute(delete.bind(id)).await? == 1
        && let Some(attempts) = attempts
    {
        save(write, id, attempts);
    }
    Ok(())
}

/// Reads this table's columns. Returns `None` if an outer join left them null.
pub(super) fn read(row: &NamedRow) -> Result<Option<MailAttempts>> {
    let Some(is_accepted) = row.get::<Option<i64>>("is_accepted")? else {
        return Ok(None);
    };
    Ok(Some(MailAttempts {
        is_accepted: is_accepted != 0,
        unconfirmed: row.get("unconfirmed")?,
        last_failure: row
            .get::<Option<&str>>("last_failure")?
            .and_then(|name| name.parse().ok()),
    }))
}
