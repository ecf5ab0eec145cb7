// SPDX-License-Identifier: Apache-2.0
//! Implements the `restore` command, and reports what was lost and what may have come back.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::{Value, json};

use super::{Installation, ProgramData, RestoreHook, describe_damage, until_signal};
use crate::basics::clock;
use crate::program::cli::{self, Report};
use crate::settings::LogSettings;
use crate::storage::maintenance::Manifest;
use crate::storage::maintenance::restore::{self, RestoreNote, RestoreOptions, Restored};
use crate::storage::maintenance::restore_folder::{self, RestoredFolder};
use crate::storage::store::Store;

#[derive(Debug, Args)]
pub struct RestoreArguments {
    /// A file that `backup` wrote, or a SQLite database
    #[arg(required_unless_present = "after_pg_restore")]
    file: Option<PathBuf>,
    /// Make a whole installation in this empty folder, from a complete backup; no settings are needed
    #[arg(long, value_name = "FOLDER", requires = "keyring")]
    into: Option<PathBuf>,
    /// Your copy of the keyring, for --into
    #[arg(long, value_name = "FILE", requires = "into")]
    keyring: Option<PathBuf>,
    /// Finish a restore that pg_restore made: verify it, end the sessions and record it
    #[arg(long, conflicts_with_all = ["file", "into"])]
    after_pg_restore: bool,
    /// Restore even if the register is not intact; for when no backup is
    #[arg(long)]
    accept_damaged_register: bool,
}

impl RestoreArguments {
    pub(super) async fn run<P: ProgramData>(
        self,
        load: impl FnOnce() -> Result<Installation>,
    ) -> Result<Report> {
        let accepts_damage = self.accept_damaged_register;
        let Some(file) = self.file else {
            return finish_pg_restore::<P>(&load()?, accepts_damage).await;
        };
        let Some((folder, keyring)) = self.into.zip(self.keyring) else {
            let installation =
                load().context("without --into, a restore needs the installation's settings")?;
            return restore_database::<P>(&installation, &file, accepts_damage).await;
        };
        cli::start_logging(&LogSettings::default(), false);
        let restore = restore_folder::restore_into::<P>(
            P::PROGRAM,
            &file,
            &keyring,
            &folder,
            options(accepts_damage),
        );
        Ok(report_folder(&until_signal(restore).await?, &folder))
    }
}

pub(crate) async fn restore_database<Hook: RestoreHook>(
    installation: &Installation,
    file: &Path,
    accepts_damage: bool,
) -> Result<Report> {
    let Installation {
        program, settings, ..
    } = installation;
    let restored = until_signal(restore::restore_database::<Hook>(
        program,
        settings,
        file,
        options(accepts_damage),
    ))
    .await?;
    Ok(Report::done(to_json(&restored), describe(&restored)))
}

async fn finish_pg_restore<Hook: RestoreHook>(
    installation: &Installation,
    accepts_damage: bool,
) -> Result<Report> {
    let Installation {
        program, settings, ..
    } = installation;
    ensure!(
        !settings.database.starts_with("sqlite:"),
        "--after-pg-restore is for PostgreSQL: with SQLite, name the backup's file"
    );
    let store = Store::open(program, settings).await?;
    let restored = restore::finish::<Hook>(&store, settings, options(accepts_damage)).await?;
    Ok(Report::done(to_json(&restored), describe(&restored)))
}

fn options(accepts_damaged_register: bool) -> RestoreOptions {
    RestoreOptions {
        user: cli::user(),
        accepts_damaged_register,
    }
}

fn report_folder(restored: &RestoredFolder, folder: &Path) -> Report {
    let RestoredFolder { manifest, database } = restored;
    let (mut json, rest) = match database {
        Some(database) => (to_json(database), format!("{}\nThen run `doctor`, and start the service.", describe(database))),
        None => (
            json!({}),
            "The database is in PostgreSQL, and was NOT restored. If it is lost too, load your dump with pg_restore and run `restore --after-pg-restore`. Then run `doctor`.".to_owned(),
        ),
    };
    json["settings"] = json!(folder.join(&manifest.settings_file));
    json["madeAt"] = manifest.made_at.into();
    json["hasDatabase"] = manifest.has_database.into();
    json["missing"] = json!(manifest.missing);
    json["moved"] = json!(manifest.moved);
    Report::done(
        json,
        format!("{}\n{rest}", describe_files(manifest, folder)),
    )
}

fn describe_files(manifest: &Manifest, folder: &Path) -> String {
    let mut lines = vec![format!(
        "Wrote the installation in {}, from the backup that {} made on {} with version {}.",
        folder.display(),
        manifest.made_by.as_deref().unwrap_or("an unknown user"),
        clock::day_and_time(manifest.made_at),
        manifest.version
    )];
    if let Some(original) = &manifest.original_settings {
        lines.push(format!(
            "{} was rewritten, to name only files in this folder and to include the values of environment variables. The original is {}.",
            manifest.settings_file.display(),
            original.display()
        ));
    }
    if !manifest.moved.is_empty() {
        lines.push("These were outside the folder. If another program renews one, name its own path in the settings again:".to_owned());
        lines.extend(
            manifest
                .moved
                .iter()
                .map(|(new, old)| format!("  {} is now {}", old.display(), new.display())),
        );
    }
    lines.extend(manifest.missing.iter().map(|name| {
        format!(
            "WARNING: the settings name {}, which the backup does not hold.",
            name.display()
        )
    }));
    if manifest.is_key_in_hsm {
        lines.push("The seal's key is in the HSM: install its module on this machine.".to_owned());
    }
    lines.join("\n")
}

fn describe(restored: &Restored) -> String {
    let mut lines = vec![match &restored.problem {
        None => format!(
            "Restored, with an intact register of {} entries.",
            restored.entries
        ),
        Some(problem) => format!("Restored, ALTHOUGH {problem}."),
    }];
    lines.push(match restored.last_entry_at {
        Some(time) => format!(
            "Its last entry is of {}. Everything that happened later is lost.",
            clock::day_and_time(time)
        ),
        None => {
            "Its register is empty. Everything that happened after the backup is lost.".to_owned()
        }
    });
    lines.push(
        "Checkpoints taken after the backup no longer match it: keep them, and take a new one."
            .to_owned(),
    );
    lines.extend(
        restored
            .notes
            .iter()
            .map(|&note| describe_note(note).to_owned()),
    );
    for list in &restored.review {
        lines.push(format!("\n{}", list.advice));
        lines.extend(
            list.items
                .iter()
                .map(|(_, line)| format!("  {}", line.replace(char::is_control, "\u{fffd}"))),
        );
        lines.extend(list.items.is_empty().then(|| "  (none)".to_owned()));
    }
    lines.join("\n") + &describe_damage(&restored.rotation)
}

fn describe_note(note: RestoreNote) -> &'static str {
    match note {
        RestoreNote::FilesNotRestored => {
            "Only the database was restored. The settings, the seal and the other files were left as they are; --into restores those too."
        }
        RestoreNote::LogApplied => "The write-ahead log beside the file was read too.",
        RestoreNote::LogPartlyApplied => {
            "WARNING: the write-ahead log beside the file is cut or damaged. What it held from there on is missing."
        }
        RestoreNote::LogAbsent => {
            "WARNING: this is a database's own file, and no write-ahead log (-wal) was beside it. If it had one, what that held is missing."
        }
        RestoreNote::Upgraded => {
            "The data was of an earlier version, and has been upgraded. To go back to that version, install it first and restore with it."
        }
    }
}

fn to_json(restored: &Restored) -> Value {
    let mut json = json!({
        "entries": restored.entries,
        "damaged": restored.rotation.damaged,
        "lastEntryAt": restored.last_entry_at,
        "problem": restored.problem,
        "notes": Vec::from_iter(restored.notes.iter().map(|&note| describe_note(note))),
        "review": {},
    });
    for list in &restored.review {
        let items: Vec<_> = list.items.iter().map(|(item, _)| item).collect();
        json["review"][list.name] = json!({ "advice": list.advice, "items": items });
    }
    json
}
