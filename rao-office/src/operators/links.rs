//! One-time links. An account has at most one: to set it up or, once it is active, to choose a new password.

use anyhow::Result;
use rao_service::store::Write;
use rao_web::Secret;

use crate::life::mail::{self, MailState};
use crate::life::message::Message;
use crate::life::operator::Operator;
use crate::records::{operators, outbox};

/// Gives the account a new link that begins with `start`, and queues the mail that `message` makes of address and link.
pub(super) async fn issue(
    write: &mut Write<'_>,
    operator: &Operator,
    start: &str,
    seconds: i64,
    message: impl FnOnce(String, String) -> Message,
) -> Result<String> {
    end(write, operator).await?;
    let secret = Secret::generate();
    let expires_at = write.now() + seconds;
    operators::give_link(write, operator.id, &secret, expires_at);
    let link = format!("{start}{}", secret.expose());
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

/// Voids the account's link, and takes back its mail.
pub(super) async fn end(write: &mut Write<'_>, operator: &Operator) -> Result<()> {
    operators::end_link(write, operator.id);
    outbox::advance(write, &operator.mail_id(), mail::Event::Withdrawn)
        .await
        .map(drop)
}
