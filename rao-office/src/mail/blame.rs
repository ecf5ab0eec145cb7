//! Classifies SMTP errors as temporary or permanent.
//!
//! The reply code alone is not enough, so the stage of the session, the enhanced status code (RFC
//! 3463) and the reply's text are used too.

use crate::life::mail::ServerAnswer;

/// The stage that an SMTP session had reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Connection,
    LogIn,
    Sender,
    Recipient,
    Content,
}

/// Classifies an SMTP error. Only a permanent rejection of the recipient is final. Any other error
/// goes away by itself or when the office fixes it, so the email is retried.
pub(super) fn judge(stage: Stage, status: Option<u16>, reply: &str) -> ServerAnswer {
    // Ignore email addresses in the reply, because they may contain the keywords.
    let words = reply.split_whitespace().filter(|word| !word.contains('@'));
    let reply = words.collect::<Vec<_>>().join(" ").to_ascii_lowercase();
    let has_code = |codes: &[&str]| {
        reply
            .split([' ', '#', '(', ')', ',', ';', ':'])
            .any(|word| codes.contains(&word))
    };
    let is_final = match (stage, status) {
        (Stage::Recipient | Stage::Content, Some(500..)) if has_code(&NO_SUCH_RECIPIENT) => true,
        (Stage::Recipient, Some(501 | 511 | 550..=556)) if has_code(&MAILBOX_UNUSABLE) => true,
        // Postfix and other servers delay a rejection of the client or the sender until RCPT TO.
        (Stage::Recipient, Some(501 | 511 | 550..=556)) => {
            !has_code(&OF_THE_OFFICE)
                && !WORDS_OF_THE_OFFICE.iter().any(|word| reply.contains(word))
        }
        _ => false,
    };
    if is_final {
        ServerAnswer::Refused
    } else {
        ServerAnswer::Deferred
    }
}

const NO_SUCH_RECIPIENT: [&str; 6] = ["5.1.1", "5.1.2", "5.1.3", "5.1.4", "5.1.6", "5.1.10"];
const MAILBOX_UNUSABLE: [&str; 2] = ["5.2.1", "5.2.2"];
const OF_THE_OFFICE: [&str; 11] = [
    "5.1.7", "5.1.8", "5.1.90", "5.4.5", "5.7.0", "5.7.8", "5.7.30", "5.7.54", "5.7.57", "5.7.60",
    "5.7.64",
];
const WORDS_OF_THE_OFFICE: [&str; 12] = [
    "relay",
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
    use super::Stage::*;
    use super::*;

    fn is_final(stage: Stage, reply: &str) -> bool {
        judge(stage, reply[..3].parse().ok(), reply) == ServerAnswer::Refused
    }

    #[test]
    fn a_lasting_refusal_of_the_recipient_is_final() {
        for (stage, reply) in [
            (Recipient, "550 5.1.1 User unknown in relay recipient table"),
            (Recipient, "554 5.7.1 Recipient rejected"),
            (Recipient, "550 <sender.relay@example.it>: no such user"),
            (Recipient, "552 5.2.2 Mailbox over quota"),
            (Recipient, "556 5.1.10 Null MX"),
            (Content, "550 5.1.1 No such user"),
        ] {
            assert!(is_final(stage, reply), "{reply}");
        }
    }

    #[test]
    fn the_office_s_own_faults_and_passing_ones_are_not() {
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
