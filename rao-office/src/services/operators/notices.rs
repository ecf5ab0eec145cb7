//! Notifies an operator by email of a change to their account.

use anyhow::Result;
use rao_service::clock::DAY;
use rao_service::i18n::Language;
use rao_service::store::WriteTransaction;
use uuid::Uuid;

use crate::db::outbox;
use crate::domain::catalogue::translator;
use crate::domain::mail::MailState;
use crate::domain::message::Message;
use crate::domain::operator::Operator;

const NOTICE_LIFETIME_SECONDS: i64 = 7 * DAY;

/// Queues a notice, unless `to` is `None`. `key` is the catalogue key of the text, which is filled
/// with the user name and `by`.
pub(super) fn queue(
    write: &mut WriteTransaction<'_>,
    to: Option<&str>,
    account: &Operator,
    key: &str,
    by: &str,
) -> Result<()> {
    let Some(to) = to else { return Ok(()) };
    let italian = translator(Language::Italian);
    let text = format!(
        "{}\n\n{}\n",
        italian.fill(key, &[account.username(), by]),
        italian.t("notice.if_not_you")
    );
    let message = Message::Note {
        to: to.to_owned(),
        subject: italian.t("notice.subject").to_owned(),
        text,
    };
    let expires_at = write.now() + NOTICE_LIFETIME_SECONDS;
    outbox::insert(
        write,
        &format!("notice-{}", Uuid::new_v4()),
        MailState::QUEUED,
        &message,
        expires_at,
    )
}
