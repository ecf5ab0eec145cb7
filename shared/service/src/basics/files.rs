// SPDX-License-Identifier: Apache-2.0
//! Reads files with a size limit, and writes files atomically.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

pub use super::file_types::kind_of;
use super::partial_files;

/// The size limit for settings, keys, certificates and other small files.
pub const SMALL_FILE_BYTES: usize = 1024 * 1024;

/// Reads at most `limit + 1` bytes of a file. The extra byte tells the caller that the file is too
/// large. Fails if the file cannot be read.
pub fn read_start(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    Ok(bytes)
}

/// Reads a whole file. Fails if it cannot be read, or is larger than `limit` bytes.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let bytes = read_start(path, limit)?;
    ensure!(
        bytes.len() <= limit,
        "{} is larger than {} KiB",
        path.display(),
        limit / 1024
    );
    Ok(bytes)
}

/// Reads a whole text file. Fails when [`read`] or [`crate::basics::text::decode`] does.
pub fn read_text(path: &Path, limit: usize) -> Result<String> {
    crate::basics::text::decode(&read(path, limit)?)
        .with_context(|| format!("cannot read {}", path.display()))
}

/// Reads a password or key from a file, and trims the surrounding white space. Fails when
/// [`read_text`] does.
pub fn read_secret(path: &Path) -> Result<Zeroizing<String>> {
    let text = Zeroizing::new(read_text(path, SMALL_FILE_BYTES)?);
    Ok(Zeroizing::new(text.trim().to_owned()))
}

/// Creates a file that only its owner can read. Fails if the file exists or cannot be written.
pub fn create(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        write_temporary(path, bytes)?
            .persist_noclobber(path)
            .map_err(|failure| failure.error)?;
        sync_folder_of(path)
    };
    write().with_context(|| format!("cannot create {}", path.display()))
}

/// Creates a file like [`create`], and returns true. Returns false, and changes nothing, if the
/// file exists or another process creates it first.
pub fn create_unless_present(path: &Path, bytes: &[u8]) -> Result<bool> {
    if path.exists() {
        return Ok(false);
    }
    create(path, bytes)
        .map(|()| true)
        .or_else(|error| if path.exists() { Ok(false) } else { Err(error) })
}

/// Replaces or creates a file atomically, and keeps its owner and permissions. Fails if the folder
/// cannot be written, or the owner cannot be kept.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let staged = write_temporary(path, bytes)?;
        if let Ok(old) = fs::metadata(path) {
            staged.as_file().set_permissions(old.permissions())?;
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                fchown(staged.as_file(), Some(old.uid()), Some(old.gid()))?;
            }
        }
        staged.persist(path).map_err(|failure| failure.error)?;
        sync_folder_of(path)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Returns the folder that contains `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Returns a relative path without its `.` parts. Returns `None` if it is absolute or has `..`.
pub(crate) fn inside_folder(path: &Path) -> Option<PathBuf> {
    let parts = path.components().filter(|part| *part != Component::CurDir);
    parts
        .map(|part| matches!(part, Component::Normal(_)).then_some(part))
        .collect()
}

/// Returns `path` with `suffix` added to its last part, as in `data.db-wal`.
pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    [path.as_os_str(), suffix.as_ref()].join("".as_ref()).into()
}

pub(crate) fn sync_folder_of(path: &Path) -> std::io::Result<()> {
    if cfg!(unix) {
        File::open(folder_of(path))?.sync_all()
    } else {
        Ok(())
    }
}

fn write_temporary(path: &Path, bytes: &[u8]) -> std::io::Result<NamedTempFile> {
    fs::create_dir_all(folder_of(path))?;
    partial_files::delete_abandoned(folder_of(path));
    let mut file = tempfile::Builder::new()
        .prefix(partial_files::PREFIX)
        .tempfile_in(folder_of(path))?;
    // Where files cannot be locked, no other process can lock this one to delete it either.
    let _ = file.as_file().try_lock();
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}
