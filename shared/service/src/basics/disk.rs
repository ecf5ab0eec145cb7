// SPDX-License-Identifier: Apache-2.0
//! Measures the free space of a disk, and names a full disk as the cause of an error.

use std::fmt;
use std::path::{Path, PathBuf};

use super::files::folder_of;

const MIB: u64 = 1024 * 1024;
/// With less than this, SQLite soon fails to extend its files.
const FULL_BELOW_BYTES: u64 = MIB;
const LOW_BELOW_BYTES: u64 = 512 * MIB;
/// A backup or an upgrade writes a copy of the database, and a complete backup writes two.
const COPIES_THAT_MUST_FIT: u64 = 3;

/// The free space on the disk that holds a file.
#[derive(Debug, Clone)]
pub struct DiskSpace {
    folder: PathBuf,
    free_bytes: u64,
    file_bytes: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DiskLevel {
    Enough,
    Low,
    Full,
}

impl DiskSpace {
    /// Measures the disk of `file`, which need not exist. Returns `None` if the system does not tell.
    pub(crate) fn around(file: &Path) -> Option<Self> {
        let folder = folder_of(file);
        Some(Self {
            free_bytes: free_bytes(folder)?,
            file_bytes: file.metadata().map_or(0, |file| file.len()),
            folder: std::path::absolute(folder).ok()?,
        })
    }

    /// Returns the space that a user other than root can still fill.
    pub fn free_bytes(&self) -> u64 {
        self.free_bytes
    }

    pub fn level(&self) -> DiskLevel {
        if self.free_bytes < FULL_BELOW_BYTES {
            DiskLevel::Full
        } else if self.free_bytes < LOW_BELOW_BYTES.max(COPIES_THAT_MUST_FIT * self.file_bytes) {
            DiskLevel::Low
        } else {
            DiskLevel::Enough
        }
    }
}

impl fmt::Display for DiskSpace {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (folder, free) = (self.folder.display(), self.free_bytes / MIB);
        match self.level() {
            DiskLevel::Enough => write!(formatter, "{free} MiB are free in {folder}"),
            DiskLevel::Low => write!(
                formatter,
                "the disk is nearly full: {free} MiB are free in {folder}"
            ),
            DiskLevel::Full => write!(
                formatter,
                "the disk is full: less than 1 MiB of space is free in {folder}"
            ),
        }
    }
}

/// Adds to an error about `file` that its disk is full, if it is. SQLite often reports a full disk only
/// as an I/O error.
pub(crate) fn explain(error: anyhow::Error, file: &Path) -> anyhow::Error {
    match DiskSpace::around(file).filter(|space| space.level() == DiskLevel::Full) {
        Some(space) if !format!("{error:#}").contains("the disk is full") => error.context(space),
        _ => error,
    }
}

#[cfg(target_os = "linux")]
fn free_bytes(folder: &Path) -> Option<u64> {
    // Some network file systems report no size at all.
    let disk = rustix::fs::statvfs(folder)
        .ok()
        .filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(target_os = "linux"))]
fn free_bytes(_: &Path) -> Option<u64> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn level_depends_on_free_space_and_size_of_database() {
        let level = |free_bytes, file_bytes| {
            DiskSpace {
                folder: PathBuf::new(),
                free_bytes,
                file_bytes,
            }
            .level()
        };
        assert_eq!(level(MIB - 1, 0), DiskLevel::Full);
        assert_eq!(level(512 * MIB - 1, 0), DiskLevel::Low);
        assert_eq!(level(512 * MIB, 100 * MIB), DiskLevel::Enough);
        assert_eq!(level(2999 * MIB, 1000 * MIB), DiskLevel::Low);
    }
}
