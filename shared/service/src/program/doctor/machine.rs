// SPDX-License-Identifier: Apache-2.0
//! Checks the machine's clock and disks.

use std::path::Path;

use anyhow::anyhow;
use rao_token::{Trust, UnixTime};

use super::Doctor;
use crate::basics::clock;
use crate::basics::disk::{DiskLevel, DiskSpace};
use crate::program::clock_check::ClockProblem;

pub(super) const DISK_ADVICE: &str =
    "Free some space, or enlarge the disk. Never delete the database's -wal file.";

impl Doctor {
    pub(super) fn check_clock(&mut self, trust: &Trust, latest_entry: Option<UnixTime>) {
        match ClockProblem::find(trust, latest_entry) {
            None => {
                let now = clock::day_and_time(clock::now());
                self.check(
                    "clock",
                    Ok(format!("{now} in Italy is within the period of the CRLs")),
                    "",
                );
            }
            Some(problem @ ClockProblem::Behind(_)) => {
                self.check(
                    "clock",
                    Err::<&str, _>(anyhow!("{problem}")),
                    problem.advice(),
                );
            }
            Some(problem) => self.warn("clock", problem, problem.advice()),
        }
    }

    /// Checks the disk that holds `file`. It reports nothing if the system does not tell the free space.
    pub(super) fn check_disk(&mut self, name: &str, file: &Path) {
        let Some(space) = DiskSpace::around(file) else {
            return;
        };
        match space.level() {
            DiskLevel::Enough => self.check(name, Ok(space), ""),
            DiskLevel::Low => self.warn(name, space, DISK_ADVICE),
            DiskLevel::Full => self.check(name, Err::<&str, _>(anyhow!("{space}")), DISK_ADVICE),
        }
    }
}
