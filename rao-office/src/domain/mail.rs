// SPDX-License-Identifier: Apache-2.0
//! The state machine of an email in the outbox.

use rao_service::clock::MINUTE;

use super::delivery::RequestOutcome;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MailState {
    /// The email waits for the result of the token's delivery, which decides whether the token is
    /// attached.
    Held,
    Queued {
        attempts: i64,
    },
    /// A worker has claimed the email for a limited time (a lease).
    Sending {
        attempt: i64,
    },
    Sent,
    /// The server permanently rejected this particular email.
    Failed,
    /// The office has deleted the email and its content.
    Erased,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MailEvent {
    /// The request's delivery ended, and the citizen has a token.
    Released,
    /// A worker claimed the email, possibly after another worker's claim expired.
    Claimed,
    /// The worker is still waiting for the server, and renews its claim.
    ClaimRenewed {
        attempt: i64,
    },
    Answered {
        attempt: i64,
        answer: SmtpResult,
    },
    /// An operator asked to send this email again.
    ResendRequested,
    /// An administrator asked to retry all unsent emails.
    RetryAllRequested,
    /// The request ended without a token or was replaced or cancelled, or the link in the email was
    /// used or renewed.
    Withdrawn,
    Expired,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SmtpResult {
    Accepted,
    /// The attempt failed or was not confirmed, and is repeated later.
    Deferred,
    Rejected,
}

impl MailState {
    pub(crate) const QUEUED: Self = Self::Queued { attempts: 0 };

    /// Returns the initial state of a citizen's email. An email to an operator always starts
    /// queued.
    pub(crate) fn initial(outcome: RequestOutcome) -> Self {
        if outcome.has_token() {
            Self::QUEUED
        } else {
            Self::Held
        }
    }

    /// Returns the next state, or `None` if the event is not allowed in this state.
    pub(crate) fn after(self, event: MailEvent) -> Option<Self> {
        use MailEvent::*;
        use MailState::*;
        match (self, event) {
            (Held, Released) => Some(Self::QUEUED),
            (Queued { attempts: last } | Sending { attempt: last }, Claimed) => {
                Some(Sending { attempt: last + 1 })
            }
            (Sending { attempt }, ClaimRenewed { attempt: own }) if attempt == own => Some(self),
            (
                Sending { attempt },
                Answered {
                    attempt: answered,
                    answer,
                },
            ) if attempt == answered => Some(match answer {
                SmtpResult::Accepted => Sent,
                SmtpResult::Deferred => Queued { attempts: attempt },
                SmtpResult::Rejected => Failed,
            }),
            (Queued { .. } | Sent | Failed, ResendRequested)
            | (Queued { .. } | Failed, RetryAllRequested) => Some(Self::QUEUED),

            (Held | Queued { .. } | Sending { .. } | Sent | Failed, Withdrawn | Expired) => {
                Some(Erased)
            }

            (Held, Claimed | Answered { .. } | ResendRequested | RetryAllRequested)
            | (Queued { .. }, Released | Answered { .. })
            | (Sending { .. }, Released | Answered { .. } | ResendRequested | RetryAllRequested)
            | (Sent, Released | Claimed | Answered { .. } | RetryAllRequested)
            | (Failed, Released | Claimed | Answered { .. })
            | (_, ClaimRenewed { .. })
            | (Erased, _) => None,
        }
    }

    /// Returns the seconds until the email can be claimed: exponential backoff, up to 15 minutes,
    /// if it is queued, and the length of the claim if it is being sent.
    pub(crate) fn next_attempt_delay_seconds(self) -> i64 {
        match self {
            Self::Queued {
                attempts: attempts @ 1..,
            } => (1_i64 << attempts.min(10)).min(MAX_RETRY_DELAY_SECONDS),
            Self::Sending { .. } => CLAIM_TIMEOUT_SECONDS,
            _ => 0,
        }
    }
}

pub(crate) const MAX_RETRY_DELAY_SECONDS: i64 = 15 * MINUTE;

/// The start of the outbox id of a daily alert to an administrator.
pub(crate) const DAILY_ALERT_ID_PREFIX: &str = "daily-";

/// If a worker does not renew its claim within this time, another worker may take the email.
pub(crate) const CLAIM_TIMEOUT_SECONDS: i64 = 60;

#[cfg(test)]
mod tests {
    use super::MailEvent::*;
    use super::MailState::*;
    use super::*;

    fn after(events: &[MailEvent]) -> Option<MailState> {
        events
            .iter()
            .try_fold(MailState::QUEUED, |state, &event| state.after(event))
    }

    fn answer(attempt: i64, answer: SmtpResult) -> MailEvent {
        Answered { attempt, answer }
    }

    #[test]
    fn held_email_waits_for_release() {
        assert_eq!(
            [Claimed, ResendRequested, RetryAllRequested].map(|event| Held.after(event)),
            [None; 3]
        );
        assert_eq!(Held.after(Released), Some(MailState::QUEUED));
    }

    #[test]
    fn backoff_doubles_up_to_fifteen_minutes() {
        assert_eq!(
            after(&[Claimed, answer(1, SmtpResult::Deferred)]),
            Some(Queued { attempts: 1 })
        );
        assert_eq!(
            [0, 1, 2, 9, 10, 99].map(|attempts| Queued { attempts }.next_attempt_delay_seconds()),
            [0, 2, 4, 512, 900, 900]
        );
    }

    #[test]
    fn ignores_worker_that_lost_its_claim() {
        assert_eq!(
            after(&[Claimed, Claimed, answer(1, SmtpResult::Rejected)]),
            None
        );
        assert_eq!(
            after(&[Claimed, Claimed, ClaimRenewed { attempt: 1 }]),
            None
        );
        assert_eq!(
            after(&[Claimed, Claimed, answer(2, SmtpResult::Accepted)]),
            Some(Sent)
        );
    }

    #[test]
    fn resends_sent_or_failed_only_on_request() {
        assert_eq!([Sent.after(Claimed), Failed.after(Claimed)], [None, None]);
        assert_eq!(
            [Sent.after(ResendRequested), Failed.after(ResendRequested)],
            [Some(MailState::QUEUED); 2]
        );
    }

    #[test]
    fn retry_all_skips_sent_email() {
        assert_eq!(
            [
                Sent.after(RetryAllRequested),
                Failed.after(RetryAllRequested)
            ],
            [None, Some(MailState::QUEUED)]
        );
    }

    #[test]
    fn cannot_resend_while_sending() {
        assert_eq!(after(&[Claimed, ResendRequested]), None);
    }

    #[test]
    fn cannot_resend_withdrawn_email() {
        assert_eq!(
            [Sent.after(Withdrawn), Held.after(Withdrawn)],
            [Some(Erased); 2]
        );
        assert_eq!(Erased.after(ResendRequested), None);
    }
}
