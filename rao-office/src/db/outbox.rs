// SPDX-License-Identifier: Apache-2.0
//! The `outbox` table (transactional outbox): each email, from its creation until it expires.
//!
//! A citizen's email has the same id as its request.

use anyhow::{Context, Result, bail};
use rao_service::clock;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{Column, Executor, Store, Table, WriteTransaction};
use rao_token::UnixTime;

use super::mail_attempts;
use crate::domain::mail::{DAILY_ALERT_ID_PREFIX, MAX_RETRY_DELAY_SECONDS, MailEvent, MailState};
use crate::domain::mail_outcome::{MailAttempts, MailProgress};
use crate::domain::message::Message;

pub(super) const TABLE: Table = Table {
    name: "outbox",
    key: "id",
    encrypted: &[MESSAGE.1, LAST_ERROR.1],
};
const MESSAGE: Column = Column("outbox", "message");
const LAST_ERROR: Column = Column("outbox", "last_error");

/// The SQL list of the states of an email that is queued, being sent or rejected.
pub(super) const UNSENT_STATES: &str = "('queued', 'sending', 'failed')";

pub(crate) struct OutboxStatus {
    pub(crate) progress: MailProgress,
    /// The last error from the mail server for this email.
    pub(crate) last_error: Option<String>,
}

/// The numbers of unsent emails.
#[derive(Debug, Clone, Copy)]
pub(crate) struct QueueDepth {
    pub(crate) waiting: i64,
    pub(crate) failed: i64,
}

pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    id: &str,
    state: MailState,
    message: &Message,
    expires_at: UnixTime,
) -> Result<()> {
    let insert = Sql::new(
        "INSERT INTO outbox (id, state, attempts, next_attempt_at, expires_at, message)
         VALUES (?, ?, 0, ?, ?, ?)",
    )
    .bind(id)
    .bind(stored_name(state));
    let insert = insert
        .bind(write.now())
        .bind(expires_at)
        .bind(write.encrypt_json(MESSAGE, id, message)?);
    write.defer(insert);
    mail_attempts::save(write, id, MailAttempts::default());
    Ok(())
}

/// Applies `event` to an email. Every change of an email's state goes through this function.
///
/// Returns the new state, or `None` if the event is not allowed in the current state.
pub(crate) async fn apply_event(
    write: &mut WriteTransaction<'_>,
    id: &str,
    event: MailEvent,
) -> Result<Option<MailState>> {
    let row = write
        .fetch_optional(Sql::new("SELECT state, attempts FROM outbox WHERE id = ?").bind(id))
        .await?;
    let state = row
        .map(|row| read_state(&row))
        .transpose()?
        .flatten()
        .unwrap_or(MailState::Erased);
    let Some(next) = state.after(event) else {
        return Ok(None);
    };
    let attempts = match next {
        MailState::Queued { attempts } | MailState::Sending { attempt: attempts } => Some(attempts),
        _ => None,
    };
    let change = match stored_name(next) {
        Some(name) => Sql::new(
            "UPDATE outbox SET state = ?, attempts = COALESCE(?, attempts), next_attempt_at = ?",
        )
        .bind(name)
        .bind(attempts)
        .bind(write.now() + next.next_attempt_delay_seconds())
        // Clear the Message-ID once the email is sent. If an operator sends it again with the same
        // id, the recipient's mailbox would drop it as a duplicate.
        .push(if next == MailState::Sent {
            ", message_id = NULL"
        } else {
            ""
        }),
        None => Sql::new("DELETE FROM outbox"),
    };
    write.defer(change.push(" WHERE id = ?").bind(id));
    Ok(Some(next))
}

pub(crate) async fn find_message(mut executor: impl Executor, id: &str) -> Result<Option<Message>> {
    let row = executor
        .fetch_all(Sql::new("SELECT message FROM outbox WHERE id = ?").bind(id))
        .await?
        .pop();
    row.map(|row| {
        executor
            .store()
            .decrypt_json(MESSAGE, id, row.get("message")?)
    })
    .transpose()
}

/// Returns the email's Message-ID, and creates it on the first call. All retries use the same one.
pub(crate) async fn get_or_create_message_id(
    write: &mut WriteTransaction<'_>,
    id: &str,
) -> Result<String> {
    let update = Sql::new(
        "UPDATE outbox SET message_id = COALESCE(message_id, ?) WHERE id = ? RETURNING message_id",
    );
    write
        .fetch_optional(update.bind(uuid::Uuid::new_v4().to_string()).bind(id))
        .await?
        .context("the email is not in the outbox")?
        .get("message_id")
}

pub(crate) fn set_message(
    write: &mut WriteTransaction<'_>,
    id: &str,
    message: &Message,
) -> Result<()> {
    let message = write.encrypt_json(MESSAGE, id, message)?;
    write.defer(
        Sql::new("UPDATE outbox SET message = ? WHERE id = ?")
            .bind(message)
            .bind(id),
    );
    Ok(())
}

pub(crate) fn set_last_error(
    write: &mut WriteTransaction<'_>,
    id: &str,
    error: Option<&str>,
) -> Result<()> {
    let error = error
        .map(|error| write.encrypt_json(LAST_ERROR, id, &error))
        .transpose()?;
    write.defer(
        Sql::new("UPDATE outbox SET last_error = ? WHERE id = ?")
            .bind(error)
            .bind(id),
    );
    Ok(())
}

/// Returns the status of an email that is still in the outbox.
pub(crate) async fn find_status(
    mut executor: impl Executor,
    id: &str,
) -> Result<Option<OutboxStatus>> {
    let query = Sql::new(
        "SELECT state, attempts, last_error, is_accepted, unconfirmed, last_failure
         FROM outbox LEFT JOIN mail_attempts ON mail_attempts.id = outbox.id WHERE outbox.id = ?",
    );
    let Some(row) = executor.fetch_all(query.bind(id)).await?.pop() else {
        return Ok(None);
    };
    let last_error = row
        .get::<Option<&[u8]>>("last_error")?
        .map(|sealed| executor.store().decrypt_json(LAST_ERROR, id, sealed))
        .transpose()?;
    Ok(read_progress(&row)?.map(|progress| OutboxStatus {
        progress,
        last_error,
    }))
}

/// Returns whether a worker still holds its claim on an email. The Message-ID tells the email from
/// a later one with the same id.
pub(crate) async fn is_claimed(
    mut executor: impl Executor,
    id: &str,
    attempt: i64,
    message_id: &str,
) -> Result<bool> {
    let query = Sql::new(
        "SELECT 1 FROM outbox WHERE id = ? AND state = 'sending' AND attempts = ? AND message_id = ?",
    );
    let query = query.bind(id).bind(attempt).bind(message_id);
    Ok(executor.fetch_optional(query).await?.is_some())
}

pub(crate) async fn queue_depth(store: &Store) -> Result<QueueDepth> {
    let count = async |states| {
        store
            .database()
            .number(Sql::new("SELECT COUNT(*) FROM outbox WHERE state IN ").push(states))
            .await
    };
    Ok(QueueDepth {
        waiting: count("('queued', 'sending')").await?,
        failed: count("('failed')").await?,
    })
}

/// Counts the emails that were rejected or have been deferred for a few minutes. Daily alerts do
/// not count, so that one which is stuck does not cause the next.
pub(crate) async fn count_stuck(store: &Store) -> Result<i64> {
    let query = Sql::new(
        "SELECT COUNT(*) FROM outbox WHERE id NOT LIKE ?
         AND (state = 'failed' OR (state IN ('queued', 'sending') AND attempts >= 8))",
    );
    store
        .database()
        .number(query.bind(format!("{DAILY_ALERT_ID_PREFIX}%")))
        .await
}

/// Returns the ids that start with `prefix`, which must not contain a wildcard.
pub(crate) async fn list_by_prefix(
    write: &mut WriteTransaction<'_>,
    prefix: &str,
) -> Result<Vec<String>> {
    let query = Sql::new("SELECT id FROM outbox WHERE id LIKE ?").bind(format!("{prefix}%"));
    ids(write.fetch_all(query).await?)
}

/// Returns the ids of up to 20 emails to operators that were rejected or deferred.
pub(crate) async fn list_failing_operator_mail(store: &Store) -> Result<Vec<String>> {
    let query = Sql::new("SELECT id FROM outbox WHERE state IN ")
        .push(UNSENT_STATES)
        .push(
            " AND last_error IS NOT NULL AND NOT EXISTS (SELECT 1 FROM requests WHERE requests.id \
         = outbox.id) LIMIT 20",
        );
    ids(store.database().fetch_all(query).await?)
}

/// Returns the ids of the emails to operators whose recipient the server has refused, or has
/// postponed for about an hour.
pub(crate) async fn list_undeliverable_operator_mail(
    write: &mut WriteTransaction<'_>,
) -> Result<Vec<String>> {
    let query = Sql::new(
        "SELECT outbox.id AS id FROM outbox JOIN mail_attempts ON mail_attempts.id = outbox.id
         WHERE (state = 'failed' OR (state = 'queued' AND attempts >= 12 AND last_failure = 'postponed'))
         AND NOT EXISTS (SELECT 1 FROM requests WHERE requests.id = outbox.id)",
    );
    ids(write.fetch_all(query).await?)
}

/// Returns the id of the email that has been due the longest: either its next attempt is due, or
/// another worker's claim has expired.
pub(crate) async fn next_due(mut executor: impl Executor) -> Result<Option<String>> {
    let query = Sql::new(
        "SELECT id FROM outbox WHERE state IN ('queued', 'sending') AND next_attempt_at <= ? AND expires_at > ?
         ORDER BY next_attempt_at LIMIT 1",
    );
    let now = clock::now();
    Ok(ids(executor.fetch_all(query.bind(now).bind(now)).await?)?.pop())
}

pub(crate) async fn list_unsent(store: &Store) -> Result<Vec<String>> {
    ids(store
        .database()
        .fetch_all(Sql::new("SELECT id FROM outbox WHERE state IN ").push(UNSENT_STATES))
        .await?)
}

/// Returns the ids of the unsent emails to citizens that have not expired. Each is a request's id.
pub(crate) async fn list_unsent_of_requests(
    write: &mut WriteTransaction<'_>,
) -> Result<Vec<String>> {
    let query =
        Sql::new("SELECT id FROM outbox WHERE id IN (SELECT id FROM requests) AND state IN ");
    let query = query
        .push(UNSENT_STATES)
        .push(" AND expires_at > ? ORDER BY expires_at")
        .bind(write.now());
    ids(write.fetch_all(query).await?)
}

/// Returns the ids of up to 500 expired emails.
pub(crate) async fn list_expired(write: &mut WriteTransaction<'_>) -> Result<Vec<String>> {
    let query = Sql::new("SELECT id FROM outbox WHERE expires_at <= ? LIMIT 500").bind(write.now());
    ids(write.fetch_all(query).await?)
}

/// Reads a row that joins this table and `mail_attempts`. Returns `None` if there never was an email.
pub(super) fn read_progress(row: &NamedRow) -> Result<Option<MailProgress>> {
    Ok(match (read_state(row)?, mail_attempts::read(row)?) {
        (None, None) => None,
        (state, attempts) => Some(MailProgress {
            state: state.unwrap_or(MailState::Erased),
            attempts: attempts.unwrap_or_default(),
        }),
    })
}

/// Reads the state from the columns `state` and `attempts`. Returns `None` if an outer join left
/// them null.
fn read_state(row: &NamedRow) -> Result<Option<MailState>> {
    let Some(name) = row.get::<Option<&str>>("state")? else {
        return Ok(None);
    };
    Ok(Some(match name {
        "held" => MailState::Held,
        "queued" => MailState::Queued {
            attempts: row.get("attempts")?,
        },
        "sending" => MailState::Sending {
            attempt: row.get("attempts")?,
        },
        "sent" => MailState::Sent,
        "failed" => MailState::Failed,
        other => bail!("a mail has the unknown state {other}"),
    }))
}

/// Returns the stored name of a state, or `None` for `Erased`, which has no row.
fn stored_name(state: MailState) -> Option<&'static str> {
    match state {
        MailState::Held => Some("held"),
        MailState::Queued { .. } => Some("queued"),
        MailState::Sending { .. } => Some("sending"),
        MailState::Sent => Some("sent"),
        MailState::Failed => Some("failed"),
        MailState::Erased => None,
    }
}

fn ids(rows: Vec<NamedRow>) -> Result<Vec<String>> {
    rows.iter().map(|row| row.get("id")).collect()
}

/// Brings forward the attempts that were planned under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(
        Column("outbox", "next_attempt_at"),
        MAX_RETRY_DELAY_SECONDS,
        0,
    );
}
