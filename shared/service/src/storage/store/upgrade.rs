// SPDX-License-Identifier: Apache-2.0
//! Upgrades the database of an earlier version, after keeping a copy that this version can open.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Store;
use crate::basics::files;
use crate::basics::staging::StagingFolder;
use crate::storage::database::Sql;

impl Store {
    /// Returns whether the database has the format of an earlier version. Fails on a database error.
    pub async fn needs_upgrade(&self) -> Result<bool> {
        self.database
            .lacks_migrations(self.program.all_migrations())
            .await
    }

    /// Applies the missing migrations. A SQLite database is not changed unless its copy was written.
    pub(super) async fn upgrade(&self) -> Result<()> {
        let mut _turn = None;
        if let Some(file) = self.database.sqlite_file()
            && self.needs_upgrade().await?
        {
            // Two processes may start at once. The second must not copy a half-migrated database.
            _turn = lock_folder_of(file).await?;
            if self.needs_upgrade().await? {
                let copy = self.keep_copy(file).await.context(
                    "the database must be upgraded, and was left as it is because no copy of it could be written",
                )?;
                tracing::warn!(
                    "the database is being upgraded. A copy for the earlier version is in {}: delete it once this version has worked for a week and has been backed up",
                    copy.display()
                );
            }
        }
        self.migrate().await
    }

    /// Applies the missing migrations, and keeps no copy.
    pub(crate) async fn migrate(&self) -> Result<()> {
        self.database.migrate(self.program.all_migrations()).await
    }

    /// The copy is named after the register's last entry. So a migration that fails at every restart
    /// makes only one copy.
    async fn keep_copy(&self, file: &Path) -> Result<PathBuf> {
        let last_entry = self
            .database
            .number(Sql::new("SELECT seq FROM store_head"))
            .await?;
        let copy = file.with_file_name(format!("{}{last_entry}.db", copy_prefix(file)));
        if !copy.exists() {
            let staged = StagingFolder::beside(&copy)?;
            self.database.copy_into(&staged.file()).await?;
            staged.publish()?;
        }
        Ok(copy)
    }
}

/// Returns the copies that upgrades have left beside a SQLite database.
pub(crate) fn list_copies(database: &Path) -> Vec<PathBuf> {
    let prefix = copy_prefix(database);
    let entries = fs::read_dir(files::folder_of(database))
        .into_iter()
        .flatten()
        .flatten();
    let is_copy = |name: &str| name.starts_with(&prefix) && name.ends_with(".db");
    entries
        .filter(|entry| is_copy(&entry.file_name().to_string_lossy()))
        .map(|entry| entry.path())
        .collect()
}

fn copy_prefix(database: &Path) -> String {
    format!(
        "{}.before-upgrade-",
        database.file_stem().unwrap_or_default().to_string_lossy()
    )
}

/// Waits for an exclusive lock on a file's folder. Returns `None` if the system has no such lock.
async fn lock_folder_of(file: &Path) -> Result<Option<File>> {
    let folder = File::open(files::folder_of(file)).ok();
    Ok(tokio::task::spawn_blocking(|| folder.filter(|folder| folder.lock().is_ok())).await?)
}
