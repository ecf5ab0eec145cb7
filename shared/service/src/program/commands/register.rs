use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use jiff::civil::Date;
use rao_token::FiscalCode;
use serde_json::json;

use super::Installation;
use crate::cli::Report;
use crate::database::Sql;
use crate::register::export::{self, Selection};
use crate::register::{self, Entry, Verdict};
use crate::store::Store;
use crate::{Service, clock, files, trust};

#[derive(Debug, Subcommand)]
pub enum RegisterCommand {
    /// Find any entry that was altered, removed or reordered
    Verify {
        /// A checkpoint kept from earlier, which shows whether the end was cut off
        #[arg(long, value_name = "FILE")]
        checkpoint: Option<PathBuf>,
        /// Verify this export instead; it needs neither the database nor the keyring
        #[arg(long, value_name = "FILE", conflicts_with = "checkpoint")]
        export: Option<PathBuf>,
    },
    /// Seal the register as it stands and print the checkpoint, to be kept on another machine
    Checkpoint,
    /// Write one person's or one period's entries in a form that an auditor can verify
    Export {
        /// The new file to write
        file: PathBuf,
        /// Only this person's entries
        #[arg(long, alias = "fiscal-code", value_name = "CODE", value_parser = fiscal_code)]
        fiscal_number: Option<FiscalCode>,
        /// The first day, as 2026-01-31, in Italian time
        #[arg(long, value_name = "DAY", value_parser = day)]
        from: Option<Date>,
        /// The last day
        #[arg(long, value_name = "DAY", value_parser = day)]
        until: Option<Date>,
    },
}

impl RegisterCommand {
    pub(super) async fn run(self, Installation { program, settings, owner, .. }: Installation) -> Result<Report> {
        match self {
            Self::Verify { export: Some(file), .. } => {
                let export = File::open(&file).with_context(|| format!("cannot read {}", file.display()))?;
                Ok(report(export::verify(BufReader::new(export), &trust::load_authorities(&settings)?)))
            }
            Self::Verify { checkpoint, .. } => {
                let kept = checkpoint.map(|file| files::read_text(&file, files::SMALL_FILE_BYTES)).transpose()?;
                let (store, trust) = (Store::open(program, &settings).await?, trust::load_authorities(&settings)?);
                Ok(report(register::verify(&store, &trust, kept.as_deref()).await?))
            }
            Self::Checkpoint => {
                let service = Service::open(program, settings, owner).await?;
                let (seq, sealed) = seal_with(&service, Entry::new("checkpoint-exported")).await?;
                Ok(Report::done(json!({ "seq": seq, "checkpoint": sealed }), sealed))
            }
            Self::Export { file, fiscal_number, from, until } => {
                ensure!(!file.exists(), "{} exists already, and an export never overwrites", file.display());
                ensure!(from.zip(until).is_none_or(|(from, until)| from <= until), "--from is later than --until");
                let service = Service::open(program, settings, owner).await?;
                // An empty export reads as "nothing on this person". Other issuers may seal a wrong letter, though.
                if let Some(code) = &fiscal_number
                    && !code.has_valid_check_letter()
                {
                    let is_known = !register::entries_about(&service.store, code).await?.is_empty();
                    ensure!(is_known, "the fiscal code is mistyped: its check letter does not fit");
                }
                let selection =
                    Selection { fiscal_number, from: from.map(clock::start_of), before: until.map(clock::end_of) };
                let mut out = BufWriter::new(files::temporary_beside(&file)?);
                seal_with(&service, Entry::new("register-exported").with("selection", json!(selection))).await?;
                let entries = export::write(&service.store, &service.seal, selection, &mut out).await?;
                out.into_inner()?.persist_noclobber(&file)?;
                let text =
                    format!("Wrote {entries} entries to {}. It holds personal data in the clear.", file.display());
                Ok(Report::done(json!({ "entries": entries, "file": file }), text))
            }
        }
    }
}

/// Records `entry` and returns the checkpoint that covers it.
async fn seal_with(service: &Arc<Service>, entry: Entry) -> Result<(i64, String)> {
    let mut write = service.store.write().await?;
    let seq = write.record(entry)?;
    write.commit_sealed().await?;
    let row = service.store.database().row(Sql::new("SELECT sealed FROM checkpoints WHERE seq = ?").bind(seq)).await?;
    Ok((seq, row.context("the seal cannot make a checkpoint: run `seal check`")?.get(0)?))
}

fn report(verdict: Verdict) -> Report {
    let text = match &verdict.problem {
        Some(problem) => format!("NOT INTACT: {problem}."),
        None if verdict.sealed_by.is_empty() => format!("Intact: {} entries, none sealed yet.", verdict.entries),
        None => {
            let holders = Vec::from_iter(verdict.sealed_by.iter().cloned()).join(", ");
            format!(
                "Intact: {} entries, sealed through number {} by {holders}.",
                verdict.entries, verdict.sealed_through
            )
        }
    };
    let mut json = json!(verdict);
    json["intact"] = verdict.problem.is_none().into();
    Report::verdict(verdict.problem.is_none(), json, text)
}

fn day(text: &str) -> Result<Date> {
    text.parse().ok().context("write the day as 2026-01-31")
}

fn fiscal_code(text: &str) -> Result<FiscalCode> {
    FiscalCode::parse(text).context("not a fiscal code")
}
