//! The command line.

mod doctor;
mod issue;
mod metadata;
mod records;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use rao_service::cli::{self, Report};
use rao_service::commands::{self, SharedCommand, Shell};
use serde_json::json;

use self::records::{EvidenceCommand, OperatorsCommand, PlacesCommand};
use crate::office::Office;
use crate::settings::Settings;

/// The public office's side of SPID R.A.O. pubblico
#[derive(Debug, Parser)]
#[command(name = "rao-office", version)]
pub(crate) struct Arguments {
    /// The settings file
    #[arg(long, global = true, env = "RAO_OFFICE_CONFIG", default_value = "rao-office.toml", value_name = "FILE")]
    config: PathBuf,
    /// Print one JSON value
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Create the settings, the keyring and the database, where missing
    Init {
        /// The office's IPA code, for new settings
        #[arg(long, default_value = "", hide_default_value = true)]
        ipa_code: String,
        /// The office's full name, for new settings
        #[arg(long, default_value = "", hide_default_value = true)]
        name: String,
    },
    /// Run the counter
    Serve,
    /// Seal one citizen's token from a file, and print it with its passphrase
    Issue(issue::Issue),
    /// Make an administrator, or list the accounts
    #[command(subcommand)]
    Operators(OperatorsCommand),
    /// Show the document behind an ANPR identification
    #[command(subcommand)]
    Evidence(EvidenceCommand),
    /// Find comuni and states, or load a newer archive
    #[command(subcommand)]
    Places(PlacesCommand),
    /// Make [[idp]] settings from SAML metadata
    #[command(subcommand)]
    Idp(metadata::IdpCommand),
    /// Check the whole installation, and say what to do about each failure
    Doctor,
    #[command(flatten)]
    Shared(SharedCommand),
    /// Print the completion script for a shell
    Completions { shell: Shell },
}

pub(crate) async fn run(Arguments { config, command, .. }: Arguments) -> Result<Report> {
    let load = |serving| {
        let loaded = Settings::load(&config)?;
        cli::start_logging(&loaded.0.settings.log, serving);
        anyhow::Ok(loaded)
    };
    let open = async |serving| {
        let (installation, settings) = load(serving)?;
        Office::open(installation, settings).await
    };
    match command {
        Command::Init { ipa_code, name } => init(&config, &ipa_code, &name).await,
        Command::Serve => {
            open(true).await?.serve().await.map(|()| Report::done(json!({ "stopped": true }), "Stopped."))
        }
        Command::Issue(issue) => issue.run(&*open(false).await?).await,
        Command::Operators(command) => command.run(load(false)?).await,
        Command::Evidence(command) => command.run(&load(false)?.0).await,
        Command::Places(command) => command.run(&load(false)?.0).await,
        Command::Idp(command) => command.run(),
        Command::Doctor => Ok(doctor::run(&config).await),
        Command::Shared(command) => command.run(load(false)?.0).await,
        Command::Completions { shell } => Ok(commands::completions(shell, Arguments::command())),
    }
}

async fn init(config: &Path, ipa_code: &str, name: &str) -> Result<Report> {
    let top = format!(
        "# As in the Indice PA: for instance \"c_h501\" and \"Comune di Roma\".\nipa_code = {}\nname = {}\n\
         # How long the counter waits for an IdP before it sends the token by email.\ndelivery_timeout_seconds = 20\n",
        json!(ipa_code),
        json!(name)
    );
    let created = Vec::from_iter(commands::write_settings(config, &top, include_str!("settings.toml"))?);
    let next_steps = format!(
        "  1. Fill in {}, and keep a copy of the keyring.\n  \
         2. rao-office trust fetch                    downloads AgID's CAs\n  \
         3. rao-office seal request --locality CITY   makes the request to send to AgID\n  \
         4. rao-office doctor                         once the certificate is in place\n  \
         5. rao-office operators admin USERNAME --name NAME --fiscal-code CODE\n  \
         6. rao-office serve",
        config.display()
    );
    commands::finish_init(&Settings::load(config)?.0, created, &next_steps).await
}
