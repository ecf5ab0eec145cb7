// SPDX-License-Identifier: Apache-2.0
//! Defines the command line and dispatches its subcommands.

mod cleanup;
mod data_commands;
mod doctor;
mod federation;
mod issue;
mod metadata;
mod migrate;
mod person;
mod program_data;
mod xml_limits;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use rao_service::api_keys;
use rao_service::cli::{self, Report};
use rao_service::commands::{self, CommonCommand, Shell};
use serde_json::json;

use self::data_commands::{EvidenceCommand, OperatorsCommand, PlacesCommand};
use self::program_data::OfficeData;
use crate::services::office::{Office, OfficeConfig};

/// The public office's side of SPID R.A.O. pubblico
#[derive(Debug, Parser)]
#[command(name = "rao-office", version)]
pub(crate) struct Arguments {
    /// The settings file
    #[arg(
        long,
        global = true,
        env = "RAO_OFFICE_CONFIG",
        default_value = "rao-office.toml",
        value_name = "FILE"
    )]
    config: PathBuf,
    /// Print one JSON value
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Create the settings file, the keyring, the database and the API keys if they are missing
    #[command(
        after_help = "Example:\n  rao-office init --ipa-code c_d704 --name \"Comune di Forlì\""
    )]
    Init {
        /// The office's IPA code; used if the settings have none
        #[arg(long, default_value = "", hide_default_value = true)]
        ipa_code: String,
        /// The office's full name; used if the settings have none
        #[arg(long, default_value = "", hide_default_value = true)]
        name: String,
    },
    /// Run the counter
    #[command(
        after_help = "Example:\n  rao-office serve --config /var/lib/rao-office/rao-office.toml"
    )]
    Serve,
    /// Seal one citizen's token from a file, and print it with its passphrase
    #[command(
        after_help = "Example:\n  rao-office issue citizen.json --operator op-0042 --idp \
             https://idp.example.it"
    )]
    Issue(issue::IssueArgs),
    /// Erase expired data and apply the retention period once, for an office that does not run `serve`
    Cleanup,
    /// Create an administrator, or list the accounts
    #[command(subcommand)]
    Operators(OperatorsCommand),
    /// Write everything that the office holds about one person
    #[command(subcommand)]
    Person(person::PersonCommand),
    /// Show the evidence of an ANPR identification
    #[command(subcommand)]
    Evidence(EvidenceCommand),
    /// Find comuni and states, or import a newer archive
    #[command(subcommand)]
    Places(PlacesCommand),
    /// Generate [[idp]] settings from SAML metadata
    #[command(subcommand)]
    Idp(metadata::IdpCommand),
    /// Show or roll over the office's keys for logging in with CIE
    #[command(subcommand)]
    Federation(federation::FederationCommand),
    /// Import an installation of other software
    #[command(subcommand)]
    Migrate(migrate::MigrateCommand),
    /// Check the whole installation, and say what to do about each failure
    Doctor,
    #[command(flatten)]
    Shared(CommonCommand),
    /// Print the completion script for a shell
    Completions {
        /// The shell to generate the script for
        shell: Shell,
    },
    /// Write the manual pages, for packaging
    #[command(hide = true)]
    Manual {
        /// An existing folder to write them to
        folder: PathBuf,
    },
}

pub(crate) async fn run(
    Arguments {
        config, command, ..
    }: Arguments,
    serve: impl AsyncFnOnce(Arc<Office>) -> Result<()>,
) -> Result<Report> {
    let load = |serving| {
        let setup = OfficeConfig::load(&config)?;
        cli::start_logging(&setup.installation.settings.log, serving);
        anyhow::Ok(setup)
    };
    match command {
        Command::Init { ipa_code, name } => init(&config, &ipa_code, &name).await,
        Command::Serve => {
            serve(Office::open_with_optional_seal(load(true)?).await?).await?;
            Ok(Report::done(json!({ "stopped": true }), "Stopped."))
        }
        Command::Issue(issue) => issue.run(&*Office::open(load(false)?).await?).await,
        Command::Cleanup => {
            cleanup::run(&*Office::open_with_optional_seal(load(false)?).await?).await
        }
        Command::Operators(command) => command.run(load(false)?).await,
        Command::Person(command) => command.run(load(false)?).await,
        Command::Evidence(command) => command.run(&load(false)?.installation).await,
        Command::Places(command) => command.run(&load(false)?.installation).await,
        Command::Idp(command) => command.run(),
        Command::Federation(command) => command.run(load(false)?).await,
        Command::Migrate(command) => command.run(load(false)?).await,
        Command::Doctor => Ok(doctor::run(&config).await),
        Command::Shared(command) => {
            if command.exports_a_period() {
                migrate::warn_about_imported(&load(false)?.installation).await?;
            }
            command
                .run::<OfficeData>(|| Ok(load(false)?.installation))
                .await
        }
        Command::Manual { folder } => commands::manual(&folder, Arguments::command()),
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
    let mut created = Vec::from_iter(commands::write_settings(
        config,
        &top,
        include_str!("settings.toml"),
    )?);
    commands::fill_in_settings(config, &[("ipa_code", ipa_code), ("name", name)])?;
    let OfficeConfig {
        installation,
        settings,
    } = OfficeConfig::load(config)?;
    let keys = settings.api.key_files(&installation.settings);
    created.extend(api_keys::create_missing(
        keys.into_iter().map(|key| key.path),
    )?);
    let next_steps = format!(
        "  1. Fill in {}, and keep a copy of the keyring.\n  \
         2. rao-office trust fetch                    downloads AgID's CAs\n  \
         3. rao-office seal request --locality CITY --entity-id WEBSITE\n     \
         makes the request to send to AgID; if you leave Sielte's software, run `migrate sielte` instead\n  \
         4. rao-office doctor                         once the certificate is in place\n  \
         5. rao-office operators admin USERNAME --name NAME --fiscal-code CODE --email ADDRESS\n  \
         6. Start the service, or run rao-office serve",
        config.display()
    );
    commands::finish_init(&installation, created, &next_steps).await
}
