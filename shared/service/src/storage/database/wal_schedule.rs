// SPDX-License-Identifier: Apache-2.0
//! Decides when a service truncates SQLite's write-ahead log, which removes erased data from it.

use std::time::Duration;

/// How often a service looks at the log.
pub(crate) const WAL_CHECK_INTERVAL: Duration = Duration::from_secs(10);

/// A log of this size has reached `wal_autocheckpoint`, so SQLite is reusing it.
const BUSY_LOG_BYTES: u64 = 1000 * 4096;
/// The manual promises that erased data leaves the log within a minute.
const MAX_POSTPONEMENTS: u32 = 3;

/// Postpones the truncation of a busy log, because each commit must then make the file grow again.
#[derive(Debug, Default)]
pub(crate) struct WalSchedule {
    postponements: u32,
}

impl WalSchedule {
    /// Returns whether to truncate a log of this size. Call it once in each [`WAL_CHECK_INTERVAL`].
    pub(crate) fn is_due(&mut self, log_bytes: u64) -> bool {
        let is_due = log_bytes < BUSY_LOG_BYTES || self.postponements >= MAX_POSTPONEMENTS;
        // A truncation that is due stays due until it succeeds.
        self.postponements = if is_due {
            MAX_POSTPONEMENTS
        } else {
            self.postponements + 1
        };
        is_due
    }

    pub(crate) fn note_truncated(&mut self) {
        self.postponements = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_log_is_truncated_at_every_check() {
        assert!(WalSchedule::default().is_due(50_000));
    }

    #[test]
    fn busy_log_is_postponed_but_truncated_within_a_minute() {
        let mut schedule = WalSchedule::default();
        for _ in 0..2 {
            let checks = (1..100).find(|_| schedule.is_due(5 << 20)).unwrap();
            assert!(checks > 1 && WAL_CHECK_INTERVAL * checks < Duration::from_secs(60));
            schedule.note_truncated();
        }
    }

    #[test]
    fn truncation_that_a_reader_prevented_is_not_postponed() {
        let mut schedule = WalSchedule::default();
        assert!(schedule.is_due(50_000));
        assert!(schedule.is_due(5 << 20));
    }
}
