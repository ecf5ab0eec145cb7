// SPDX-License-Identifier: Apache-2.0
//! Sends email at an operator's request: a resend, a retry of all unsent emails, or a test.

use anyhow::Result;
use rao_service::register::Event;
use rao_service::store::Store;

use super::mailer::{Mailer, SendError};
use crate::db::outbox;
use crate::domain::events::{Author, OfficeEvent};
use crate::domain::mail::MailEvent;
use crate::domain::mail_outcome::SendFailure;
use crate::domain::message::Message;
use crate::domain::request::Request;
use crate::services::receipt::Letterhead;

#[derive(Debug, thiserror::Error)]
pub(crate) enum TestMailError {
    #[error(transparent)]
    NotAccepted(#[from] SendError),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// Queues a request's email to be sent again immediately, to the same address.
pub(crate) async fn resend(store: &Store, request: &Request, by: &Author) -> Result<()> {
    let mut write = store.write().await?;
    if outbox::apply_event(&mut write, &request.id, MailEvent::ResendRequested)
        .await?
        .is_some()
    {
        write.record(request.entry(|request| OfficeEvent::MailRequeued {
            request: Some(request),
            by: by.clone(),
            mails: None,
        }))?;
    }
    write.commit().await
}

/// Queues every unsent email for an immediate retry, for use after the mail server is fixed.
pub(crate) async fn retry_all(store: &Store, by: &Author) -> Result<()> {
    let mut mails = 0;
    // Work in batches, so that a long outbox does not keep the counter waiting for the write lock.
    for batch in outbox::list_unsent(store).await?.chunks(200) {
        let mut write = store.write().await?;
        for id in batch {
            mails += u64::from(
                outbox::apply_event(&mut write, id, MailEvent::RetryAllRequested)
                    .await?
                    .is_some(),
            );
        }
        write.commit().await?;
    }
    let event = OfficeEvent::MailRequeued {
        request: None,
        by: by.clone(),
        mails: Some(mails),
    };
    store.record(event.entry()).await
}

/// Sends a test email. It bypasses the outbox, so that the server's answer can be shown at once.
pub(crate) async fn send_test(
    store: &Store,
    mailer: &Mailer,
    letterhead: &Letterhead,
    to: &str,
    by: &Author,
) -> Result<(), TestMailError> {
    let message = Message::Test { to: to.to_owned() };
    let id = uuid::Uuid::new_v4().to_string();
    let sent = async {
        mailer
            .prepare(&message, &id, letterhead)
            .await?
            .transmit()
            .await
    }
    .await;
    let is_unconfirmed = |error: &SendError| error.cause == SendFailure::Unconfirmed;
    let event = OfficeEvent::TestMail {
        by: by.clone(),
        to: to.to_owned(),
        sent: (!sent.as_ref().is_err_and(is_unconfirmed)).then_some(sent.is_ok()),
    };
    store.record(event.entry()).await?;
    Ok(sent?)
}
