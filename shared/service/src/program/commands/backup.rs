// SPDX-License-Identifier: Apache-2.0
//! Implements the `backup` command. It never migrates the database.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::json;

use super::{Installation, ProgramData, until_signal};
use crate::program::cli::{self, Report};
use crate::settings::Common;
use crate::settings::portable::PortableSettings;
use crate::storage::maintenance::Manifest;
use crate::storage::maintenance::backup::{self, CompleteBackup};
use crate::storage::maintenance::dated_files::DatedFiles;
use crate::storage::maintenance::pruning::{self, Pruning};
use crate::storage::maintenance::status::{BackupContent, Task};
use crate::storage::store::Store;

const KEYRING_ADVICE: &str = "It opens only with the keyring: keep a copy of that, somewhere else.";
const GOOD_EXTENSION: &str = "backup";
/// Faulty backups are counted separately, so that they never push out the good ones.
const FAULTY_EXTENSION: &str = "faulty-backup";

#[derive(Debug, Args)]
pub struct BackupArguments {
    /// The new file to write; with --complete, also a folder, in which the file gets a dated name
    file: PathBuf,
    /// Write one encrypted file with the database, the settings and every file that they name,
    /// except the keyring
    #[arg(long)]
    complete: bool,
    /// Afterwards, delete this installation's oldest backups in the folder until this many are left
    #[arg(long, value_name = "NUMBER", requires = "complete")]
    keep: Option<NonZeroUsize>,
}

impl BackupArguments {
    pub(super) async fn run<P: ProgramData>(self, installation: &Installation) -> Result<Report> {
        if !self.complete {
            return back_up_database(installation, &self.file).await;
        }
        let Installation {
            program, settings, ..
        } = installation;
        if !self.file.is_dir() {
            backup::check_absent(&self.file)?;
        }
        let portable =
            PortableSettings::load::<P::Settings>(&settings.file, program.name, P::FILE_SETTINGS)?;
        let store = Store::open_unchanged(program, settings).await?;
        let outcome = until_signal(self.back_up_all(&store, settings, portable)).await;
        if let Err(error) = &outcome {
            Task::Backup
                .record_failure(&store, &format!("{error:#}"))
                .await;
        }
        store.close().await;
        outcome
    }

    async fn back_up_all(
        &self,
        store: &Store,
        settings: &Common,
        portable: PortableSettings,
    ) -> Result<Report> {
        let dated = self
            .file
            .is_dir()
            .then(|| DatedFiles::new(store, &self.file));
        ensure!(
            dated.is_some() || self.keep.is_none(),
            "--keep needs a folder, and there is none at {}",
            self.file.display()
        );
        let mut target = dated
            .as_ref()
            .map_or(self.file.clone(), |dated| dated.new_path(GOOD_EXTENSION));
        let mut written =
            backup::write_complete(store, settings, portable, cli::user(), &target).await?;
        let is_good = written.problems.is_empty();
        if !is_good && dated.is_some() {
            target.set_extension(FAULTY_EXTENSION);
            written.file.rename(&target);
        }
        let mut text = describe(&written, &target);
        let CompleteBackup {
            file,
            manifest,
            problems,
        } = written;
        file.publish()?;
        if is_good {
            Task::Backup
                .record_success(store, Some((content_of(&manifest), &target)))
                .await;
        } else {
            Task::Backup
                .record_failure(store, &problems.join("; "))
                .await;
        }
        let Pruning { deleted, spared } = match dated.zip(self.keep) {
            Some((dated, keep)) => {
                pruning::prune(store, &dated, (&target, &manifest), keep.get()).await?
            }
            None => Pruning::default(),
        };
        text.extend(
            deleted
                .iter()
                .map(|path| format!("\nDeleted {}.", path.display())),
        );
        text.extend(spared.iter().map(|(path, reason)| {
            format!(
                "\nKept {} until you delete it, because {reason}.",
                path.display()
            )
        }));
        let json = json!({
            "file": target,
            "hasDatabase": manifest.has_database,
            "files": manifest.files,
            "missing": manifest.missing,
            "problems": problems,
            "deleted": deleted,
            "spared": Vec::from_iter(spared.iter().map(|(file, reason)| json!({ "file": file, "reason": reason }))),
        });
        Ok(Report::verdict(is_good, json, text))
    }
}

pub(crate) async fn back_up_database(installation: &Installation, file: &Path) -> Result<Report> {
    ensure!(
        !file.is_dir(),
        "{} is a folder: name a new file, or add --complete",
        file.display()
    );
    let store = Store::open_unchanged(installation.program, &installation.settings).await?;
    let outcome = until_signal(backup::write_database_copy(&store, file)).await;
    if outcome.is_ok() {
        Task::DatabaseCopy
            .record_success(&store, Some((BackupContent::DatabaseOnly, file)))
            .await;
    }
    store.close().await;
    let text = format!(
        "Wrote {}. It holds only the database: --complete adds the seal and the settings. {KEYRING_ADVICE}",
        file.display()
    );
    outcome.map(|()| Report::done(json!({ "file": file }), text))
}

fn content_of(manifest: &Manifest) -> BackupContent {
    match manifest.has_database {
        _ if !manifest.missing.is_empty() => BackupContent::Partial,
        true => BackupContent::Complete,
        false => BackupContent::FilesOnly,
    }
}

fn describe(
    CompleteBackup {
        manifest, problems, ..
    }: &CompleteBackup,
    target: &Path,
) -> String {
    let names: Vec<_> = manifest
        .files
        .iter()
        .map(|name| name.display().to_string())
        .collect();
    let database = if manifest.has_database {
        "the database and "
    } else {
        ""
    };
    let mut lines = vec![
        format!("Wrote {}. {KEYRING_ADVICE}", target.display()),
        format!("It holds {database}these files: {}.", names.join(", ")),
    ];
    if !manifest.has_database {
        lines.push("It does NOT hold the database. All tokens, accounts and the register are in PostgreSQL: save them with pg_dump.".to_owned());
    }
    if manifest.is_key_in_hsm {
        lines.push("The seal's key is in the HSM, and is not in the backup.".to_owned());
    }
    lines.extend(manifest.missing.iter().map(|name| format!("WARNING: the settings name {}, which is not in the backup because it is missing or unreadable.", name.display())));
    lines.extend(
        problems
            .iter()
            .map(|problem| format!("NOT A GOOD BACKUP: {problem}. Keep the earlier backups.")),
    );
    lines.join("\n")
}
