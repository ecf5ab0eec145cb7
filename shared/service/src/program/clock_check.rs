// SPDX-License-Identifier: Apache-2.0
//! Compares this machine's clock with the CRLs and with the register.
//!
//! A CRL is signed by a CA, so its period is evidence that does not depend on this machine. The register
//! is weaker evidence, because its entries may have been made under a wrong clock.

use std::fmt;

use rao_token::checks::CLOCK_TOLERANCE_SECONDS;
use rao_token::{Trust, UnixTime};

use crate::basics::clock::{self, DAY};

/// A reason to doubt this machine's clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClockProblem {
    /// The true time is at least this late. A token sealed now could have expired already.
    Behind(UnixTime),
    /// No CRL confirms the clock, so it may be ahead. Nothing is deleted by age.
    Unconfirmed,
    /// The CRLs confirm the clock, but a recent entry of the register has this later time.
    RegisterAhead(UnixTime),
}

/// What the CRLs say about the current time.
#[derive(Debug, Clone, Copy)]
struct CrlEvidence {
    latest_issue: Option<UnixTime>,
    are_current: bool,
}

impl ClockProblem {
    /// Returns the most serious problem. `latest_entry` is the latest time among the register's recent
    /// entries, if the caller has read it.
    pub fn find(trust: &Trust, latest_entry: Option<UnixTime>) -> Option<Self> {
        let now = clock::now();
        let crls = CrlEvidence {
            latest_issue: trust.latest_crl_issue(),
            are_current: trust.crls_confirm(now),
        };
        Self::of(now, crls, latest_entry)
    }

    /// One CRL with a wrong date, or one entry, must not stop an office. So the clock is behind only if
    /// nothing contradicts that, or if both say so.
    fn of(now: UnixTime, crls: CrlEvidence, latest_entry: Option<UnixTime>) -> Option<Self> {
        let is_later = |time: &UnixTime| *time > now + CLOCK_TOLERANCE_SECONDS;
        match (
            crls.latest_issue.filter(is_later),
            latest_entry.filter(is_later),
        ) {
            (Some(issue), entry) if entry.is_some() || !crls.are_current => {
                Some(Self::Behind(issue))
            }
            (None, Some(entry)) if !crls.are_current && entry > now + DAY => {
                Some(Self::Behind(entry))
            }
            (Some(_), _) => Some(Self::Unconfirmed),
            (None, _) if !crls.are_current => Some(Self::Unconfirmed),
            (None, entry) => entry.map(Self::RegisterAhead),
        }
    }

    /// Returns what a technician should do.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Behind(_) => {
                "Set the clock, and check `timedatectl`. If it is right, make the CRLs reachable."
            }
            Self::Unconfirmed => {
                "Check the clock with `timedatectl`. If it is right, make current CRLs reachable."
            }
            Self::RegisterAhead(_) => {
                "Check `timedatectl`. If the clock is right now, note when it was wrong: entries keep their times."
            }
        }
    }
}

impl fmt::Display for ClockProblem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let now = clock::day_and_time(clock::now());
        match *self {
            Self::Behind(time) => write!(
                formatter,
                "the clock is behind: it says {now}, but a CRL or the register is dated {}",
                clock::day_and_time(time)
            ),
            Self::Unconfirmed => write!(
                formatter,
                "the clock says {now}, and no current CRL confirms that, so nothing is deleted by age"
            ),
            Self::RegisterAhead(time) => write!(
                formatter,
                "the clock says {now}, but a recent entry of the register is dated {}: the clock was ahead, or is behind now",
                clock::day_and_time(time)
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::ClockProblem::{Behind, RegisterAhead, Unconfirmed};
    use super::*;

    /// The clock says 0.
    fn problem(
        latest_issue: Option<i64>,
        are_current: bool,
        entry: Option<i64>,
    ) -> Option<ClockProblem> {
        ClockProblem::of(
            0,
            CrlEvidence {
                latest_issue,
                are_current,
            },
            entry,
        )
    }

    #[test]
    fn five_minutes_of_difference_are_no_problem() {
        assert_eq!(problem(Some(300), true, Some(300)), None);
    }

    #[test]
    fn expired_or_missing_crls_confirm_nothing() {
        assert_eq!(problem(Some(-DAY), false, Some(-1)), Some(Unconfirmed));
        assert_eq!(problem(None, false, None), Some(Unconfirmed));
    }

    #[test]
    fn later_crl_shows_slow_clock_unless_current_crls_and_register_disagree() {
        assert_eq!(problem(Some(301), false, None), Some(Behind(301)));
        assert_eq!(problem(Some(DAY), true, Some(301)), Some(Behind(DAY)));
        assert_eq!(problem(Some(DAY), true, Some(-1)), Some(Unconfirmed));
    }

    #[test]
    fn later_entry_shows_slow_clock_only_without_current_crls() {
        assert_eq!(
            problem(Some(-1), true, Some(9 * DAY)),
            Some(RegisterAhead(9 * DAY))
        );
        assert_eq!(problem(None, false, Some(DAY + 1)), Some(Behind(DAY + 1)));
        assert_eq!(problem(None, false, Some(DAY)), Some(Unconfirmed));
    }
}
