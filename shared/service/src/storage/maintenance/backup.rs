// SPDX-License-Identifier: Apache-2.0
//! Writes backups: a plain copy of a SQLite database, or a complete, encrypted backup.

use std::io::{BufWriter, ErrorKind, IntoInnerError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::archive::{self, FileContents, MAX_FILE_BYTES, Manifest};
use super::encrypted_stream::EncryptingWriter;
use super::restore::find_problem;
use crate::basics::staging::{StagedFile, StagingFolder};
use crate::basics::{clock, files};
use crate::seals::seal;
use crate::settings::Common;
use crate::settings::portable::PortableSettings;
use crate::storage::database::{Location, Sql};
use crate::storage::store::Store;

/// A complete backup that is written, but has no name yet.
pub(crate) struct CompleteBackup {
    pub(crate) file: StagedFile,
    pub(crate) manifest: Manifest,
    /// Why it would not give a working installation.
    pub(crate) problems: Vec<String>,
}

/// Writes a consistent copy of a SQLite database that may be in use.
pub(crate) async fn write_database_copy(store: &Store, target: &Path) -> Result<()> {
    ensure!(
        store.database.is_sqlite(),
        "on PostgreSQL use pg_dump for the database, and `backup --complete` for the other files"
    );
    check_absent(target)?;
    copy_database(store, target).await?.publish()
}

/// Writes the settings, their files and a SQLite database into one encrypted file. The database is
/// checked as a restore would check it, so that a backup counts as good only if it can be restored.
pub(crate) async fn write_complete(
    store: &Store,
    settings: &Common,
    portable: PortableSettings,
    user: Option<String>,
    target: &Path,
) -> Result<CompleteBackup> {
    let mut problems = Vec::new();
    let (mut contents, missing) = read_files(&portable, settings, &mut problems);
    let settings_file = PathBuf::from(settings.file.file_name().unwrap_or_default());
    let original_settings = portable
        .rewritten
        .as_ref()
        .map(|_| files::with_suffix(&settings_file, ".original"));
    let original_name = original_settings.as_ref().unwrap_or(&settings_file);
    contents.insert(original_name.clone(), portable.original.into_bytes().into());
    if let Some(text) = portable.rewritten {
        contents.insert(settings_file.clone(), text.into_bytes().into());
    }
    let head = Sql::new("SELECT seq, hash, key_version FROM store_head");
    let head = store
        .database
        .fetch_optional(head)
        .await?
        .context("the store has lost its head row")?;
    let last_entry = (head.get("seq")?, hex::encode(head.get::<&[u8]>("hash")?));
    let manifest = Manifest {
        program: store.program.name.to_owned(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        made_at: clock::now(),
        made_by: user,
        settings_file,
        original_settings,
        has_database: store.database.is_sqlite(),
        is_key_in_hsm: settings.seal.pkcs11.is_some(),
        last_entry: store.database.is_sqlite().then_some(last_entry),
        files: contents.keys().cloned().collect(),
        missing,
        moved: portable.moved,
    };

    let snapshot = match manifest.has_database {
        true => Some(copy_database(store, target).await?),
        false => None,
    };
    let snapshot_file = snapshot.as_ref().map(StagingFolder::file);
    let keyring = store.keyring();
    let active_key: i64 = head.get("key_version")?;
    let mut out = BufWriter::new(StagedFile::create(target)?);
    EncryptingWriter::new(
        &mut out,
        &keyring,
        active_key.max(keyring.first_unretired_version()),
    )
    .and_then(|stream| archive::write(stream, &manifest, &contents, snapshot_file.as_deref()))
    .context("cannot write the backup")?;
    if let Some(file) = snapshot_file {
        problems.extend(check_snapshot(store, settings, file).await?);
    }
    Ok(CompleteBackup {
        file: out.into_inner().map_err(IntoInnerError::into_error)?,
        manifest,
        problems,
    })
}

/// Reads the files that the settings name, and the keys and requests of a renewal in progress.
/// Returns them with the paths of those that could not be read. A file that exists but cannot be
/// read is also a problem.
fn read_files(
    portable: &PortableSettings,
    settings: &Common,
    problems: &mut Vec<String>,
) -> (FileContents, Vec<PathBuf>) {
    let mut sources = portable.files.clone();
    for key in seal::renewal::list_keys(settings) {
        for file in [key.with_extension("csr"), key] {
            if file.exists() && !sources.values().any(|source| *source == file) {
                sources
                    .entry(file.file_name().unwrap_or_default().into())
                    .or_insert(file);
            }
        }
    }
    let (mut contents, mut missing) = (FileContents::new(), Vec::new());
    for (name, source) in sources {
        match files::read(&source, MAX_FILE_BYTES) {
            Ok(content) => drop(contents.insert(name, content.into())),
            Err(error) => {
                if error.downcast_ref().map(std::io::Error::kind) != Some(ErrorKind::NotFound) {
                    problems.push(format!("{error:#}"));
                }
                missing.push(name);
            }
        }
    }
    (contents, missing)
}

/// Checks a copy of the database that is no longer needed. It migrates that copy.
async fn check_snapshot(store: &Store, settings: &Common, file: PathBuf) -> Result<Option<String>> {
    let copy = Store::open_at(store.program, &Location::Sqlite(file), &store.keyring_file).await?;
    let check = async {
        copy.migrate().await?;
        Ok(find_problem(&copy, settings).await?.1)
    };
    let problem = check.await;
    copy.close().await;
    problem
}

async fn copy_database(store: &Store, target: &Path) -> Result<StagingFolder> {
    let staged = StagingFolder::beside(target)?;
    store
        .database
        .copy_into(&staged.file())
        .await
        .context("cannot write the backup")?;
    Ok(staged)
}

pub(crate) fn check_absent(target: &Path) -> Result<()> {
    ensure!(
        !target.exists(),
        "{} exists already, and a backup never overwrites",
        target.display()
    );
    Ok(())
}
