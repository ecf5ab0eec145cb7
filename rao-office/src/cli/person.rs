// SPDX-License-Identifier: Apache-2.0
//! Implements the `person report` command, which needs no seal.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use rao_service::cli::Report;
use rao_service::files;
use serde_json::json;

use super::data_commands::{command_line_actor, validation_error};
use crate::domain::document::DocumentFormat;
use crate::domain::events::Author;
use crate::services::office::{Office, OfficeConfig};
use crate::services::person_file::{self, FileOrder};
use crate::web::person_file::render;

#[derive(Debug, Subcommand)]
pub(super) enum PersonCommand {
    /// Write one person's file in Italian; the register records it, with the reason
    #[command(
        after_help = "Example:\n  rao-office person report CODE --out file.pdf --reason \"Prot. 1234, art. 15 GDPR\""
    )]
    Report {
        /// The person's fiscal code
        fiscal_code: String,
        /// The new file to write; its name ends in .pdf or .html
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Why the file is needed, in at most 300 characters
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

impl PersonCommand {
    pub(super) async fn run(self, config: OfficeConfig) -> Result<Report> {
        let Self::Report {
            fiscal_code,
            out,
            reason,
        } = self;
        let format: Option<DocumentFormat> = out
            .extension()
            .and_then(|extension| extension.to_str()?.parse().ok());
        let format = format.context("the name in --out must end in .pdf or .html")?;
        ensure!(
            !out.exists(),
            "{} exists already, and is never overwritten",
            out.display()
        );
        ensure!(
            files::folder_of(&out).is_dir(),
            "there is no folder for {}",
            out.display()
        );
        let office = Office::open_with_optional_seal(config).await?;
        let order = FileOrder::parse(office.store(), &fiscal_code, &reason)
            .await?
            .map_err(validation_error)?;
        let file = person_file::gather(
            office.store(),
            order,
            format,
            Author::without_account(&command_line_actor()),
        )
        .await?;
        files::create(&out, &render(&office, &file, format).await?)?;
        let (requests, entries) = (file.requests.len(), file.entries.len());
        let mut text = format!(
            "Wrote {}. Requests: {requests}. Entries of the register: {entries}. It holds unencrypted personal data.",
            out.display()
        );
        if file.unreadable > 0 {
            text += &format!(
                "\nINCOMPLETE: some records are damaged and cannot be read. Rows: {}.",
                file.unreadable
            );
        }
        let json = json!({ "file": out, "requests": requests, "entries": entries, "unreadable": file.unreadable });
        Ok(Report::verdict(file.unreadable == 0, json, text))
    }
}
