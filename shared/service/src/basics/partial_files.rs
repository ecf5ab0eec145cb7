// SPDX-License-Identifier: Apache-2.0
//! Deletes the temporary files and folders that a killed process left behind.
//!
//! Each has a name that starts with [`PREFIX`], and its process holds a lock on it.

use std::fs::{self, DirEntry, File};
use std::path::Path;

pub(super) const PREFIX: &str = ".rao-partial-";

/// Deletes the temporary files and folders in `parent` that no running process has locked. An empty one
/// is kept, because its process may be about to lock it.
pub(crate) fn delete_abandoned(parent: &Path) {
    let is_ours = |entry: &DirEntry| entry.file_name().to_string_lossy().starts_with(PREFIX);
    for entry in fs::read_dir(parent)
        .into_iter()
        .flatten()
        .flatten()
        .filter(is_ours)
    {
        let (path, Ok(metadata)) = (entry.path(), entry.metadata()) else {
            continue;
        };
        let has_content = match fs::read_dir(&path) {
            Ok(mut files) => metadata.is_dir() && files.next().is_some(),
            Err(_) => metadata.is_file() && metadata.len() > 0,
        };
        if !has_content || try_lock(&path).is_none() {
            continue;
        }
        let deleted = if metadata.is_dir() {
            fs::remove_dir_all(&path)
        } else {
            fs::remove_file(&path)
        };
        if let Err(error) = deleted {
            tracing::warn!("delete {}, a partial copy: {error}", path.display());
        }
    }
}

/// Locks a file or a folder until the result is dropped. Returns `None` if that is not possible.
pub(super) fn try_lock(path: &Path) -> Option<File> {
    File::open(path).ok().filter(|file| file.try_lock().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::files;

    #[test]
    fn next_write_deletes_file_of_killed_process_but_not_of_running_one() {
        let folder = tempfile::tempdir().unwrap();
        let [killed, running] =
            ["killed", "running"].map(|name| folder.path().join(format!("{PREFIX}{name}")));
        fs::write(&killed, "half a key").unwrap();
        fs::write(&running, "half a key").unwrap();
        let _lock = try_lock(&running).unwrap();

        files::replace(&folder.path().join("keyring"), b"a key").unwrap();
        assert_eq!((killed.exists(), running.exists()), (false, true));
    }
}
