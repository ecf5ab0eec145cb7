// SPDX-License-Identifier: Apache-2.0
//! The state machine of a stored token.
//!
//! A token is identified by its (`iss`, `sub`). Once it has passed the checks, it is stored as
//! [`TokenState::NEW`]. Its state then changes only through [`TokenState::after`].
//!
//! - Its text is kept only while it is live. Its state, its count of wrong passphrases and its
//!   label stay until its row is deleted, [`RETENTION_AFTER_EXPIRY`] after it expires.
//! - Each right passphrase creates a redemption: a copy of the text, with its key. A redemption
//!   lasts as long as the row, or until an identity is issued and keeps it as evidence.
//! - `services::token_order` has the rules that compare a token with its person's other tokens.
//! - A token's content is its `encryptedData`. Different content that arrives under the same
//!   (`iss`, `sub`) takes over the row and its count of wrong passphrases. SMS codes, journeys and
//!   redemptions stay tied to the content that they were created for.

use rao_service::clock::DAY;
use rao_token::checks::MAX_ATTEMPTS;
use rao_token::{Outcome, Rejection};

/// How long a token's row is kept after the token expires, in seconds. In that time a citizen or
/// a back end that comes late is told why.
pub(crate) const RETENTION_AFTER_EXPIRY: i64 = 90 * DAY;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TokenState {
    /// A passphrase can open it. A person has at most one live token.
    Live { attempts_left: i64 },
    /// Another token of the same person replaced it.
    Replaced { attempts_left: i64 },
    /// Its thirty days are over.
    Expired { attempts_left: i64 },
    /// Five wrong passphrases blocked it.
    Dead,
    /// It was reported stolen.
    Withdrawn,
    /// The person got an identity.
    Spent,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TokenEvent {
    /// The same token arrived again and passed the checks.
    Arrived,
    /// Another token of the person was accepted.
    AnotherArrived,
    RightPassphrase,
    WrongPassphrase,
    /// Its `exp` was reached.
    TimeRanOut,
    ReportedStolen,
    /// The person was given an identity, on this token or not.
    IdentityIssued,
}

/// The reason why a token's state does not allow an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TransitionError {
    #[error("the token is dead or spent")]
    Ended,
    #[error("the token was withdrawn")]
    Withdrawn,
    #[error("the token has expired and was erased")]
    Erased,
}

impl TokenState {
    pub(crate) const NEW: Self = Self::Live {
        attempts_left: MAX_ATTEMPTS,
    };

    /// Returns the state that follows `event`. Fails if this state does not allow the event.
    pub(crate) fn after(self, event: TokenEvent) -> Result<Self, TransitionError> {
        use TokenEvent::*;
        use TokenState::*;
        match (self, event) {
            // A withdrawal is final, because it also blocks the person's older tokens.
            (Withdrawn, IdentityIssued) => Ok(Withdrawn),
            (_, IdentityIssued) | (Spent, ReportedStolen) => Ok(Spent),
            (Live { .. } | Replaced { .. } | Expired { .. } | Dead | Withdrawn, ReportedStolen) => {
                Ok(Withdrawn)
            }

            (Live { .. }, Arrived | RightPassphrase) => Ok(self),
            (
                Live {
                    attempts_left: ..=1,
                },
                WrongPassphrase,
            ) => Ok(Dead),
            (Live { attempts_left }, WrongPassphrase) => Ok(Live {
                attempts_left: attempts_left - 1,
            }),
            (Live { attempts_left }, AnotherArrived) => Ok(Replaced { attempts_left }),
            (Live { attempts_left }, TimeRanOut) => Ok(Expired { attempts_left }),

            // The count of wrong passphrases is kept, so that sending a token again does not reset
            // the limit of five. An expired token passes check 7 only if its office has sealed it
            // again with a later time.
            (Replaced { attempts_left } | Expired { attempts_left }, Arrived) => {
                Ok(Live { attempts_left })
            }
            (Replaced { .. } | Expired { .. }, RightPassphrase | WrongPassphrase) => {
                Err(TransitionError::Erased)
            }

            (Dead | Spent, Arrived | RightPassphrase | WrongPassphrase) => {
                Err(TransitionError::Ended)
            }
            (Withdrawn, Arrived | RightPassphrase | WrongPassphrase) => {
                Err(TransitionError::Withdrawn)
            }
            (
                Replaced { .. } | Expired { .. } | Dead | Withdrawn | Spent,
                AnotherArrived | TimeRanOut,
            ) => Ok(self),
        }
    }

    /// Returns the number of passphrase attempts left, or 0 for a dead, withdrawn or spent token.
    pub(crate) fn attempts_left(self) -> i64 {
        match self {
            Self::Live { attempts_left }
            | Self::Replaced { attempts_left }
            | Self::Expired { attempts_left } => attempts_left,
            Self::Dead | Self::Withdrawn | Self::Spent => 0,
        }
    }

    /// Returns the name of the state in API replies.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Live { .. } => "live",
            Self::Replaced { .. } => "replaced",
            Self::Expired { .. } => "expired",
            Self::Dead => "dead",
            Self::Withdrawn => "withdrawn",
            Self::Spent => "spent",
        }
    }

    pub(crate) fn is_live(self) -> bool {
        matches!(self, Self::Live { .. })
    }
}

impl From<TransitionError> for Rejection {
    fn from(refusal: TransitionError) -> Self {
        match refusal {
            TransitionError::Ended | TransitionError::Withdrawn => {
                Self::new(9, Outcome::InvalidToken, refusal)
            }
            TransitionError::Erased => Self::new(7, Outcome::ExpiredToken, refusal),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::TokenEvent::*;
    use super::TokenState::*;
    use super::*;

    fn after(events: &[TokenEvent]) -> Result<TokenState, TransitionError> {
        events
            .iter()
            .try_fold(TokenState::NEW, |state, &event| state.after(event))
    }

    #[test]
    fn fifth_wrong_passphrase_blocks_token() {
        assert_eq!(after(&[WrongPassphrase; 4]), Ok(Live { attempts_left: 1 }));
        assert_eq!(after(&[WrongPassphrase; 5]), Ok(Dead));
    }

    #[test]
    fn right_passphrase_does_not_restore_attempts() {
        assert_eq!(
            after(&[WrongPassphrase, RightPassphrase, RightPassphrase]),
            Ok(Live { attempts_left: 4 })
        );
    }

    #[test]
    fn resent_token_keeps_wrong_passphrase_count() {
        for absence in [Arrived, AnotherArrived, TimeRanOut] {
            assert_eq!(
                after(&[WrongPassphrase, absence, Arrived]),
                Ok(Live { attempts_left: 4 })
            );
        }
    }

    #[test]
    fn only_live_token_accepts_passphrase() {
        for guess in [RightPassphrase, WrongPassphrase] {
            assert_eq!(
                after(&[AnotherArrived, guess]),
                Err(TransitionError::Erased)
            );
            assert_eq!(after(&[TimeRanOut, guess]), Err(TransitionError::Erased));
            assert_eq!(after(&[IdentityIssued, guess]), Err(TransitionError::Ended));
        }
    }

    #[test]
    fn dead_or_spent_token_never_becomes_live() {
        for ended in [Dead, Spent] {
            for event in [
                Arrived,
                AnotherArrived,
                RightPassphrase,
                WrongPassphrase,
                TimeRanOut,
                IdentityIssued,
            ] {
                assert!(
                    matches!(
                        ended.after(event),
                        Ok(Dead | Spent) | Err(TransitionError::Ended)
                    ),
                    "{ended:?} {event:?}"
                );
            }
        }
    }

    #[test]
    fn withdrawn_token_cannot_be_opened_or_resent() {
        for before in [&[][..], &[AnotherArrived], &[TimeRanOut]] {
            for event in [Arrived, RightPassphrase] {
                assert_eq!(
                    after(&[before, &[ReportedStolen, event]].concat()),
                    Err(TransitionError::Withdrawn)
                );
            }
        }
    }

    #[test]
    fn withdrawal_outlasts_an_identity() {
        assert_eq!(after(&[ReportedStolen, IdentityIssued]), Ok(Withdrawn));
    }

    #[test]
    fn issuing_identity_spends_any_other_token() {
        for before in [
            &[][..],
            &[AnotherArrived],
            &[TimeRanOut],
            &[WrongPassphrase; 5],
        ] {
            assert_eq!(after(&[before, &[IdentityIssued]].concat()), Ok(Spent));
        }
    }
}
