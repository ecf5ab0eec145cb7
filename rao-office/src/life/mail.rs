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
pub(crate) enum Event {
    /// The request's delivery ended, and the citizen has a token.
    Released,
    /// A worker claimed the email, possibly after another worker's claim expired.
    Claimed,
    /// The worker is still waiting for the server, and renews its claim.
    StillSending {
        attempt: i64,
    },
    Answered {
        attempt: i64,
        answer: ServerAnswer,
    },
    /// An operator asked to send this email again.
    AskedFor,
    /// An administrator asked to retry all unsent emails.
    ServerMended,
    /// The request ended without a token or was replaced or cancelled, or the link in the email was
    /// used or renewed.
    Withdrawn,
    Expired,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ServerAnswer {
    Taken,
    Deferred,
    Refused,
}

/// The simplified state of an email that is shown to operators.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MailStatus {
    Waiting,
    Retrying,
    Sent,
    Failed,
}

impl MailState {
    pub(crate) const QUEUED: Self = Self::Queued { attempts: 0 };

    /// Returns the initial state of a citizen's email. An email to an operator always starts
    /// queued.
    pub(crate) fn at_sealing(outcome: RequestOutcome) -> Self {
        if outcome.has_token() {
            Self::QUEUED
        } else {
            Self::Held
        }
    }

    /// Returns the next state, or `None` if the event is not allowed in this state.
    pub(crate) fn after(self, event: Event) -> Option<Self> {
        use Event::*;
        use MailState::*;
        match (self, event) {
            (Held, Released) => Some(Self::QUEUED),
            (Queued { attempts: last } | Sending { attempt: last }, Claimed) => {
                Some(Sending { attempt: last + 1 })
            }
            (Sending { attempt }, StillSending { attempt: own }) if attempt == own => Some(self),
            (
                Sending { attempt },
                Answered {
                    attempt: answered,
                    answer,
                },
            ) if attempt == answered => Some(match answer {
                ServerAnswer::Taken => Sent,
                ServerAnswer::Deferred => Queued { attempts: attempt },
                ServerAnswer::Refused => Failed,
            }),
            (Queued { .. } | Sent | Failed, AskedFor) | (Queued { .. } | Failed, ServerMended) => {
                Some(Self::QUEUED)
            }

            (Held | Queued { .. } | Sending { .. } | Sent | Failed, Withdrawn | Expired) => {
                Some(Erased)
            }

            (Held, Claimed | Answered { .. } | AskedFor | ServerMended)
            | (Queued { .. }, Released | Answered { .. })
            | (Sending { .. }, Released | Answered { .. } | AskedFor | ServerMended)
            | (Sent, Released | Claimed | Answered { .. } | ServerMended)
            | (Failed, Released | Claimed | Answered { .. })
            | (_, StillSending { .. })
            | (Erased, _) => None,
        }
    }

    /// Returns the seconds until the email can be claimed: exponential backoff, up to 15 minutes,
    /// if it is queued, and the length of the claim if it is being sent.
    pub(crate) fn pause_seconds(self) -> i64 {
        match self {
            Self::Queued {
                attempts: attempts @ 1..,
            } => (1_i64 << attempts.min(10)).min(15 * MINUTE),
            Self::Sending { .. } => CLAIM_SECONDS,
            _ => 0,
        }
    }

    pub(crate) fn status(self) -> MailStatus {
        match self {
            Self::Sent => MailStatus::Sent,
            Self::Failed => MailStatus::Failed,
            Self::Queued { attempts: 1.. } | Self::Sending { attempt: 2.. } => MailStatus::Retrying,
            Self::Held | Self::Queued { .. } | Self::Sending { .. } | Self::Erased => {
                MailStatus::Waiting
            }
        }
    }
}

impl MailStatus {
    pub(crate) fn name(self) -> &'static str {
        ["waiting", "retrying", "sent", "failed"][self as usize]
    }
}

/// If a worker does not renew its claim within this time, another worker may take the email.
pub(crate) const CLAIM_SECONDS: i64 = 60;

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::MailState::*;
    use super::*;

    fn after(events: &[Event]) -> Option<MailState> {
        events
            .iter()
            .try_fold(MailState::QUEUED, |state, &event| state.after(event))
    }

    fn answer(attempt: i64, answer: ServerAnswer) -> Event {
        Answered { attempt, answer }
    }

    #[test]
    fn a_held_mail_leaves_only_when_it_is_released() {
        assert_eq!(
            [Claimed, AskedFor, ServerMended].map(|event| Held.after(event)),
            [None; 3]
        );
        assert_eq!(Held.after(Released), Some(MailState::QUEUED));
    }

    #[test]
    fn a_deferred_mail_waits_longer_each_time_up_to_a_quarter_of_an_hour() {
        assert_eq!(
            after(&[Claimed, answer(1, ServerAnswer::Deferred)]),
            Some(Queued { attempts: 1 })
        );
        assert_eq!(
            [0, 1, 2, 9, 10, 99].map(|attempts| Queued { attempts }.pause_seconds()),
            [0, 2, 4, 512, 900, 900]
        );
    }

    #[test]
    fn a_sender_whose_claim_was_taken_over_decides_nothing() {
        assert_eq!(
            after(&[Claimed, Claimed, answer(1, ServerAnswer::Refused)]),
            None
        );
        assert_eq!(
            after(&[Claimed, Claimed, StillSending { attempt: 1 }]),
            None
        );
        assert_eq!(
            after(&[Claimed, Claimed, answer(2, ServerAnswer::Taken)]),
            Some(Sent)
        );
    }

    #[test]
    fn a_sent_or_refused_mail_is_not_tried_again_unasked() {
        assert_eq!([Sent.after(Claimed), Failed.after(Claimed)], [None, None]);
        assert_eq!(
            [Sent.after(AskedFor), Failed.after(AskedFor)],
            [Some(MailState::QUEUED); 2]
        );
    }

    #[test]
    fn a_mended_server_gets_only_what_has_not_left() {
        assert_eq!(
            [Sent.after(ServerMended), Failed.after(ServerMended)],
            [None, Some(MailState::QUEUED)]
        );
    }

    #[test]
    fn a_mail_in_a_sender_s_hands_is_not_queued_twice() {
        assert_eq!(after(&[Claimed, AskedFor]), None);
    }

    #[test]
    fn a_replaced_mail_cannot_be_sent_again() {
        assert_eq!(
            [Sent.after(Withdrawn), Held.after(Withdrawn)],
            [Some(Erased); 2]
        );
        assert_eq!(Erased.after(AskedFor), None);
    }
}
