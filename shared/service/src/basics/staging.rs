// SPDX-License-Identifier: Apache-2.0
//! Writes large files that hold personal data, so that an interruption leaves no partial copy.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use tempfile::{TempDir, TempPath};

use super::disk;
use super::files::{folder_of, sync_folder_of};
use super::partial_files::{PREFIX, delete_abandoned, try_lock};

/// A private, temporary folder beside a target file, in which that file is written.
///
/// Dropping it deletes it. If its process is killed, the next one in the same place deletes it.
pub(crate) struct StagingFolder {
    folder: TempDir,
    target: PathBuf,
    /// A lock on the folder, which shows that its process is still running.
    _lock: Option<File>,
}

/// A file that appears under its name only when it is complete.
///
/// Where the file system allows it, the file has no name until then (`O_TMPFILE`), so that even a
/// killed process leaves nothing behind.
pub(crate) struct StagedFile {
    file: File,
    target: PathBuf,
    /// `None` if the file has no name.
    folder: Option<StagingFolder>,
}

impl StagingFolder {
    /// Creates the folder, with an empty file at [`Self::file`].
    pub(crate) fn beside(target: &Path) -> Result<Self> {
        let parent = folder_of(target);
        delete_abandoned(parent);
        let create = || {
            let folder = tempfile::Builder::new().prefix(PREFIX).tempdir_in(parent)?;
            let staging = Self {
                _lock: try_lock(folder.path()),
                folder,
                target: target.to_owned(),
            };
            // `tempfile` creates files that only their owner can read.
            let file = tempfile::NamedTempFile::new_in(staging.folder.path())?;
            file.persist(staging.file())?;
            std::io::Result::Ok(staging)
        };
        create().map_err(|error| {
            disk::explain(
                anyhow!("cannot write in {}: {}", parent.display(), error.kind()),
                target,
            )
        })
    }

    /// Returns the path of the file to write.
    pub(crate) fn file(&self) -> PathBuf {
        self.folder.path().join("partial")
    }

    /// Returns the path of the folder, for writing further files in it.
    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Syncs the file, and moves it to the target. Fails if the target exists.
    pub(crate) fn publish(self) -> Result<()> {
        let publish = || {
            File::options().write(true).open(self.file())?.sync_all()?;
            TempPath::try_from_path(self.file())?.persist_noclobber(&self.target)?;
            sync_folder_of(&self.target)
        };
        publish().with_context(|| format!("cannot write {}", self.target.display()))
    }
}

impl StagedFile {
    /// Creates the file. Only its owner can read it.
    pub(crate) fn create(target: &Path) -> Result<Self> {
        let (file, folder) = match unnamed::create_in(folder_of(target)) {
            Some(file) => (file, None),
            None => {
                let folder = StagingFolder::beside(target)?;
                (File::create(folder.file())?, Some(folder))
            }
        };
        Ok(Self {
            file,
            target: target.to_owned(),
            folder,
        })
    }

    /// Changes the name that the file will get, within the same folder.
    pub(crate) fn rename(&mut self, target: &Path) {
        target.clone_into(&mut self.target);
        if let Some(folder) = &mut self.folder {
            target.clone_into(&mut folder.target);
        }
    }

    /// Syncs the file, and gives it its name. Fails if a file has that name.
    pub(crate) fn publish(self) -> Result<()> {
        if let Some(folder) = self.folder {
            return folder.publish();
        }
        let publish = || {
            self.file.sync_all()?;
            unnamed::link(&self.file, &self.target)?;
            sync_folder_of(&self.target)
        };
        publish().with_context(|| format!("cannot write {}", self.target.display()))
    }
}

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.file.flush()
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    /// Returns `None` if the file system has no unnamed files, or if `/proc` is not mounted.
    pub(super) fn create_in(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::RUSR | Mode::WUSR).ok()?);
        path_in_proc(&file).exists().then_some(file)
    }

    pub(super) fn link(file: &File, target: &Path) -> std::io::Result<()> {
        let source = path_in_proc(file);
        Ok(rustix::fs::linkat(
            CWD,
            source,
            CWD,
            target,
            AtFlags::SYMLINK_FOLLOW,
        )?)
    }

    fn path_in_proc(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use std::fs::File;
    use std::path::Path;

    pub(super) fn create_in(_: &Path) -> Option<File> {
        None
    }

    pub(super) fn link(_: &File, _: &Path) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn count_files(folder: &TempDir) -> usize {
        fs::read_dir(folder).unwrap().count()
    }

    #[test]
    fn staged_file_appears_only_when_published() {
        let folder = tempfile::tempdir().unwrap();
        let target = folder.path().join("export");
        let stage = |text: &str| {
            let mut file = StagedFile::create(&target).unwrap();
            file.write_all(text.as_bytes()).unwrap();
            file
        };
        drop(stage("interrupted"));
        assert_eq!(count_files(&folder), 0);

        let (first, second) = (stage("first"), stage("second"));
        assert!(!target.exists());
        first.publish().unwrap();
        assert!(second.publish().is_err());
        assert_eq!(fs::read_to_string(&target).unwrap(), "first");
        assert_eq!(count_files(&folder), 1);
    }

    #[test]
    fn deletes_folder_of_killed_process_but_not_of_running_one() {
        let folder = tempfile::tempdir().unwrap();
        let abandoned = folder.path().join(format!("{PREFIX}killed"));
        let running = StagingFolder::beside(&folder.path().join("one")).unwrap();
        fs::create_dir(&abandoned).unwrap();
        fs::write(abandoned.join("partial"), "data").unwrap();

        drop(StagingFolder::beside(&folder.path().join("two")).unwrap());
        assert!(!abandoned.exists());
        running.publish().unwrap();
        assert_eq!(count_files(&folder), 1);
    }
}
