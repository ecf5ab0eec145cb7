// SPDX-License-Identifier: Apache-2.0
//! Guards a SQLite file against being replaced while a service uses it.

use std::ffi::OsString;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

/// The file that a process opened. A process keeps writing to it even after it has been moved or
/// deleted, and the next start would not find those writes.
#[derive(Debug)]
pub(super) struct OpenedFile {
    path: PathBuf,
    inode: Option<u64>,
}

/// A shared lock that a service holds while it runs.
///
/// It is on a hidden file beside the database, so it stays in place when `data.db*` is moved away.
pub(crate) struct ServiceLock {
    _file: File,
}

impl OpenedFile {
    pub(super) fn at(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            inode: inode_of(path),
        }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Fails if the path no longer leads to the file that was opened.
    pub(super) fn check_in_place(&self) -> Result<()> {
        ensure!(
            inode_of(&self.path) == self.inode,
            "the database {} was moved, deleted or replaced while it was open: put it back, or restart the service",
            self.path.display()
        );
        Ok(())
    }
}

impl ServiceLock {
    pub(crate) fn acquire(database: &Path) -> Result<Self> {
        let path = lock_file_of(database);
        let file = File::open(&path).or_else(|_| File::create(&path));
        let file = file.with_context(|| format!("cannot create {}", path.display()))?;
        if let Err(error) = file.lock_shared() {
            tracing::warn!("`restore` cannot tell that this service is running: {error}");
        }
        Ok(Self { _file: file })
    }

    /// Fails if a service is running on `database`.
    pub(crate) fn check_free(database: &Path) -> Result<()> {
        let is_held = File::open(lock_file_of(database))
            .is_ok_and(|file| matches!(file.try_lock(), Err(TryLockError::WouldBlock)));
        ensure!(
            !is_held,
            "a service is running on {}: stop it first",
            database.display()
        );
        Ok(())
    }
}

fn lock_file_of(database: &Path) -> PathBuf {
    let name = database.file_name().unwrap_or_default();
    database.with_file_name(OsString::from_iter([".".as_ref(), name, ".lock".as_ref()]))
}

#[cfg(unix)]
fn inode_of(path: &Path) -> Option<u64> {
    path.metadata()
        .ok()
        .as_ref()
        .map(std::os::unix::fs::MetadataExt::ino)
}

#[cfg(not(unix))]
fn inode_of(_: &Path) -> Option<u64> {
    None
}
