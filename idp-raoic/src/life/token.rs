//! Everything that can happen to a stored token.
//!
//! A token is its (`iss`, `sub`). It is stored once it has passed the checks, as [`TokenState::NEW`], and its state
//! then changes only through [`TokenState::after`].
//!
//! - Its text is kept only while it is live. What stays is its state, its wrong passphrases and its name, until its row
//!   is deleted [`AFTERLIFE`] after its expiry.
//! - Each right passphrase makes a redemption: a copy of the text, with its key. That lasts as long as the row, or
//!   until an identity is issued and keeps it as evidence.
//! - Check 9 keeps a token from arriving while its person has a newer live one.
//! - Other content that arrives under the same (`iss`, `sub`) takes over the row and its wrong passphrases. SMS codes,
//!   journeys and redemptions stay with the content that they were made for.

use rao_service::clock::DAY;
use rao_token::checks::MAX_ATTEMPTS;
use rao_token::{Outcome, Rejection};

/// For this long after expiry a row remains, so that a citizen who comes late is told why, and so that an identity
/// can still be issued on a token that was redeemed in time.
pub(crate) const AFTERLIFE: i64 = 90 * DAY;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TokenState {
    /// The one token of its person that a passphrase can open.
    Live { attempts_left: i64 },
    /// Another token of the person took its place.
    Replaced { attempts_left: i64 },
    /// Its thirty days are over.
    Expired { attempts_left: i64 },
    /// Five passphrases were wrong.
    Dead,
    /// It was reported stolen.
    Withdrawn,
    /// The person got an identity.
    Spent,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event {
    /// It came again, and passed the checks.
    Arrived,
    /// Another token of the person was accepted.
    AnotherArrived,
    RightPassphrase,
    WrongPassphrase,
    /// Its `exp` came.
    TimeRanOut,
    ReportedStolen,
    /// The person was given an identity, on this token or not.
    IdentityIssued,
}

/// Why an event cannot happen to a token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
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

    pub(crate) fn after(self, event: Event) -> Result<Self, Refusal> {
        use Event::*;
        use TokenState::*;
        match (self, event) {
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

            // Wrong passphrases stay counted, or five would be no limit. An expired token passes check 7 only when
            // its office has sealed it again with a later time.
            (Replaced { attempts_left } | Expired { attempts_left }, Arrived) => {
                Ok(Live { attempts_left })
            }
            (Replaced { .. } | Expired { .. }, RightPassphrase | WrongPassphrase) => {
                Err(Refusal::Erased)
            }

            (Dead | Spent, Arrived | RightPassphrase | WrongPassphrase) => Err(Refusal::Ended),
            (Withdrawn, Arrived | RightPassphrase | WrongPassphrase) => Err(Refusal::Withdrawn),
            (
                Replaced { .. } | Expired { .. } | Dead | Withdrawn | Spent,
                AnotherArrived | TimeRanOut,
            ) => Ok(self),
        }
    }

    /// The passphrases that may still be wrong, unless it has ended.
    pub(crate) fn attempts_left(self) -> i64 {
        match self {
            Self::Live { attempts_left }
            | Self::Replaced { attempts_left }
            | Self::Expired { attempts_left } => attempts_left,
            Self::Dead | Self::Withdrawn | Self::Spent => 0,
        }
    }

    /// As the API tells it.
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

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Ended | Refusal::Withdrawn => Self::new(9, Outcome::InvalidToken, refusal),
            Refusal::Erased => Self::new(7, Outcome::ExpiredToken, refusal),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::TokenState::*;
    use super::*;

    fn after(events: &[Event]) -> Result<TokenState, Refusal> {
        events
            .iter()
            .try_fold(TokenState::NEW, |state, &event| state.after(event))
    }

    #[test]
    fn the_fifth_wrong_passphrase_kills() {
        assert_eq!(after(&[WrongPassphrase; 4]), Ok(Live { attempts_left: 1 }));
        assert_eq!(after(&[WrongPassphrase; 5]), Ok(Dead));
    }

    #[test]
    fn the_right_passphrase_can_be_given_again_and_gives_no_attempt_back() {
        assert_eq!(
            after(&[WrongPassphrase, RightPassphrase, RightPassphrase]),
            Ok(Live { attempts_left: 4 })
        );
    }

    #[test]
    fn wrong_passphrases_stay_counted_when_a_token_comes_back() {
        for absence in [Arrived, AnotherArrived, TimeRanOut] {
            assert_eq!(
                after(&[WrongPassphrase, absence, Arrived]),
                Ok(Live { attempts_left: 4 })
            );
        }
    }

    #[test]
    fn only_a_live_token_takes_a_passphrase() {
        for guess in [RightPassphrase, WrongPassphrase] {
            assert_eq!(after(&[AnotherArrived, guess]), Err(Refusal::Erased));
            assert_eq!(after(&[TimeRanOut, guess]), Err(Refusal::Erased));
            assert_eq!(after(&[IdentityIssued, guess]), Err(Refusal::Ended));
        }
    }

    #[test]
    fn nothing_brings_an_ended_token_back() {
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
                    matches!(ended.after(event), Ok(Dead | Spent) | Err(Refusal::Ended)),
                    "{ended:?} {event:?}"
                );
            }
        }
    }

    #[test]
    fn a_withdrawn_token_neither_opens_nor_comes_back() {
        for before in [&[][..], &[AnotherArrived], &[TimeRanOut]] {
            for event in [Arrived, RightPassphrase] {
                assert_eq!(
                    after(&[before, &[ReportedStolen, event]].concat()),
                    Err(Refusal::Withdrawn)
                );
            }
        }
    }

    #[test]
    fn an_identity_spends_a_token_in_any_state() {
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
