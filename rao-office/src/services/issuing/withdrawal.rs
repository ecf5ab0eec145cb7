// SPDX-License-Identifier: Apache-2.0
//! Withdraws the email and the receipt of a request that is cancelled or replaced by a later one.

use anyhow::{Context, Result};
use rao_service::store::{Store, WriteTransaction};

use crate::db::{outbox, receipts, requests};
use crate::domain::events::{Author, OfficeEvent};
use crate::domain::mail::{self, MailState};
use crate::domain::mail_outcome::MailProgress;
use crate::domain::receipt;
use crate::domain::request::Request;

/// Cancels a request. It is idempotent: a second call does nothing.
pub(crate) async fn cancel(store: &Store, id: &str, by: &Author) -> Result<()> {
    let mut write = store.write().await?;
    cancel_in(&mut write, id, by, None).await?;
    write.commit().await
}

/// Cancels a request within a transaction. `replaced_by` is the request that corrects its fiscal code.
pub(super) async fn cancel_in(
    write: &mut WriteTransaction<'_>,
    id: &str,
    by: &Author,
    replaced_by: Option<&str>,
) -> Result<()> {
    let request = requests::find(&mut *write, id)
        .await?
        .context("the request no longer exists")?;
    if request.can_be_cancelled() {
        withdraw(write, id).await?;
        requests::mark_cancelled(write, id);
        let is_sending = |mail: MailProgress| matches!(mail.state, MailState::Sending { .. });
        write.record(request.entry(|id| OfficeEvent::RequestCancelled {
            request: id,
            by: by.clone(),
            mail_under_way: request.mail.is_some_and(is_sending),
            mail: request.mail.map(MailProgress::outcome),
            replaced_by: replaced_by.map(str::to_owned),
        }))?;
    }
    Ok(())
}

/// Withdraws the person's earlier requests. Operators fix a wrong email address by identifying the
/// person again, so nothing from an earlier request may be sent afterwards.
pub(super) async fn withdraw_earlier(
    write: &mut WriteTransaction<'_>,
    request: &Request,
    earlier: &[Request],
) -> Result<()> {
    for old in earlier {
        withdraw(write, &old.id).await?;
        if let Some(mail) = old.mail.filter(|mail| mail.state != MailState::Erased) {
            write.record(old.entry(|old| OfficeEvent::MailWithdrawn {
                request: old,
                replaced_by: request.id.clone(),
                mail: Some(mail.outcome()),
            }))?;
        }
    }
    Ok(())
}

/// Erases a request's email and its paper half.
pub(super) async fn withdraw(write: &mut WriteTransaction<'_>, id: &str) -> Result<()> {
    outbox::apply_event(write, id, mail::MailEvent::Withdrawn).await?;
    receipts::apply_event(write, id, receipt::ReceiptEvent::Withdrawn).await?;
    requests::clear_due_receipt(write, id);
    Ok(())
}
