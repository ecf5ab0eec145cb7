//! Mail that an operator asks for.

use anyhow::Result;
use rao_service::register::Entry;
use rao_service::store::Store;

use super::mailer::{Mailer, SendError};
use crate::life::mail::Event;
use crate::life::message::Message;
use crate::life::request::Request;
use crate::receipt::Letterhead;
use crate::records::outbox;

#[derive(Debug, thiserror::Error)]
pub(crate) enum TestError {
    #[error(transparent)]
    NotSent(#[from] SendError),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// Sends a request's mail again, at once and to the same address.
pub(crate) async fn send_again(store: &Store, request: &Request, operator: &str) -> Result<()> {
    let mut write = store.write().await?;
    if outbox::advance(&mut write, &request.id, Event::AskedFor)
        .await?
        .is_some()
    {
        write.record(request.entry("mail-requeued").with("operator", operator))?;
    }
    write.commit().await
}

/// Tries every mail that has not left, at once: for when the mail server has been mended.
pub(crate) async fn retry_all(store: &Store, operator: &str) -> Result<()> {
    let mut mails = 0;
    // In steps, so that a long outbox does not keep the counter from the write lock.
    for step in outbox::unsent(store).await?.chunks(200) {
        let mut write = store.write().await?;
        for id in step {
            mails += u64::from(
                outbox::advance(&mut write, id, Event::ServerMended)
                    .await?
                    .is_some(),
            );
        }
        write.commit().await?;
    }
    store
        .record(
            Entry::new("mail-requeued")
                .with("operator", operator)
                .with("mails", mails),
        )
        .await
}

/// The test bypasses the outbox, so that the server's answer can be shown at once.
pub(crate) async fn send_test(
    store: &Store,
    mailer: &Mailer,
    letterhead: &Letterhead,
    to: &str,
    operator: &str,
) -> Result<(), TestError> {
    let sent = mailer
        .send(
            &Message::Test { to: to.to_owned() },
            &uuid::Uuid::new_v4().to_string(),
            letterhead,
        )
        .await;
    store
        .record(
            Entry::new("test-mail")
                .with("operator", operator)
                .with("to", to)
                .with("sent", sent.is_ok()),
        )
        .await?;
    Ok(sent?)
}
