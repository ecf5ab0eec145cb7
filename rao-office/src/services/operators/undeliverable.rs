// SPDX-License-Identifier: Apache-2.0
//! Gives up the emails to an operator's former address that the mail server does not take.
//!
//! Such an email would raise an alarm that nobody can clear, because the address has already been
//! corrected. The register keeps the fact that the notice was not sent.

use anyhow::Result;
use rao_service::register::Event;
use rao_service::store::WriteTransaction;

use crate::db::{mail_attempts, operators, outbox};
use crate::domain::events::OfficeEvent;
use crate::domain::mail::MailEvent;
use crate::domain::operator::Operator;

pub(crate) async fn abandon_undeliverable(write: &mut WriteTransaction<'_>) -> Result<()> {
    let undeliverable = outbox::list_undeliverable_operator_mail(write).await?;
    if undeliverable.is_empty() {
        return Ok(());
    }
    let accounts = operators::all(&mut *write).await?;
    for id in undeliverable {
        // An unreadable email stays until it expires. It must not block the caller's own work.
        let Ok(Some(message)) = outbox::find_message(&mut *write, &id).await else {
            continue;
        };
        let to = message.recipient();
        let uses_address = |account: &Operator| {
            !account.profile.is_closed && account.profile.email.as_deref() == Some(to)
        };
        if accounts.iter().any(uses_address) {
            continue;
        }
        let detail = outbox::find_status(&mut *write, &id)
            .await?
            .and_then(|mail| mail.last_error);
        if detail.as_deref().is_some_and(is_mailbox_full) {
            continue;
        }
        outbox::apply_event(write, &id, MailEvent::Withdrawn).await?;
        mail_attempts::delete(write, &id);
        let holder = find_only_holder(&accounts, to);
        let event = OfficeEvent::NoticeAbandoned {
            account: holder.map(|holder| holder.username().to_owned()),
            to: to.to_owned(),
            detail,
        };
        write.record(match holder {
            Some(holder) => event.about(&holder.profile.fiscal_code),
            None => event.entry(),
        })?;
    }
    Ok(())
}

/// Returns the account that has or had this address. With several, it is not known which one the
/// email was about.
fn find_only_holder<'a>(accounts: &'a [Operator], address: &str) -> Option<&'a Operator> {
    let mut holders = accounts
        .iter()
        .filter(|account| account.profile.all_emails().any(|each| each == address));
    holders.next().filter(|_| holders.next().is_none())
}

/// A full mailbox still has an owner, who has then not been warned. Its alarm must stay.
fn is_mailbox_full(reply: &str) -> bool {
    ["4.2.2", "5.2.2", "(452)", "(552)"]
        .iter()
        .any(|code| reply.contains(code))
}
