// SPDX-License-Identifier: Apache-2.0
//! Implements the `migrate` command, which imports an installation of other R.A.O. software.

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use rao_service::cli::Report;
use rao_service::commands::Installation;
use rao_service::store::Store;

use crate::db::imported;
use crate::db::sielte;
use crate::services::office::OfficeConfig;
use crate::services::sielte_import::{ImportReport, SielteImport};
use crate::web;

#[derive(Debug, Subcommand)]
pub(super) enum MigrateCommand {
    /// Import the settings, seal, operators and past identifications from Sielte's software; safe
    /// to repeat
    #[command(
        after_help = "Example, after `init` and with [web] filled in:\n  rao-office migrate sielte \
             rao.sqlite3 --signer signer.sqlite3"
    )]
    Sielte {
        /// The application's SQLite file; it is not changed
        database: PathBuf,
        /// The signer's SQLite file, which contains the seal
        #[arg(long, value_name = "DATABASE")]
        signer: Option<PathBuf>,
        /// Only show what would be done
        #[arg(long)]
        dry_run: bool,
        /// Do not ask for confirmation (the command asks only at a terminal)
        #[arg(long)]
        yes: bool,
    },
}

impl MigrateCommand {
    pub(super) async fn run(
        self,
        OfficeConfig {
            installation,
            settings,
        }: OfficeConfig,
    ) -> Result<Report> {
        let Self::Sielte {
            database,
            signer,
            dry_run,
            yes,
        } = self;
        let common = &installation.settings;
        let store = Store::open(installation.program, common).await?;
        let links = web::invitation_url_prefix(&web::site(&settings, common)?);
        let old = match sielte::read_office(&database).await {
            Ok(old) => old,
            Err(error) => return Ok(Report::refused(error)),
        };
        let dry_run_migration = SielteImport {
            store: &store,
            settings: &settings,
            common,
            link_prefix: &links,
            old: &old,
            signer: signer.as_deref(),
            is_dry_run: true,
        };
        let plan = match dry_run_migration.run().await {
            Ok(plan) => plan,
            Err(error) => return Ok(Report::refused(error)),
        };
        if dry_run || plan.taken.is_empty() {
            return Ok(Report::done(
                serde_json::to_value(&plan)?,
                format_summary(&plan, "Would take") + "Nothing was changed.",
            ));
        }
        if !yes && std::io::stdin().is_terminal() {
            eprint!("{}Type yes to go on: ", format_summary(&plan, "Will take"));
            if !std::io::stdin()
                .lines()
                .next()
                .transpose()?
                .is_some_and(|line| line.trim().eq_ignore_ascii_case("yes"))
            {
                return Ok(Report::refused("nothing was changed"));
            }
        }
        let done = SielteImport {
            is_dry_run: false,
            ..dry_run_migration
        }
        .run()
        .await?;
        Ok(Report::done(
            serde_json::to_value(&done)?,
            format_summary(&done, "Taken") + "Then run `doctor`.",
        ))
    }
}

fn format_summary(account: &ImportReport, taken: &str) -> String {
    let ImportReport {
        already_here,
        not_taken,
        to_do,
        ..
    } = account;
    let lists = [
        (taken, &account.taken),
        ("Here already", already_here),
        ("Not taken", not_taken),
        ("Left to you", to_do),
    ];
    let list =
        |(title, lines): (&str, &Vec<String>)| format!("{title}:\n  {}\n\n", lines.join("\n  "));
    lists
        .into_iter()
        .filter(|(_, lines)| !lines.is_empty())
        .map(list)
        .collect()
}

/// Says that an extract of a period selects imported identifications by the day of the import.
pub(super) async fn warn_about_imported(installation: &Installation) -> Result<()> {
    let store = Store::open(installation.program, &installation.settings).await?;
    if imported::has_any(&store).await? {
        eprintln!(
            "Identifications that were imported from other software are in the register under the day of the \
             import, not their own. To get them, export that day or a person, and read `identifiedAt`."
        );
    }
    store.close().await;
    Ok(())
}
