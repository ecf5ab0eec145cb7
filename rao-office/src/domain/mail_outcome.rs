// SPDX-License-Identifier: Apache-2.0
//! What the office knows about whether an email has left.
//!
//! The outbox's state says what happens next. The types here say what has happened, including that
//! it is not known: a server can keep an email although its reply never arrives.

use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr};

use super::mail::{MailState, SmtpResult};

/// Why an attempt did not end with the server's acceptance. The names are stored data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum SendFailure {
    /// The office could not build the email, and did not contact the server.
    Compose,
    /// The server could not be reached, stopped answering, or has a temporary fault.
    Unavailable,
    /// The office could not log in.
    LogIn,
    /// The server refused the office as a sender.
    Sender,
    /// The server refused the message, for example because a quota is used up.
    Message,
    /// The server asked to try this recipient later.
    Postponed,
    /// The server permanently refused the recipient.
    Recipient,
    /// The whole email was transmitted, and no readable reply came.
    Unconfirmed,
}

/// What all the attempts to send one email have shown.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct MailAttempts {
    /// Whether the server has accepted the email at least once.
    pub(crate) is_accepted: bool,
    /// The number of transmissions that the server has neither accepted nor refused.
    pub(crate) unconfirmed: i64,
    pub(crate) last_failure: Option<SendFailure>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AttemptEvent {
    /// The email is about to be transmitted. This is committed first, so that a crash leaves the
    /// outcome unknown.
    Transmitting,
    Accepted,
    FailedBeforeTransmission(SendFailure),
    FailedAfterTransmission(SendFailure),
}

/// Whether any copy of an email has reached the mail server. The names are stored data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MailOutcome {
    Sent,
    Unknown,
    NotSent,
}

/// An email's state in the outbox, together with what its attempts have shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct MailProgress {
    pub(crate) state: MailState,
    pub(crate) attempts: MailAttempts,
}

/// The state of an email as operators see it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum MailStatus {
    Waiting,
    /// The first attempt has transmitted the email, and waits for the reply.
    AwaitingReply,
    Retrying,
    Unknown,
    Sent,
    /// The server refused the recipient.
    Failed,
    /// The email expired, was withdrawn before it left, or could not be built.
    NotSent,
}

impl SendFailure {
    pub(crate) fn name(self) -> &'static str {
        self.into()
    }

    pub(crate) fn result(self) -> SmtpResult {
        match self {
            Self::Compose | Self::Recipient => SmtpResult::Rejected,
            _ => SmtpResult::Deferred,
        }
    }
}

impl MailAttempts {
    pub(crate) fn after(mut self, event: AttemptEvent) -> Self {
        match event {
            AttemptEvent::Transmitting => {
                self.unconfirmed += 1;
                self.last_failure = None;
            }
            AttemptEvent::Accepted => {
                self = Self {
                    is_accepted: true,
                    ..Self::default()
                }
            }
            AttemptEvent::FailedBeforeTransmission(failure) => self.last_failure = Some(failure),
            AttemptEvent::FailedAfterTransmission(failure) => {
                self.last_failure = Some(failure);
                if failure != SendFailure::Unconfirmed {
                    self.unconfirmed = (self.unconfirmed - 1).max(0);
                }
            }
        }
        self
    }

    /// Returns whether the latest transmission has begun, and its end has not been recorded.
    pub(crate) fn is_awaiting_reply(self) -> bool {
        self.unconfirmed > 0 && self.last_failure.is_none()
    }

    pub(crate) fn outcome(self) -> MailOutcome {
        if self.is_accepted {
            MailOutcome::Sent
        } else if self.unconfirmed > 0 {
            MailOutcome::Unknown
        } else {
            MailOutcome::NotSent
        }
    }
}

impl MailProgress {
    pub(crate) fn outcome(self) -> MailOutcome {
        self.attempts.outcome()
    }

    /// Returns the status of the latest sending or, once the email is erased, of all its attempts.
    pub(crate) fn status(self) -> MailStatus {
        use MailState::*;
        let MailAttempts {
            unconfirmed,
            last_failure,
            ..
        } = self.attempts;
        match self.state {
            Erased => match self.outcome() {
                MailOutcome::Sent => MailStatus::Sent,
                MailOutcome::Unknown => MailStatus::Unknown,
                MailOutcome::NotSent if last_failure == Some(SendFailure::Recipient) => {
                    MailStatus::Failed
                }
                MailOutcome::NotSent => MailStatus::NotSent,
            },
            Sent => MailStatus::Sent,
            Failed if !self.is_not_composed() => MailStatus::Failed,
            Failed if unconfirmed == 0 => MailStatus::NotSent,
            Failed => MailStatus::Unknown,
            Sending { attempt: 1 } if self.attempts.is_awaiting_reply() => {
                MailStatus::AwaitingReply
            }
            _ if unconfirmed > 0 => MailStatus::Unknown,
            Queued { attempts: 1.. } | Sending { attempt: 2.. } => MailStatus::Retrying,
            Held | Queued { .. } | Sending { .. } => MailStatus::Waiting,
        }
    }

    /// Returns the status for a report, in which any accepted copy counts as sent.
    pub(crate) fn overall_status(self) -> MailStatus {
        if self.attempts.is_accepted {
            MailStatus::Sent
        } else {
            self.status()
        }
    }

    /// Returns whether the office gave the email up because it could not build it.
    pub(crate) fn is_not_composed(self) -> bool {
        self.state == MailState::Failed && self.attempts.last_failure == Some(SendFailure::Compose)
    }

    /// Returns whether the office will still try to send the email.
    pub(crate) fn is_under_way(self) -> bool {
        matches!(
            self.state,
            MailState::Held | MailState::Queued { .. } | MailState::Sending { .. }
        )
    }
}

impl MailStatus {
    pub(crate) fn name(self) -> &'static str {
        self.into()
    }
}

#[cfg(test)]
mod tests {
    use super::AttemptEvent::*;
    use super::*;

    const LOST_REPLY: [AttemptEvent; 2] = [
        Transmitting,
        FailedAfterTransmission(SendFailure::Unconfirmed),
    ];
    const REFUSED_MESSAGE: [AttemptEvent; 2] =
        [Transmitting, FailedAfterTransmission(SendFailure::Message)];

    fn after(events: &[AttemptEvent]) -> MailAttempts {
        let apply = |attempts: MailAttempts, &event| attempts.after(event);
        events.iter().fold(MailAttempts::default(), apply)
    }

    fn status(state: MailState, events: &[AttemptEvent]) -> MailStatus {
        let attempts = after(events);
        MailProgress { state, attempts }.status()
    }

    #[test]
    fn transmission_without_reply_is_unknown() {
        assert_eq!(after(&[Transmitting]).outcome(), MailOutcome::Unknown);
        assert_eq!(after(&LOST_REPLY).outcome(), MailOutcome::Unknown);
    }

    #[test]
    fn refusal_settles_only_its_own_transmission() {
        assert_eq!(after(&REFUSED_MESSAGE).outcome(), MailOutcome::NotSent);
        assert_eq!(
            after(&[LOST_REPLY, REFUSED_MESSAGE].concat()).outcome(),
            MailOutcome::Unknown
        );
    }

    #[test]
    fn email_that_cannot_be_built_is_not_shown_as_refused() {
        let not_built = [FailedBeforeTransmission(SendFailure::Compose)];
        assert_eq!(status(MailState::Failed, &not_built), MailStatus::NotSent);
    }

    #[test]
    fn accepted_email_stays_sent() {
        let events = [[Transmitting, Accepted], REFUSED_MESSAGE].concat();
        assert_eq!(after(&events).outcome(), MailOutcome::Sent);
    }

    #[test]
    fn refused_resend_counts_as_sent_in_reports() {
        let attempts = after(&[
            Transmitting,
            Accepted,
            FailedBeforeTransmission(SendFailure::Recipient),
        ]);
        let mail = MailProgress {
            state: MailState::Failed,
            attempts,
        };
        assert_eq!(
            [mail.status(), mail.overall_status()],
            [MailStatus::Failed, MailStatus::Sent]
        );
    }

    #[test]
    fn later_outage_does_not_hide_a_lost_reply() {
        let events = [
            &LOST_REPLY[..],
            &[FailedBeforeTransmission(SendFailure::Unavailable)],
        ];
        assert_eq!(
            status(MailState::Queued { attempts: 2 }, &events.concat()),
            MailStatus::Unknown
        );
    }

    #[test]
    fn claim_taken_over_after_a_crash_is_unknown() {
        let statuses =
            [1, 2].map(|attempt| status(MailState::Sending { attempt }, &[Transmitting]));
        assert_eq!(statuses, [MailStatus::AwaitingReply, MailStatus::Unknown]);
    }

    #[test]
    fn erased_email_keeps_its_outcome() {
        for (events, expected) in [
            (&[Transmitting, Accepted][..], MailStatus::Sent),
            (&LOST_REPLY, MailStatus::Unknown),
            (
                &[FailedBeforeTransmission(SendFailure::Recipient)],
                MailStatus::Failed,
            ),
            (&REFUSED_MESSAGE, MailStatus::NotSent),
            (&[], MailStatus::NotSent),
        ] {
            assert_eq!(status(MailState::Erased, events), expected);
        }
    }
}
