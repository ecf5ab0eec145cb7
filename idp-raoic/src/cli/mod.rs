// SPDX-License-Identifier: Apache-2.0
//! Defines the command line and runs its commands.

mod doctor;
mod evidence;
mod identities;
mod oidc;
mod program_data;
mod verify;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use rao_service::api_keys;
use rao_service::cli::{self, Report};
use rao_service::commands::{self, CommonCommand, Shell};
use serde_json::json;

use self::program_data::ProviderData;
use crate::services::provider::{Provider, ProviderConfig};

/// The identity provider's side of SPID R.A.O. pubblico
#[derive(Debug, Parser)]
#[command(name = "idp-raoic", version)]
pub(crate) struct Arguments {
    /// The settings file
    #[arg(
        long,
        global = true,
        env = "IDP_RAOIC_CONFIG",
        default_value = "idp-raoic.toml",
        value_name = "FILE"
    )]
    config: PathBuf,
    /// Print the result as one JSON value
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Create the settings, the keyring, the database, the API keys and the client secrets, if they are missing
    #[command(after_help = "Example:\n  idp-raoic init --entity-id https://idp.example.it")]
    Init {
        /// This IdP's entityID, used if the settings do not have one yet
        #[arg(long, default_value = "", hide_default_value = true)]
        entity_id: String,
    },
    /// Run /raoic, the back-end API and the citizen's pages
    #[command(
        after_help = "Example:\n  idp-raoic serve --config /var/lib/idp-raoic/idp-raoic.toml"
    )]
    Serve,
    /// Run the checks on a token file, without touching the database
    #[command(
        after_help = "Example:\n  idp-raoic verify token.txt --model b --passphrase-file passphrase.txt"
    )]
    Verify(verify::VerifyArgs),
    /// Import the people who already hold an identity, or list identities by seal or office
    #[command(subcommand)]
    Identities(identities::IdentitiesCommand),
    /// Check an identity's evidence against the office's seal
    #[command(subcommand)]
    Evidence(evidence::EvidenceCommand),
    /// Show or rotate the keys that sign OpenID Connect ID tokens
    #[command(subcommand)]
    Oidc(oidc::OidcCommand),
    /// Check the whole installation, and say what to do about each failure
    Doctor,
    #[command(flatten)]
    Shared(CommonCommand),
    /// Print the completion script for a shell
    Completions {
        /// The shell to print the script for
        shell: Shell,
    },
    /// Write the man pages that the package installs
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
    serve: impl AsyncFnOnce(Arc<Provider>) -> Result<()>,
) -> Result<Report> {
    let load = |serving| {
        let setup = ProviderConfig::load(&config)?;
        cli::start_logging(&setup.installation.settings.log, serving);
        anyhow::Ok(setup)
    };
    match command {
        Command::Init { entity_id } => init(&config, &entity_id).await,
        Command::Serve => {
            serve(Provider::open(load(true)?).await?).await?;
            Ok(Report::done(json!({ "stopped": true }), "Stopped."))
        }
        Command::Verify(verify) => verify.run(load(false)?).await,
        Command::Identities(command) => command.run(&load(false)?.installation).await,
        Command::Evidence(command) => command.run(&load(false)?.installation).await,
        Command::Oidc(command) => command.run(load(false)?).await,
        Command::Doctor => Ok(doctor::run(&config).await),
        Command::Shared(command) => {
            command
                .run::<ProviderData>(|| Ok(load(false)?.installation))
                .await
        }
        Command::Manual { folder } => commands::manual(&folder, Arguments::command()),
        Command::Completions { shell } => Ok(commands::completions(shell, Arguments::command())),
    }
}

async fn init(config: &Path, entity_id: &str) -> Result<Report> {
    let top = format!(
        "# This IdP's entityID in the SPID registry. Tokens must name it exactly.\nentity_id = {}\n",
        json!(entity_id)
    );
    let mut created = Vec::from_iter(commands::write_settings(
        config,
        &top,
        include_str!("settings.toml"),
    )?);
    commands::fill_in_settings(config, &[("entity_id", entity_id)])?;
    let ProviderConfig {
        installation,
        settings,
    } = ProviderConfig::load(config)?;
    let common = &installation.settings;
    let keys = settings
        .api
        .key_files(common)
        .into_iter()
        .map(|key| key.path);
    let secrets = settings.oidc.secret_files().map(|file| common.path(file));
    created.extend(api_keys::create_missing(keys.chain(secrets))?);
    let next_steps = format!(
        "  1. Fill in {}, and keep a copy of the keyring.\n  \
         2. idp-raoic trust fetch      downloads AgID's CAs\n  \
         3. idp-raoic seal check       once the seal is in place (`seal request` asks for one)\n  \
         4. idp-raoic doctor\n  \
         5. idp-raoic serve",
        config.display()
    );
    commands::finish_init(&installation, created, &next_steps).await
}
