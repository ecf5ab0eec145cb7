// SPDX-License-Identifier: Apache-2.0
//! The SMS codes of one opened token: the code that is valid now, and the earlier ones.

use rao_service::clock::{self, MINUTE};
use rao_token::{UnixTime, sha256};
use serde::{Deserialize, Serialize};

pub(crate) const CODE_DIGITS: usize = 6;
const LIFETIME_SECONDS: i64 = 10 * MINUTE;
const MAX_TRIES: u8 = 5;
/// This equals the number of messages that are allowed in a day.
const MAX_EARLIER_CODES: usize = 10;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct SmsCodes {
    /// When the current code stops being valid. It is stored in a column of its own.
    #[serde(skip)]
    pub(crate) expires_at: UnixTime,
    current: Option<CurrentCode>,
    /// Codes that the citizen may have received, and that are no longer valid.
    earlier: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct CurrentCode {
    digits: String,
    tries_left: u8,
    /// How many messages with this code were started, and not refused.
    messages: u32,
    is_confirmed: bool,
}

/// A code that can be typed now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PendingCode {
    pub(crate) expires_at: UnixTime,
    /// Whether the gateway said that it accepted a message with this code.
    pub(crate) is_confirmed: bool,
}

/// A message that is about to be sent.
pub(crate) struct Reservation {
    pub(crate) digits: String,
    expires_at: UnixTime,
    previous_expiry: UnixTime,
}

/// What is known about a message after the call to the gateway.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SmsOutcome {
    Accepted,
    /// The gateway could not be reached, or it refused the message.
    NotSent,
    /// The gateway may have the message, but gave no clear answer in time.
    Unknown,
}

/// The result of typing a code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CodeCheck {
    Right,
    Wrong {
        tries_left: u8,
    },
    /// It is the code of an earlier message. This uses no try.
    Earlier,
    /// No code is pending.
    NoCode,
}

impl SmsCodes {
    /// Reads a code as release 0.2.0 and earlier stored it. They kept a code only if the gateway
    /// accepted its message.
    pub(crate) fn from_digits(digits: String, has_tries: bool) -> Self {
        let current = CurrentCode {
            messages: 1,
            is_confirmed: true,
            ..CurrentCode::new(digits)
        };
        let mut codes = Self {
            current: Some(current),
            ..Self::default()
        };
        if !has_tries {
            codes.retire_current();
        }
        codes
    }

    /// A code that was sent under a clock that was ahead is not valid.
    fn is_valid_at(&self, now: UnixTime) -> bool {
        now < self.expires_at && self.expires_at <= clock::latest_end(now, LIFETIME_SECONDS)
    }

    pub(crate) fn pending(&self, now: UnixTime) -> Option<PendingCode> {
        let current = self.current.as_ref().filter(|_| self.is_valid_at(now))?;
        Some(PendingCode {
            expires_at: self.expires_at,
            is_confirmed: current.is_confirmed,
        })
    }

    /// Chooses the code of a new message, and restarts its lifetime. A pending code is sent again, so
    /// that a message that arrives late still works. Otherwise `new_digits` becomes the code.
    pub(crate) fn reserve(&mut self, now: UnixTime, new_digits: String) -> Reservation {
        if self.pending(now).is_none() {
            self.retire_current();
        }
        let current = self.current.get_or_insert(CurrentCode::new(new_digits));
        current.messages += 1;
        let expires_at = now + LIFETIME_SECONDS;
        Reservation {
            digits: current.digits.clone(),
            expires_at,
            previous_expiry: std::mem::replace(&mut self.expires_at, expires_at),
        }
    }

    /// Returns whether the code of this message is still current, and has all its tries.
    pub(crate) fn is_untried(&self, message: &Reservation) -> bool {
        let current = self.current.as_ref();
        current.is_some_and(|code| code.digits == message.digits && code.tries_left == MAX_TRIES)
    }

    /// Records what became of a message. The code is dropped only if no message with it can have left.
    pub(crate) fn settle(&mut self, message: &Reservation, outcome: SmsOutcome) {
        let is_same = |current: &&mut CurrentCode| current.digits == message.digits;
        let Some(current) = self.current.as_mut().filter(is_same) else {
            return;
        };
        match outcome {
            SmsOutcome::Accepted => current.is_confirmed = true,
            SmsOutcome::Unknown => {}
            SmsOutcome::NotSent if current.messages <= 1 => self.current = None,
            SmsOutcome::NotSent => {
                current.messages -= 1;
                // Another message may have been reserved since, and then its lifetime stands.
                let had_pending_code =
                    message.previous_expiry > message.expires_at - LIFETIME_SECONDS;
                if had_pending_code && self.expires_at == message.expires_at {
                    self.expires_at = message.previous_expiry;
                }
            }
        }
    }

    /// Checks a typed code. The right one works once, and a wrong one uses a try.
    pub(crate) fn check(&mut self, typed: &str, now: UnixTime) -> CodeCheck {
        let is_valid = self.is_valid_at(now);
        let Some(current) = self.current.as_mut().filter(|_| is_valid) else {
            return CodeCheck::NoCode;
        };
        // Comparing hashes keeps the time of the comparison from revealing the digits.
        if sha256(typed.as_bytes()) == sha256(current.digits.as_bytes()) {
            self.retire_current();
            return CodeCheck::Right;
        }
        if self.earlier.iter().any(|earlier| earlier == typed) {
            return CodeCheck::Earlier;
        }
        current.tries_left -= 1;
        let tries_left = current.tries_left;
        if tries_left == 0 {
            self.retire_current();
        }
        CodeCheck::Wrong { tries_left }
    }

    fn retire_current(&mut self) {
        if let Some(current) = self.current.take() {
            self.earlier.insert(0, current.digits);
            self.earlier.truncate(MAX_EARLIER_CODES);
        }
    }
}

impl CurrentCode {
    fn new(digits: String) -> Self {
        Self {
            digits,
            tries_left: MAX_TRIES,
            messages: 0,
            is_confirmed: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::SmsOutcome::*;
    use super::*;

    fn send(codes: &mut SmsCodes, now: UnixTime, digits: &str, outcome: SmsOutcome) -> String {
        let message = codes.reserve(now, digits.to_owned());
        codes.settle(&message, outcome);
        message.digits
    }

    fn after_one_message(outcome: SmsOutcome) -> SmsCodes {
        let mut codes = SmsCodes::default();
        send(&mut codes, 0, "111111", outcome);
        codes
    }

    #[test]
    fn code_sent_under_a_fast_clock_ends_when_it_is_put_right() {
        let mut codes = after_one_message(Accepted);
        assert!(codes.pending(-5 * MINUTE).is_some());
        assert!(matches!(
            codes.check("111111", -5 * MINUTE - 1),
            CodeCheck::NoCode
        ));
    }

    #[test]
    fn only_an_accepted_message_is_confirmed() {
        let is_confirmed = |outcome| Some(after_one_message(outcome).pending(0)?.is_confirmed);
        assert_eq!(
            [Accepted, Unknown, NotSent].map(is_confirmed),
            [Some(true), Some(false), None]
        );
    }

    #[test]
    fn code_works_once_and_for_ten_minutes() {
        assert_eq!(
            after_one_message(Accepted).check("111111", 600),
            CodeCheck::NoCode
        );
        let mut codes = after_one_message(Accepted);
        assert_eq!(
            [codes.check("111111", 599), codes.check("111111", 599)],
            [CodeCheck::Right, CodeCheck::NoCode]
        );
    }

    #[test]
    fn fifth_wrong_try_ends_the_code_despite_resends() {
        let mut codes = after_one_message(Accepted);
        for tries_left in (0..5).rev() {
            assert_eq!(send(&mut codes, 1, "222222", Accepted), "111111");
            assert_eq!(codes.check("999999", 1), CodeCheck::Wrong { tries_left });
        }
        assert_eq!(codes.pending(1), None);
    }

    #[test]
    fn earlier_code_is_recognised_and_uses_no_try() {
        let mut codes = after_one_message(Accepted);
        send(&mut codes, 600, "222222", Accepted);
        assert_eq!(codes.check("111111", 601), CodeCheck::Earlier);
        assert_eq!(
            codes.check("999999", 601),
            CodeCheck::Wrong { tries_left: 4 }
        );
    }

    #[test]
    fn refused_resend_leaves_the_code_as_it_was() {
        let mut codes = after_one_message(Unknown);
        let before = codes.pending(300);
        send(&mut codes, 300, "222222", NotSent);
        assert!(before.is_some() && codes.pending(300) == before);
    }

    #[test]
    fn refusal_does_not_drop_a_code_that_a_concurrent_message_carried() {
        let mut codes = SmsCodes::default();
        let first = codes.reserve(0, "111111".to_owned());
        send(&mut codes, 0, "222222", Accepted);
        codes.settle(&first, NotSent);
        assert_eq!(codes.check("111111", 1), CodeCheck::Right);
    }
}
