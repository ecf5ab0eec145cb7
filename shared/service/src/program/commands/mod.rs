// SPDX-License-Identifier: Apache-2.0
//! Implements the commands that both programs have.

pub(crate) mod backup;
mod man_pages;
pub(crate) mod register;
pub(crate) mod restore;
pub(crate) mod seal;
pub(crate) mod trust;

use std::path::Path;

use anyhow::{Result, anyhow};
use clap::Subcommand;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::basics::files;
use crate::basics::tasks::termination;
#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::SharedCommand;
use crate::program::cli::{self, Report};
use crate::seals::seal::Owner;
pub use crate::seals::seal::request::Applicant;
use crate::settings::Common;
use crate::storage::maintenance::key_rotation::{self, Rotation};
use crate::storage::maintenance::move_to_postgres::move_to_postgres;
pub use crate::storage::maintenance::restore::{RestoreHook, ReviewList};
use crate::storage::schema::Program;
use crate::storage::store::Store;

/// The program and settings that a shared command works on.
#[derive(Debug, Clone)]
pub struct Installation {
    pub program: &'static Program,
    pub settings: Common,
    pub owner: Owner,
    /// The values that the settings provide for a certificate request.
    pub applicant: Applicant,
}

/// What the shared commands must know about a program.
pub trait ProgramData: RestoreHook {
    /// The program's own sections of the settings file.
    type Settings: DeserializeOwned;

    const PROGRAM: &'static Program;
    /// The program's own settings that name a file, such as `mail.ca_file`. A `*` stands for each
    /// item of a list or a table.
    const FILE_SETTINGS: &'static [&'static str];
}

#[derive(Debug, Subcommand)]
#[non_exhaustive]
pub enum CommonCommand {
    /// Request a seal, or check one
    #[command(subcommand)]
    Seal(seal::SealCommand),
    /// Download the certificates of AgID's CAs
    #[command(subcommand)]
    Trust(trust::TrustCommand),
    /// Verify or export the register
    #[command(subcommand)]
    Register(register::RegisterCommand),
    /// Change the key that encrypts the stored data
    #[command(subcommand)]
    Keyring(KeyringCommand),
    /// Back up the whole installation, or only its SQLite database; safe while the service runs
    #[command(
        after_help = "Examples:\n  rao-office backup /var/backups/rao-office --complete --keep 30\n  idp-raoic backup idp-2026-12-21.db"
    )]
    Backup(backup::BackupArguments),
    /// Verify a backup, and restore the whole installation or only its SQLite database
    #[command(
        after_help = "Examples:\n  rao-office restore office.backup --into /var/lib/rao-office --keyring keyring\n  idp-raoic restore idp-2026-12-21.db"
    )]
    Restore(restore::RestoreArguments),
    /// Move the data to PostgreSQL
    #[command(subcommand)]
    Database(DatabaseCommand),
}

#[derive(Debug, Subcommand)]
pub enum KeyringCommand {
    /// Add a key and re-encrypt all data with it, or finish an interrupted rotation; safe while the
    /// service runs
    Rotate,
    /// Add a key without using it, so that the keyring can be copied to every replica before
    /// `rotate`
    Add,
}

#[derive(Debug, Subcommand)]
pub enum DatabaseCommand {
    /// Copy all data from SQLite to an empty PostgreSQL database, and disable the SQLite database
    Move {
        /// postgres://USER:PASSWORD@HOST/NAME
        url: String,
    },
}

impl CommonCommand {
    /// Returns whether this is `register export` with a first or a last day.
    pub fn exports_a_period(&self) -> bool {
        matches!(self, Self::Register(register::RegisterCommand::Export { from, until, .. }) if from.or(*until).is_some())
    }

    /// Runs the command. `load` reads the settings, unless the command needs none.
    ///
    /// Invalid settings and I/O problems are errors. A negative result, such as a register that is
    /// not intact, is in the report.
    pub async fn run<P: ProgramData>(
        self,
        load: impl FnOnce() -> Result<Installation>,
    ) -> Result<Report> {
        match self {
            Self::Seal(command) => command.run(&load()?).await,
            Self::Trust(command) => command.run(&load()?.settings).await,
            Self::Register(command) => command.run(load()?).await,
            Self::Keyring(command) => command.run(&load()?).await,
            Self::Backup(arguments) => arguments.run::<P>(&load()?).await,
            Self::Restore(arguments) => arguments.run::<P>(load).await,
            Self::Database(command) => command.run(&load()?).await,
        }
    }
}

impl KeyringCommand {
    pub(crate) async fn run(self, installation: &Installation) -> Result<Report> {
        let store = Store::open(installation.program, &installation.settings).await?;
        Ok(match self {
            Self::Rotate => report_rotation(&key_rotation::rotate(&store).await?),
            Self::Add => {
                let key = key_rotation::add_key(&store).await?;
                let text = format!(
                    "Key {key} was added. Copy the keyring to every replica, then run `keyring rotate`."
                );
                Report::done(json!({ "key": key }), text)
            }
        })
    }
}

impl DatabaseCommand {
    pub(crate) async fn run(self, installation: &Installation) -> Result<Report> {
        let Self::Move { url } = self;
        let store = Store::open(installation.program, &installation.settings).await?;
        let rows = move_to_postgres(&store, &url).await?;
        let text = format!(
            "Moved {rows} rows. Set `database` to the new address, keep the keyring, and run `register verify`."
        );
        Ok(Report::done(json!({ "rows": rows }), text))
    }
}

/// Runs `work`, but cancels it on SIGTERM or Ctrl-C. Cancelling drops it, and so deletes its
/// temporary files.
async fn until_signal<T, E: From<anyhow::Error>>(
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let signal = termination()?;
    tokio::select! {
        result = work => result,
        () = signal => Err(anyhow!("interrupted: no file was written").into()),
    }
}

fn report_rotation(rotation: &Rotation) -> Report {
    let Rotation {
        key, re_encrypted, ..
    } = rotation;
    let resumed = if rotation.resumed {
        "An earlier rotation had not finished, so no key was added. "
    } else {
        ""
    };
    let text = format!(
        "{resumed}Key {key} is active and {re_encrypted} values were re-encrypted. Now renew your \
         copy of the keyring: later backups do not open with the old copy.{}",
        describe_damage(rotation)
    );
    Report::verdict(rotation.damaged.is_empty(), json!(rotation), text)
}

fn describe_damage(rotation: &Rotation) -> String {
    let line = |(column, count)| {
        format!(
            "\nDAMAGED: {count} of the values in {column} cannot be decrypted, and were left as \
             they were. Repeating the command will not repair them, but an earlier backup may \
             hold them."
        )
    };
    rotation.damaged.iter().map(line).collect()
}

/// Writes the commented settings file of a new installation, and returns its name. Returns `None`
/// if the file exists, and fails if it cannot be written.
pub fn write_settings(file: &Path, own_top: &str, own_sections: &str) -> Result<Option<String>> {
    let text = format!(
        "{own_top}\n{}\n{own_sections}",
        include_str!("common-settings.toml")
    );
    Ok(files::create_unless_present(file, text.as_bytes())?.then(|| file.display().to_string()))
}

/// Writes the values given to `init` into an existing settings file, where they are blank.
///
/// Prints each value that it fills in or ignores. Fails if the file cannot be read or written.
pub fn fill_in_settings(file: &Path, names: &[(&str, &str)]) -> Result<()> {
    let mut text = files::read_text(file, files::SMALL_FILE_BYTES)?;
    let Ok(present) = text.parse::<toml::Table>() else {
        return Ok(());
    };
    for &(key, given) in names.iter().filter(|(_, given)| !given.is_empty()) {
        let blank = format!("\n{key} = \"\"");
        match present.get(key).and_then(toml::Value::as_str) {
            Some(kept) if kept == given => {}
            Some("") if text.contains(&blank) => {
                text = text.replacen(&blank, &format!("\n{key} = {}", json!(given)), 1);
                files::replace(file, text.as_bytes())?;
                eprintln!("Filled in {key} in {}.", file.display());
            }
            _ => {
                eprintln!(
                    "Warning: {} keeps its own {key}, and \"{given}\" is ignored. Edit the file.",
                    file.display()
                )
            }
        }
    }
    Ok(())
}

/// Finishes `init`: creates the keyring and the database if they are missing, and reports the next
/// steps. Fails if they cannot be created, or do not belong together.
pub async fn finish_init(
    installation: &Installation,
    mut created: Vec<String>,
    next_steps: &str,
) -> Result<Report> {
    cli::start_logging(&installation.settings.log, false);
    created.extend(Store::initialise(installation.program, &installation.settings).await?);
    let made: String = created
        .iter()
        .map(|name| format!("Created {name}\n"))
        .collect();
    let made = if made.is_empty() {
        "The settings, the keyring and the database were there already.\n"
    } else {
        &made
    };
    Ok(Report::done(
        json!({ "created": created }),
        format!("{made}\nNext:\n{next_steps}"),
    ))
}

/// Returns a program's completion script for `shell`.
pub fn completions(shell: clap_complete::Shell, mut program: clap::Command) -> Report {
    let (name, mut script) = (program.get_name().to_owned(), Vec::new());
    clap_complete::generate(shell, &mut program, name, &mut script);
    let script = String::from_utf8_lossy(&script);
    Report::done(json!(script), script)
}

/// Writes manual pages for a program and each of its commands. Fails if `folder` is not writable.
pub fn manual(folder: &Path, program: clap::Command) -> Result<Report> {
    man_pages::write(folder, program)?;
    Ok(Report::done(
        json!({ "folder": folder }),
        format!("Wrote the manual pages into {}.", folder.display()),
    ))
}

pub use clap_complete::Shell;
