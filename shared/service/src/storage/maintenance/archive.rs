// SPDX-License-Identifier: Apache-2.0
//! Defines the file of a complete backup: a tar archive inside an encrypted stream.
//!
//! The archive has `manifest.json`, then each file under `files/`, then `database` if there is one.
//! These names and the manifest's members are stored data: never change one.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rao_token::UnixTime;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::encrypted_stream::{DecryptingReader, EncryptingWriter, MAGIC};
use crate::basics::files;
use crate::storage::keyring::Keyring;

/// The size limit of one file that the settings name. It is above the limit of every such setting.
pub(super) const MAX_FILE_BYTES: usize = 32 * 1024 * 1024;
const MANIFEST: &str = "manifest.json";
const FILES: &str = "files";
const DATABASE: &str = "database";

/// Describes a complete backup. Its paths are relative to the installation's folder.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Manifest {
    pub(crate) program: String,
    pub(crate) version: String,
    pub(crate) made_at: UnixTime,
    pub(crate) made_by: Option<String>,
    pub(crate) settings_file: PathBuf,
    /// The settings file as it was, if the backup's copy had to be rewritten.
    pub(crate) original_settings: Option<PathBuf>,
    /// False for PostgreSQL.
    pub(crate) has_database: bool,
    /// The number and the hash, in hex, of the register's last entry. `None` for PostgreSQL.
    pub(crate) last_entry: Option<(i64, String)>,
    pub(crate) is_key_in_hsm: bool,
    /// The files that it holds, except the database.
    pub(crate) files: Vec<PathBuf>,
    /// The files that the settings name, but that did not exist or could not be read.
    pub(crate) missing: Vec<PathBuf>,
    /// For each file from outside the folder, its new path and its old one.
    pub(crate) moved: BTreeMap<PathBuf, PathBuf>,
}

/// The contents of files, by their paths in the installation's folder.
pub(super) type FileContents = BTreeMap<PathBuf, Zeroizing<Vec<u8>>>;

/// Returns whether a file starts like a complete backup. Fails if it cannot be read.
pub(super) fn is_complete_backup(file: &Path) -> Result<bool> {
    Ok(files::read_start(file, MAGIC.len())?.starts_with(MAGIC))
}

pub(super) fn write(
    out: EncryptingWriter<'_, impl Write>,
    manifest: &Manifest,
    contents: &FileContents,
    database: Option<&Path>,
) -> Result<()> {
    let mut archive = tar::Builder::new(out);
    let mut append = |name: &Path, size: u64, content: &mut dyn Read| {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(0o600);
        archive.append_data(&mut header, name, content)
    };
    let manifest = serde_json::to_vec(manifest)?;
    append(MANIFEST.as_ref(), manifest.len() as u64, &mut &manifest[..])?;
    for (name, content) in contents {
        append(
            &Path::new(FILES).join(name),
            content.len() as u64,
            &mut &content[..],
        )?;
    }
    if let Some(database) = database {
        let mut file = File::open(database)?;
        append(DATABASE.as_ref(), file.metadata()?.len(), &mut file)?;
    }
    Ok(archive.into_inner()?.finish()?.flush()?)
}

/// Decrypts a backup of `program`. It writes the database into the existing file `database`, and
/// returns the other files.
pub(super) fn read(
    backup: &Path,
    keyring: &Keyring,
    program: &str,
    database: &Path,
) -> Result<(Manifest, FileContents)> {
    let mut archive = open(backup, keyring)?;
    let mut entries = archive.entries()?;
    let manifest = parse_manifest(&mut entries)?;
    ensure!(
        manifest.program == program,
        "it is a backup of {}",
        manifest.program
    );
    let mut contents = FileContents::new();
    for entry in entries {
        let mut entry = entry?;
        let path = entry.path()?.into_owned();
        if path == Path::new(DATABASE) {
            io::copy(
                &mut entry,
                &mut fs::OpenOptions::new().write(true).open(database)?,
            )?;
        } else {
            let name = path.strip_prefix(FILES).ok().and_then(files::inside_folder);
            let name = name.with_context(|| {
                format!(
                    "it holds {}, which only a later version can restore",
                    path.display()
                )
            })?;
            entry.read_to_end(contents.entry(name).or_default())?;
        }
    }
    // Only the last chunk shows that nothing was cut off.
    io::copy(&mut archive.into_inner(), &mut io::sink())?;
    Ok((manifest, contents))
}

/// Reads only the start of a backup.
pub(super) fn read_manifest(backup: &Path, keyring: &Keyring) -> Result<Manifest> {
    parse_manifest(&mut open(backup, keyring)?.entries()?)
}

fn open<'a>(backup: &Path, keyring: &'a Keyring) -> Result<tar::Archive<impl Read + use<'a>>> {
    Ok(tar::Archive::new(DecryptingReader::new(
        BufReader::new(File::open(backup)?),
        keyring,
    )?))
}

fn parse_manifest(entries: &mut tar::Entries<'_, impl Read>) -> Result<Manifest> {
    Ok(serde_json::from_reader(
        entries.next().context("it is empty")??,
    )?)
}
