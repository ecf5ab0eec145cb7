// SPDX-License-Identifier: Apache-2.0
//! Words the state of an email, for every page that shows one.

use rao_service::i18n::Translator;

use crate::domain::mail_outcome::{MailProgress, MailStatus, SendFailure};

/// Says why an attempt failed, and who can fix it.
pub(crate) fn explain_failure(words: &Translator, failure: SendFailure) -> String {
    words.name_of("send_failure", failure.name())
}

/// Explains why an email has not been accepted. Returns `None` if nothing has gone wrong, or if the
/// email was erased during a temporary fault.
pub(crate) fn explain_trouble(words: &Translator, mail: MailProgress) -> Option<String> {
    let failure = match mail.status() {
        _ if mail.is_not_composed() => SendFailure::Compose,
        MailStatus::Unknown => SendFailure::Unconfirmed,
        MailStatus::Failed => mail.attempts.last_failure.unwrap_or(SendFailure::Recipient),
        MailStatus::Retrying => mail.attempts.last_failure?,
        MailStatus::Waiting
        | MailStatus::AwaitingReply
        | MailStatus::Sent
        | MailStatus::NotSent => return None,
    };
    Some(explain_failure(words, failure))
}
