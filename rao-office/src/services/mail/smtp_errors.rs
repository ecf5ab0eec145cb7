// SPDX-License-Identifier: Apache-2.0
//! Finds the cause of an SMTP error.
//!
//! The reply code alone is not enough, so the stage of the session, the enhanced status code (RFC
//! 3463) and the reply's text are used too.

use crate::domain::mail_outcome::SendFailure;

/// The stage that an SMTP session had reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SmtpStage {
    Connection,
    LogIn,
    Sender,
    Recipient,
    /// The DATA command.
    Content,
    /// The message has been transmitted, with the final dot.
    EndOfData,
}

/// Classifies an SMTP error. Only a permanent rejection of the recipient is final. Any other error
/// goes away by itself or when the office fixes it, so the email is retried. `status` is `None` if
/// there was no readable reply.
pub(super) fn classify(stage: SmtpStage, status: Option<u16>, reply: &str) -> SendFailure {
    // Ignore email addresses in the reply, because they may contain the keywords.
    let words = reply.split_whitespace().filter(|word| !word.contains('@'));
    let reply = words.collect::<Vec<_>>().join(" ").to_ascii_lowercase();
    let has_code = |codes: &[&str]| {
        reply
            .split([' ', '#', '(', ')', ',', ';', ':'])
            .any(|word| codes.contains(&word))
    };
    let is_final = match (stage, status) {
        (SmtpStage::Recipient | SmtpStage::Content | SmtpStage::EndOfData, Some(500..))
            if has_code(&NO_SUCH_RECIPIENT) =>
        {
            true
        }
        (SmtpStage::Recipient, Some(501 | 511 | 550..=556)) if has_code(&MAILBOX_UNUSABLE) => true,
        // Postfix and other servers delay a rejection of the client or the sender until RCPT TO.
        (SmtpStage::Recipient, Some(501 | 511 | 550..=556)) => {
            // A policy daemon reports the sender's quota here. A full mailbox is no matter of policy.
            let is_policy = has_code(&["5.7.1"]) || reply.contains("policy");
            let is_senders_fault = (is_policy && reply.contains("quota"))
                || has_code(&SENDER_ERROR_CODES)
                || SENDER_ERROR_KEYWORDS
                    .iter()
                    .any(|word| reply.contains(word));
            !is_senders_fault
        }
        _ => false,
    };
    match (stage, status) {
        _ if is_final => SendFailure::Recipient,
        (SmtpStage::EndOfData, None | Some(..400)) => SendFailure::Unconfirmed,
        (SmtpStage::LogIn, Some(500..)) | (_, Some(530 | 535)) => SendFailure::LogIn,
        (SmtpStage::Sender | SmtpStage::Recipient, Some(500..)) => SendFailure::Sender,
        (SmtpStage::Content | SmtpStage::EndOfData, Some(500..)) => SendFailure::Message,
        (SmtpStage::Recipient, Some(450..)) => SendFailure::Postponed,
        _ => SendFailure::Unavailable,
    }
}

const NO_SUCH_RECIPIENT: [&str; 6] = ["5.1.1", "5.1.2", "5.1.3", "5.1.4", "5.1.6", "5.1.10"];
const MAILBOX_UNUSABLE: [&str; 2] = ["5.2.1", "5.2.2"];
const SENDER_ERROR_CODES: [&str; 11] = [
    "5.1.7", "5.1.8", "5.1.90", "5.4.5", "5.7.0", "5.7.8", "5.7.30", "5.7.54", "5.7.57", "5.7.60",
    "5.7.64",
];
const SENDER_ERROR_KEYWORDS: [&str; 13] = [
    "relay",
    "rcpthosts",
    "sender",
    "sending",
    "client host",
    "helo",
    "authenticat",
    "logged in",
    "rate limit",
    "daily",
    "too many",
    "blacklist",
    "blocked using",
];

#[cfg(test)]
mod tests {
    use super::SmtpStage::*;
    use super::*;

    fn is_final(stage: SmtpStage, reply: &str) -> bool {
        classify(stage, reply[..3].parse().ok(), reply) == SendFailure::Recipient
    }

    #[test]
    fn names_the_cause_of_a_failure() {
        for (stage, reply, cause) in [
            (LogIn, "535 5.7.8 Wrong password", SendFailure::LogIn),
            (Recipient, "530 Log in first", SendFailure::LogIn),
            (
                Recipient,
                "554 5.7.1 Relay access denied",
                SendFailure::Sender,
            ),
            (Recipient, "450 4.2.0 Greylisted", SendFailure::Postponed),
            (Recipient, "421 Shutting down", SendFailure::Unavailable),
            (
                EndOfData,
                "550 5.4.5 Daily limit exceeded",
                SendFailure::Message,
            ),
        ] {
            assert_eq!(
                classify(stage, reply[..3].parse().ok(), reply),
                cause,
                "{reply}"
            );
        }
    }

    #[test]
    fn only_the_last_reply_can_leave_the_outcome_unknown() {
        for stage in [Connection, LogIn, Sender, Recipient, Content] {
            assert_eq!(classify(stage, None, "reset"), SendFailure::Unavailable);
        }
        for status in [None, Some(354)] {
            assert_eq!(classify(EndOfData, status, ""), SendFailure::Unconfirmed);
        }
    }

    #[test]
    fn permanent_recipient_rejection_is_final() {
        for (stage, reply) in [
            (Recipient, "550 5.1.1 User unknown in relay recipient table"),
            (Recipient, "554 5.7.1 Recipient rejected"),
            (Recipient, "550 <sender.relay@example.it>: no such user"),
            (Recipient, "552 5.2.2 Mailbox over quota"),
            (Recipient, "552 User is over quota"),
            (Recipient, "556 5.1.10 Null MX"),
            (EndOfData, "550 5.1.1 No such user"),
        ] {
            assert!(is_final(stage, reply), "{reply}");
        }
    }

    #[test]
    fn sender_errors_and_temporary_errors_are_retried() {
        for (stage, reply) in [
            (Connection, "554 No service"),
            (LogIn, "535 5.7.8 Wrong password"),
            (LogIn, "550 5.7.30 Basic authentication is not supported"),
            (Sender, "550 5.7.1 Sending quota exceeded"),
            (Sender, "550 5.1.1 No such sender"),
            (Recipient, "554 5.7.1 <a@example.it>: Relay access denied"),
            (
                Recipient,
                "553 5.7.1 <spid@example.it>: Sender address rejected: not owned by user",
            ),
            (Recipient, "550 5.4.5 Limit reached"),
            (
                Recipient,
                "554 5.7.1 <a@example.it>: Recipient address rejected: Policy Rejection- Quota Exceeded.",
            ),
            (
                Recipient,
                "553 sorry, that domain isn't in my list of allowed rcpthosts (#5.7.1)",
            ),
            (Recipient, "530 Log in first"),
            (Recipient, "450 4.2.0 Greylisted"),
            (Content, "550 5.4.5 Daily user sending limit exceeded"),
            (
                Content,
                "554 5.2.2 mailbox full; STOREDRV.Submission.Exception:QuotaExceededException",
            ),
        ] {
            assert!(!is_final(stage, reply), "{reply}");
        }
    }
}
