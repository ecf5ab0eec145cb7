//! Mail waits in the database until a server has taken it. A sender claims one at a time, for a limited while.

use std::sync::Arc;

use anyhow::Result;
use rao_service::Service;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::register::Entry;
use rao_service::store::{Store, Write};
use rao_token::UnixTime;

use super::{Activation, Mailer, Message, SEND_SECONDS, SendError};
use crate::requests::{self, Request};
use crate::storage::{LAST_ERROR, MESSAGE};

/// A mail's state, as operators see it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MailState {
    Waiting,
    Retrying,
    Sent,
    Failed,
}

impl MailState {
    pub(crate) fn of(stored: &str, attempts: i64) -> Self {
        match (stored, attempts) {
            ("sent", _) => Self::Sent,
            ("failed", _) => Self::Failed,
            ("queued", 1..) | ("sending", 2..) => Self::Retrying,
            _ => Self::Waiting,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        ["waiting", "retrying", "sent", "failed"][self as usize]
    }
}

/// How many mails have not left.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Depth {
    pub(crate) waiting: i64,
    pub(crate) failed: i64,
}

/// Adds a mail. One that is held waits for [`release`].
pub(crate) fn add(
    write: &mut Write<'_>,
    id: &str,
    message: &Message,
    expires_at: UnixTime,
    is_held: bool,
) -> Result<()> {
    let insert = Sql::new("INSERT INTO outbox VALUES (?, ?, 0, ?, ?, NULL, ?)").bind(id).bind(if is_held {
        "held"
    } else {
        "queued"
    });
    let insert = insert.bind(write.now()).bind(expires_at).bind(write.encrypt_json(MESSAGE, id, message)?);
    write.defer(insert);
    Ok(())
}

/// Lets a request's mail go, now that it is known whether it must carry the token.
pub(crate) async fn release(write: &mut Write<'_>, request: &Request, token: Option<&String>) -> Result<()> {
    let Some(row) = write.row(Sql::new("SELECT message FROM outbox WHERE id = ?").bind(&request.id)).await? else {
        return Ok(());
    };
    if let Message::Activation(held) = write.store().decrypt_json(MESSAGE, &request.id, row.get(0)?)? {
        let message = write.encrypt_json(
            MESSAGE,
            &request.id,
            &Message::Activation(Activation::new(request, &held.half, token.cloned())),
        )?;
        write
            .execute(
                Sql::new("UPDATE outbox SET state = 'queued', message = ? WHERE id = ?")
                    .bind(message)
                    .bind(&request.id),
            )
            .await?;
    }
    Ok(())
}

pub(crate) async fn remove(write: &mut Write<'_>, id: &str) -> Result<()> {
    write.execute(Sql::new("DELETE FROM outbox WHERE id = ?").bind(id)).await.map(drop)
}

pub(crate) async fn message(store: &Store, id: &str) -> Result<Option<Message>> {
    let row = store.database().row(Sql::new("SELECT message FROM outbox WHERE id = ?").bind(id)).await?;
    row.map(|row| store.decrypt_json(MESSAGE, id, row.get(0)?)).transpose()
}

/// A mail's state, and what the server last said against it.
pub(crate) async fn status(store: &Store, id: &str) -> Result<Option<(MailState, Option<String>)>> {
    let Some(row) =
        store.database().row(Sql::new("SELECT state, attempts, last_error FROM outbox WHERE id = ?").bind(id)).await?
    else {
        return Ok(None);
    };
    let error = row.get::<Option<&[u8]>>(2)?.map(|sealed| store.decrypt_json(LAST_ERROR, id, sealed)).transpose()?;
    Ok(Some((MailState::of(row.get(0)?, row.get(1)?), error)))
}

pub(crate) async fn depth(store: &Store) -> Result<Depth> {
    let count = async |states| {
        store.database().number(Sql::new("SELECT COUNT(*) FROM outbox WHERE state IN ").push(states)).await
    };
    Ok(Depth { waiting: count("('queued', 'sending')").await?, failed: count("('failed')").await? })
}

/// Sends a request's mail again, at once and to the same address.
pub(crate) async fn send_again(store: &Store, request: &Request, operator: &str) -> Result<()> {
    let mut write = store.write().await?;
    let queue = Sql::new(
        "UPDATE outbox SET state = 'queued', attempts = 0, next_attempt_at = ? WHERE id = ? AND state IN ('queued', 'sent', 'failed')",
    );
    let queue = queue.bind(write.now()).bind(&request.id);
    if write.execute(queue).await? == 1 {
        write.record(request.entry("mail-requeued").with("operator", operator))?;
    }
    write.commit().await
}

/// Tries every mail that has not left, at once: for when the mail server has been mended.
pub(crate) async fn retry_all(store: &Store, operator: &str) -> Result<()> {
    let mut write = store.write().await?;
    let queue = Sql::new(
        "UPDATE outbox SET state = 'queued', attempts = 0, next_attempt_at = ? WHERE state IN ('queued', 'failed')",
    )
    .bind(write.now());
    let mails = write.execute(queue).await?;
    write.record(Entry::new("mail-requeued").with("operator", operator).with("mails", mails))?;
    write.commit().await
}

/// Erases the email half and the token of requests that have expired.
pub(crate) async fn erase_expired(write: &mut Write<'_>) -> Result<()> {
    let now = write.now();
    let delete =
        Sql::new("DELETE FROM outbox WHERE id IN (SELECT id FROM outbox WHERE expires_at <= ? LIMIT 500) RETURNING id");
    for row in write.rows(delete.bind(now)).await? {
        if let Some(request) = requests::find(write.store(), row.get(0)?).await? {
            write.record(request.entry("token-erased"))?;
        }
    }
    Ok(())
}

/// Sends what is due. A shutdown lets the mail in hand finish, or it would be sent twice.
pub(crate) async fn send_due(service: &Arc<Service>, mailer: &Arc<Mailer>) -> Result<()> {
    // Looking first keeps an idle office from writing twice a second.
    while service.store.database().row(next_due(clock::now())).await?.is_some() {
        let (own, mailer) = (service.clone(), mailer.clone());
        service.tasks.spawn(async move { send_next(&own, &mailer).await }).await??;
    }
    Ok(())
}

fn next_due(now: UnixTime) -> Sql {
    let query = "SELECT id, attempts, message FROM outbox WHERE state IN ('queued', 'sending') AND next_attempt_at <= ? AND expires_at > ? ORDER BY next_attempt_at LIMIT 1";
    Sql::new(query).bind(now).bind(now)
}

async fn send_next(service: &Service, mailer: &Mailer) -> Result<()> {
    let (store, mut write) = (&service.store, service.store.write().await?);
    let now = write.now();
    let Some(row) = write.row(next_due(now)).await? else { return Ok(()) };
    let (id, attempt) = (row.get::<&str>(0)?, row.get::<i64>(1)? + 1);
    let claim = Sql::new("UPDATE outbox SET state = 'sending', attempts = ?, next_attempt_at = ? WHERE id = ?");
    write.execute(claim.bind(attempt).bind(now + 2 * SEND_SECONDS as i64).bind(id)).await?;
    write.commit().await?;

    let result = mailer.send(&store.decrypt_json(MESSAGE, id, row.get(2)?)?).await;
    let state = match &result {
        Ok(()) => "sent",
        Err(SendError { is_final: true, .. }) => "failed",
        Err(_) => "queued",
    };
    service.metrics.count("mails", &[("result", if state == "queued" { "deferred" } else { state })]);
    if result.is_err() {
        tracing::warn!(mail = id, attempt, state, "a mail did not leave: the request's page has the server's answer");
    }

    let (request, error) = (requests::find(store, id).await?, result.err().map(|error| error.text));
    let mut write = store.write().await?;
    let update = Sql::new("UPDATE outbox SET state = ?, next_attempt_at = ?, last_error = ? WHERE id = ? AND state = 'sending' AND attempts = ?")
        .bind(state)
        .bind(write.now() + (1_i64 << attempt.min(10)).min(15 * MINUTE))
        .bind(error.as_ref().map(|error| write.encrypt_json(LAST_ERROR, id, error)).transpose()?)
        .bind(id)
        .bind(attempt);
    write.execute(update).await?;
    // A long outage is one entry, and not one for each try.
    if let Some(request) = request.filter(|_| state != "queued" || attempt == 1) {
        write
            .record(request.entry(if error.is_none() { "mail-sent" } else { "mail-not-sent" }).with("detail", error))?;
    }
    write.commit().await
}
