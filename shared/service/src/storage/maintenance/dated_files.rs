// SPDX-License-Identifier: Apache-2.0
//! Names the files that a timer writes into a folder, and lists them.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use jiff::Timestamp;

use crate::basics::labels;
use crate::storage::store::Store;

/// The files of one installation in a folder, named `PROGRAM-TAG-TIME.EXTENSION`.
///
/// The tag comes from the keyring, so installations that share a folder never delete each other's
/// files. The time is in UTC.
pub(crate) struct DatedFiles {
    folder: PathBuf,
    prefix: String,
}

const TIME_FORMAT: &str = "%Y%m%dT%H%M%S%3fZ";

impl DatedFiles {
    pub(crate) fn new(store: &Store, folder: &Path) -> Self {
        let tag = hex::encode(&store.blind_index(labels::FILE_TAG, "")[..4]);
        Self {
            folder: folder.to_owned(),
            prefix: format!("{}-{tag}-", store.program.name),
        }
    }

    pub(crate) fn new_path(&self, extension: &str) -> PathBuf {
        self.folder.join(format!(
            "{}{}.{extension}",
            self.prefix,
            Timestamp::now().strftime(TIME_FORMAT)
        ))
    }

    /// Returns the other files that have the extension of `newest`, newest first.
    pub(crate) fn list_others(&self, newest: &Path) -> Result<Vec<PathBuf>> {
        let is_own = |path: &PathBuf| {
            let time = path
                .file_stem()
                .and_then(|stem| stem.to_str()?.strip_prefix(&self.prefix));
            path.extension() == newest.extension() && time.is_some_and(is_time)
        };
        let entries = fs::read_dir(&self.folder)?
            .flatten()
            .map(|entry| entry.path());
        let mut others: Vec<_> = entries
            .filter(|path| is_own(path) && path != newest)
            .collect();
        others.sort_by(|first, second| second.cmp(first));
        Ok(others)
    }
}

fn is_time(text: &str) -> bool {
    text.replace(|c: char| c.is_ascii_digit(), "0") == "00000000T000000000Z"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_only_its_own_other_files_newest_first() {
        let folder = tempfile::tempdir().unwrap();
        let dated = DatedFiles {
            folder: folder.path().to_owned(),
            prefix: "own-".to_owned(),
        };
        let [just_written, older, newer, ..] = [
            "own-20200101T000000000Z.backup",
            "own-20260101T000000000Z.backup",
            "own-20260102T000000000Z.backup",
            "own-20250101T000000000Z.checkpoint",
            "own-20250101T000000000Z (kept).backup",
            "other-20250101T000000000Z.backup",
        ]
        .map(|name| folder.path().join(name))
        .map(|path| fs::write(&path, "").map(|()| path).unwrap());
        assert_eq!(dated.list_others(&just_written).unwrap(), [newer, older]);
    }
}
