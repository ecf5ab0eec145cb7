// SPDX-License-Identifier: Apache-2.0
//! Issues and revokes one-time links. An account has at most one link: to set it up or, once it is
//! active, to choose a new password.

use anyhow::Result;
use rao_service::Secret;
use rao_service::store::WriteTransaction;

use crate::db::{mail_attempts, operators, outbox};
use crate::domain::mail::{self, MailState};
use crate::domain::message::Message;
use crate::domain::operator::Operator;

/// Replaces the account's link with one that begins with `prefix` and lasts `seconds`, and returns
/// it. If the account has an email address, queues the email that `message` builds from the address
/// and the link.
pub(super) async fn issue(
    write: &mut WriteTransaction<'_>,
    operator: &Operator,
    prefix: &str,
    seconds: i64,
    message: impl FnOnce(String, String) -> Message,
) -> Result<String> {
    revoke(write, operator).await?;
    let secret = Secret::generate();
    let expires_at = write.now() + seconds;
    operators::set_link(write, operator.id, &secret, expires_at);
    let link = format!("{prefix}{}", secret.expose());
    if let Some(to) = operator.profile.email.clone() {
        outbox::insert(
            write,
            &operator.mail_id(),
            MailState::QUEUED,
            &message(to, link.clone()),
            expires_at,
        )?;
    }
    Ok(link)
}

/// Invalidates the account's link, and withdraws its email from the outbox.
pub(crate) async fn revoke(write: &mut WriteTransaction<'_>, operator: &Operator) -> Result<()> {
    operators::clear_link(write, operator.id);
    mail_attempts::delete(write, &operator.mail_id());
    outbox::apply_event(write, &operator.mail_id(), mail::MailEvent::Withdrawn)
        .await
        .map(drop)
}
