// SPDX-License-Identifier: Apache-2.0
//! Erases expired data, and deletes requests that are older than the retention period.

use anyhow::Result;
use rao_service::register::{self, Event};
use rao_service::settings::Common;
use rao_service::store::{Store, WriteTransaction};
use rao_token::UnixTime;

use crate::db::{
    back_office_drafts, drafts, login_grants, login_steps, mail_attempts, operators, outbox,
    receipts, requests, sessions,
};
use crate::domain::events::OfficeEvent;
use crate::domain::operator::Operator;
use crate::domain::{mail, receipt};
use crate::services::office::Office;
use crate::services::operators::LINK_LIFETIME_SECONDS;
use crate::services::operators::undeliverable::abandon_undeliverable;

/// Erases one batch of expired data. Returns the number of emails, back-office drafts and requests that it deleted.
///
/// Until the time is confirmed, it deletes only log-ins, which an operator can simply repeat.
pub(crate) async fn erase_expired(office: &Office) -> Result<u64> {
    let is_time_confirmed = office.service.confirm_time().await;
    let mut write = office.store().write().await?;
    login_steps::delete_expired(&mut write);
    sessions::delete_expired(&mut write, office.settings.session_idle_minutes);
    if !is_time_confirmed {
        return write.commit().await.map(|()| 0);
    }
    clamp_times(&mut write);
    drafts::delete_expired(&mut write);
    erase_paper_halves(&mut write).await?;
    let mut deleted = erase_expired_emails(&mut write).await?;
    deleted += erase_expired_drafts(&mut write).await?;
    abandon_undeliverable(&mut write).await?;
    if let Some(cutoff) = office.service.settings.register.cutoff() {
        deleted += delete_old_requests(&mut write, cutoff).await?;
    }
    write.commit().await.map(|()| deleted)
}

/// Erases everything that has expired, and applies the retention period to the register too.
pub(crate) async fn erase_all_expired(office: &Office) -> Result<()> {
    while erase_expired(office).await? > 0 {}
    office.service.prune_register().await
}

/// Returns whether requests or register entries are still stored well past the retention period.
pub(crate) async fn is_retention_overdue(store: &Store, settings: &Common) -> Result<bool> {
    let Some(time) = settings.register.overdue_before() else {
        return Ok(false);
    };
    Ok(requests::has_any_before(store, time).await?
        || register::has_entries_sealed_before(store, time).await?)
}

/// Works like [`is_retention_overdue`], but returns false while the time is not confirmed. Then the clock
/// is the problem to report.
pub(crate) async fn is_retention_known_overdue(office: &Office) -> Result<bool> {
    Ok(office.service.is_time_confirmed()
        && is_retention_overdue(office.store(), &office.service.settings).await?)
}

/// Corrects the times that were written under a clock that was ahead.
fn clamp_times(write: &mut WriteTransaction<'_>) {
    back_office_drafts::clamp_times(write);
    drafts::clamp_times(write);
    login_grants::clamp_times(write);
    login_steps::clamp_times(write);
    operators::clamp_times(write, LINK_LIFETIME_SECONDS);
    outbox::clamp_times(write);
    receipts::clamp_times(write);
    sessions::clamp_times(write);
}

async fn erase_paper_halves(write: &mut WriteTransaction<'_>) -> Result<()> {
    for id in receipts::list_expired(write).await? {
        receipts::apply_event(write, &id, receipt::ReceiptEvent::Expired).await?;
    }
    Ok(())
}

/// Erases one batch of the back office's drafts that nobody opened in time, and returns its size.
async fn erase_expired_drafts(write: &mut WriteTransaction<'_>) -> Result<u64> {
    let erased = back_office_drafts::erase_expired_forms(write).await?;
    for draft in &erased {
        match draft {
            Ok(draft) => {
                let event = OfficeEvent::DraftExpired {
                    request: draft.id.clone(),
                    caller: draft.record.caller.clone(),
                };
                write.record(draft.entry(event))?;
            }
            Err(error) => {
                tracing::error!("an expired draft could not be read, and was erased: {error:#}")
            }
        }
    }
    back_office_drafts::delete_old(write);
    Ok(erased.len() as u64)
}

/// Erases expired emails from the outbox. They contain a request's token and the email half of its
/// passphrase, or an operator's unused link.
async fn erase_expired_emails(write: &mut WriteTransaction<'_>) -> Result<u64> {
    let expired = outbox::list_expired(write).await?;
    let erased = expired.len() as u64;
    for id in expired {
        outbox::apply_event(write, &id, mail::MailEvent::Expired).await?;
        if let Some(request) = requests::find(&mut *write, &id).await? {
            write.record(request.entry(|request| OfficeEvent::TokenErased { request }))?;
        } else if !Operator::is_link_mail_id(&id) {
            mail_attempts::delete(write, &id);
        }
    }
    Ok(erased)
}

/// Deletes requests that were created before `cutoff`. It trusts only the time inside the encrypted
/// record, because the plain date columns can be edited in the database. If they were edited to
/// make a request look old, it keeps the request and restores them.
async fn delete_old_requests(write: &mut WriteTransaction<'_>, cutoff: UnixTime) -> Result<u64> {
    let mut deleted = 0;
    for request in requests::list_dated_before(write, cutoff).await? {
        if request.created_at() < cutoff {
            requests::delete(write, &request.id);
            deleted += 1;
        } else {
            tracing::error!(
                request = request.id,
                "a request's date was changed outside the service, so the request is kept"
            );
            requests::fix_date_columns(write, &request);
        }
    }
    if deleted > 0 {
        write.record(
            OfficeEvent::RequestsDeleted {
                requests: deleted,
                older_than: cutoff,
            }
            .entry(),
        )?;
    }
    Ok(deleted)
}
