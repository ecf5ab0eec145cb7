// SPDX-License-Identifier: Apache-2.0
//! Defines the command line and runs its commands.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, CommandFactory, Parser, Subcommand};
use rao_service::cli::Report;
use rao_service::commands::{self, Shell};
use rao_token::FiscalCode;
use serde_json::json;

use crate::pki::{self, Seals, TRUSTED_FILES};
use crate::specimen::{Specimens, TimeFormat};
use crate::transport::Endpoint;
use crate::{files, run};

/// Tests an identity provider's side of SPID R.A.O. pubblico against the specification
#[derive(Parser)]
#[command(name = "raoic-probe", version)]
pub(crate) struct Arguments {
    /// Print the result as one JSON value
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Make a test PKI shaped like AgID's, and say which files the IdP must trust
    Init {
        /// The folder to write it to
        folder: PathBuf,
    },
    /// Send valid and invalid tokens to one /raoic endpoint (model a)
    #[command(
        after_help = "Example:\n  raoic-probe run pki --url https://test.idp.example.it/raoic --entity-id https://idp.example.it"
    )]
    Run(RunArgs),
    /// Write valid and invalid token files to upload (model b), with the expected results
    Files {
        /// The folder that `init` wrote
        folder: PathBuf,
        /// A new or empty folder for the files
        out: PathBuf,
        /// The Italian mobile number of every invented person; give your own if the IdP sends an SMS
        #[arg(long, value_name = "DIGITS", value_parser = parse_mobile)]
        mobile: Option<String>,
        /// How the tokens write a time; choose the form that the IdP accepts
        #[arg(long, value_enum, default_value_t = TimeFormat::Number)]
        times: TimeFormat,
    },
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

#[derive(Args)]
struct RunArgs {
    /// The folder that `init` wrote
    folder: PathBuf,
    /// The https:// address of the endpoint in the IdP's test environment
    #[arg(long)]
    url: String,
    /// The IdP's entityID, which tokens name in `aud`
    #[arg(long, value_name = "ID", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    entity_id: String,
    /// The fiscal code of a test person who has an identity there; without it, one case is skipped
    #[arg(long, value_name = "FISCAL_CODE", value_parser = parse_fiscal_code)]
    existing_user: Option<FiscalCode>,
    /// How long one request may take, from the look-up of the host to the end of the reply
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=60))]
    timeout: u64,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Also write the results as one web page, with the body of every request and reply
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

pub(crate) async fn run(Arguments { command, .. }: Arguments) -> Result<Report> {
    match command {
        Command::Init { folder } => init(&folder),
        Command::Run(arguments) => arguments.run().await,
        Command::Files {
            folder,
            out,
            mobile,
            times,
        } => {
            let mut specimens = Specimens::for_upload(Seals::load(&folder)?, mobile)?;
            specimens.time_format = times;
            let count = files::write(&out, specimens)?;
            let manifest = out.join(files::MANIFEST);
            let text = format!(
                "Wrote {count} files. Upload and open them within a day, in the order of {}.",
                manifest.display()
            );
            Ok(Report::done(
                json!({ "files": count, "manifest": manifest }),
                text,
            ))
        }
        Command::Completions { shell } => Ok(commands::completions(shell, Arguments::command())),
        Command::Manual { folder } => commands::manual(&folder, Arguments::command()),
    }
}

fn init(folder: &Path) -> Result<Report> {
    pki::create(folder)?;
    let trusted = TRUSTED_FILES.map(|name| folder.join(name));
    let [root, intermediate, crl] = trusted.each_ref().map(|path| path.display());
    let text = format!(
        "Wrote a test PKI. The IdP's test environment must trust these in place of AgID's:\n  \
         the root CA                     {root}\n  \
         the sub-CA for public bodies    {intermediate}\n  \
         that sub-CA's CRL, for a year   {crl}\n\
         Never trust them in production: whoever has this folder can seal any identity.\n\
         If the IdP has no test seal of its own, it can use idp.pem and idp.key, which idp-ca.cer issued.\n\n\
         Next: raoic-probe run {} --url URL --entity-id ID",
        folder.display()
    );
    Ok(Report::done(json!({ "trust": trusted }), text))
}

impl RunArgs {
    async fn run(self) -> Result<Report> {
        let endpoint = Endpoint::new(&self.url, Duration::from_secs(self.timeout))?;
        for file in self.junit.iter().chain(&self.html) {
            check_writable(file)?;
        }
        let specimens = Specimens::for_endpoint(
            Seals::load(&self.folder)?,
            &self.entity_id,
            self.existing_user,
        )?;
        let results = run::run(&endpoint, specimens, &self.entity_id).await?;
        for (file, text) in [
            (&self.junit, results.junit()?),
            (&self.html, results.html()?),
        ] {
            if let Some(file) = file {
                std::fs::write(file, text)
                    .with_context(|| format!("cannot write {}", file.display()))?;
            }
        }
        Ok(Report::verdict(
            results.summary.fail == 0,
            json!(results),
            results.table(),
        ))
    }
}

/// Finds a mistyped path before the run, whose results would otherwise be lost.
fn check_writable(file: &Path) -> Result<()> {
    ensure!(
        !file.is_dir(),
        "{} is a folder: name a file",
        file.display()
    );
    let probe = if file.exists() {
        std::fs::File::options().append(true).open(file)
    } else {
        tempfile::tempfile_in(rao_service::files::folder_of(file))
    };
    probe
        .map(drop)
        .with_context(|| format!("cannot write {}", file.display()))
}

fn parse_fiscal_code(text: &str) -> Result<FiscalCode> {
    FiscalCode::parse(text).context("it is not a fiscal code")
}

fn parse_mobile(text: &str) -> Result<String> {
    let digits = text.replace(' ', "").trim_start_matches("+39").to_owned();
    ensure!(
        digits.starts_with('3')
            && (9..=10).contains(&digits.len())
            && digits.bytes().all(|byte| byte.is_ascii_digit()),
        "it is not an Italian mobile number"
    );
    Ok(digits)
}
