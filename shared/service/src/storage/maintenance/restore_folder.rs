// SPDX-License-Identifier: Apache-2.0
//! Makes a whole installation from a complete backup and the keyring.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::archive::{self, Manifest};
use super::restore::{self, RestoreHook, RestoreOptions, Restored, cannot_use};
use crate::basics::files;
use crate::basics::staging::StagingFolder;
use crate::settings;
use crate::storage::database::{Location, ServiceLock};
use crate::storage::keyring::Keyring;
use crate::storage::schema::Program;

pub(crate) struct RestoredFolder {
    pub(crate) manifest: Manifest,
    /// `None` if the installation uses PostgreSQL.
    pub(crate) database: Option<Restored>,
}

/// Deletes a folder that the restore created, if the restore has put nothing in it.
struct RemoveIfEmpty<'a>(&'a Path);

/// Restores into `folder`, which must be empty or not exist. Nothing appears there until all of the
/// backup has been verified.
pub(crate) async fn restore_into<Hook: RestoreHook>(
    program: &'static Program,
    backup: &Path,
    keyring_file: &Path,
    folder: &Path,
    options: RestoreOptions,
) -> Result<RestoredFolder> {
    ensure!(
        archive::is_complete_backup(backup)?,
        "{} is not a file that `backup --complete` wrote. To restore a plain copy of the database, put the settings, their files and the keyring in place, and leave out --into",
        backup.display()
    );
    ensure!(
        keyring_file.is_file(),
        "there is no keyring at {}",
        keyring_file.display()
    );
    let keyring = Keyring::load(keyring_file)?;
    let _created = prepare_folder(folder, [backup, keyring_file])?;
    let staged = StagingFolder::beside(&folder.join("installation"))?;
    let (manifest, contents) = archive::read(backup, &keyring, program.name, &staged.file())
        .with_context(|| cannot_use(backup))?;

    let root = std::path::absolute(staged.path().join("installation"))?;
    for (name, content) in &contents {
        files::create(&root.join(name), content)?;
    }
    let settings = settings::load_without_overrides(&root.join(&manifest.settings_file))?;
    let own_keyring = settings.path(&settings.keyring);
    let is_keyring_in_place = is_same_file(keyring_file, &folder.join(&settings.keyring));
    if !is_keyring_in_place {
        files::create(
            &own_keyring,
            &files::read(keyring_file, files::SMALL_FILE_BYTES)?,
        )?;
    }
    let database = match settings.location()? {
        Location::Sqlite(database) => {
            ServiceLock::check_free(&folder.join(database.strip_prefix(&root)?))?;
            let restored = restore::finish_staged::<Hook>(
                program,
                &staged.file(),
                keyring_file,
                &settings,
                options,
            )
            .await;
            let restored = restored.with_context(|| cannot_use(backup))?;
            File::open(staged.file())?.sync_all()?;
            fs::create_dir_all(files::folder_of(&database))?;
            fs::rename(staged.file(), &database)?;
            files::sync_folder_of(&database)?;
            Some(restored)
        }
        Location::Postgres(_) => None,
    };
    move_all(&root, folder, &settings.file)
        .with_context(|| format!("cannot write in {}", folder.display()))?;
    Ok(RestoredFolder { manifest, database })
}

/// Creates the folder, or checks that it is empty. Hidden files, such as a user's `.profile`, and
/// the files that the command was given do not count.
fn prepare_folder<'a>(folder: &'a Path, given: [&Path; 2]) -> Result<Option<RemoveIfEmpty<'a>>> {
    if !folder.exists() {
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder
            .recursive(true)
            .create(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        return Ok(Some(RemoveIfEmpty(folder)));
    }
    for entry in fs::read_dir(folder)
        .with_context(|| format!("cannot read the folder {}", folder.display()))?
    {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.starts_with('.')
            && name != "lost+found"
            && !given.iter().any(|file| is_same_file(file, &entry.path()))
        {
            bail!(
                "{} is not empty, and a restore never overwrites: it has {name}. Stop the service, and move the folder's files away",
                folder.display()
            );
        }
    }
    Ok(None)
}

/// Moves the contents of `root` into `folder`. The settings file goes last, so that no program can
/// start on a part of the installation.
fn move_all(root: &Path, folder: &Path, settings_file: &Path) -> Result<()> {
    let mut names = fs::read_dir(root)?
        .map(|entry| Ok(entry?.file_name()))
        .collect::<Result<Vec<OsString>>>()?;
    names.sort_by_key(|name| Some(name.as_os_str()) == settings_file.file_name());
    let targets: Vec<PathBuf> = names.iter().map(|name| folder.join(name)).collect();
    if let Some(taken) = targets.iter().find(|target| target.exists()) {
        bail!("{} exists, and a restore never overwrites", taken.display());
    }
    for (name, target) in names.iter().zip(&targets) {
        fs::rename(root.join(name), target)?;
        files::sync_folder_of(target)?;
    }
    Ok(())
}

fn is_same_file(first: &Path, second: &Path) -> bool {
    first
        .canonicalize()
        .is_ok_and(|first| second.canonicalize().is_ok_and(|second| first == second))
}

impl Drop for RemoveIfEmpty<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_dir(self.0);
    }
}
