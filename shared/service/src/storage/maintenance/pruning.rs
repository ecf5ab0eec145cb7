// SPDX-License-Identifier: Apache-2.0
//! Deletes old backups, but never one that holds something which the newest one lacks.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::archive::{self, Manifest};
use super::dated_files::DatedFiles;
use crate::storage::database::Sql;
use crate::storage::store::Store;

#[derive(Default)]
pub(crate) struct Pruning {
    pub(crate) deleted: Vec<PathBuf>,
    /// The files that were neither counted nor deleted, each with the reason.
    pub(crate) spared: Vec<(PathBuf, String)>,
}

/// Deletes the oldest backups until `keep` are left, including `newest`. It counts files and ignores
/// their age, so a wrong clock cannot delete more.
pub(crate) async fn prune(
    store: &Store,
    dated: &DatedFiles,
    (newest, manifest): (&Path, &Manifest),
    keep: usize,
) -> Result<Pruning> {
    let (mut pruning, mut kept) = (Pruning::default(), 1);
    for file in dated.list_others(newest)? {
        let reason = match archive::read_manifest(&file, &store.keyring()) {
            Ok(old) => find_unique_content(store, &old, manifest).await?,
            Err(error) => Some(format!("it cannot be read: {error:#}")),
        };
        match reason {
            Some(reason) => pruning.spared.push((file, reason)),
            None if kept < keep => kept += 1,
            None => {
                fs::remove_file(&file)
                    .with_context(|| format!("cannot delete {}", file.display()))?;
                pruning.deleted.push(file);
            }
        }
    }
    Ok(pruning)
}

/// Says what an old backup holds that the installation has lost.
async fn find_unique_content(
    store: &Store,
    old: &Manifest,
    new: &Manifest,
) -> Result<Option<String>> {
    if let Some(lost) = new.missing.iter().find(|name| old.files.contains(name)) {
        return Ok(Some(format!(
            "it holds {}, which is missing now",
            lost.display()
        )));
    }
    if old.has_database && !new.has_database {
        return Ok(Some(
            "it holds a database, and the new backup does not".to_owned(),
        ));
    }
    let Some((seq, hash)) = old.last_entry.as_ref().filter(|(seq, _)| *seq > 0) else {
        return Ok(None);
    };
    // The entry is either still in the register, or older than all that retention has left.
    let continues = Sql::new(
        "SELECT 1 FROM register WHERE seq = ? AND hash = ? UNION SELECT 1 WHERE ? < (SELECT MIN(seq) FROM register)",
    );
    let continues = continues.bind(*seq).bind(hex::decode(hash)?).bind(*seq);
    let is_lost = store.database.fetch_optional(continues).await?.is_none();
    Ok(is_lost.then(|| "it holds register entries that the database does not have".to_owned()))
}
