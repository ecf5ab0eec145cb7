// SPDX-License-Identifier: Apache-2.0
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
    insert(write, to, italian.t("notice.subject"), text)
}

/// Queues the answer to a request for a new password, for an account that has none.
pub(super) fn queue_no_password(
    write: &mut WriteTransaction<'_>,
    account: &Operator,
) -> Result<()> {
    let Some(to) = &account.profile.email else {
        return Ok(());
    };
    let italian = translator(Language::Italian);
    let text = italian.with("forgotten.no_password_mail", account.username());
    insert(write, to, italian.t("forgotten.subject"), text)
}

fn insert(write: &mut WriteTransaction<'_>, to: &str, subject: &str, text: String) -> Result<()> {
    let message = Message::Note {
        to: to.to_owned(),
        subject: subject.to_owned(),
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
