// SPDX-License-Identifier: Apache-2.0
//! Implements the `register` commands, which verify, checkpoint and export the register.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufReader, BufWriter, IntoInnerError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Subcommand;
use jiff::civil::Date;
use rao_token::FiscalCode;
use serde_json::json;

use super::{Installation, until_signal};
use crate::basics::staging::StagedFile;
use crate::basics::{clock, files};
use crate::program::cli::{self, Report};
use crate::program::service::Service;
use crate::seals::seal;
use crate::seals::trust::{self, TrustKeeper};
use crate::settings::Common;
use crate::storage::database::Sql;
use crate::storage::maintenance::dated_files::DatedFiles;
use crate::storage::maintenance::status::Task;
use crate::storage::register::export::{self, ExportHeader, Selection};
use crate::storage::register::{
    self, Entry, Event, RegisterError, StoreEvent, VerificationReport, export_check,
};
use crate::storage::store::Store;

/// The kinds of entry that either program records about any fiscal code that somebody types, even
/// if no such person is known.
const LOOKUP_KINDS: [&str; 10] = [
    "person-reported",
    "events-read",
    "data-shown",
    "register-read",
    "requests-searched",
    "evidence-read",
    "identity-ended",
    "identity-refused",
    "status-read",
    "theft-reported",
];

#[derive(Debug, Subcommand)]
pub enum RegisterCommand {
    /// Check that no entry was altered, removed or reordered
    Verify {
        /// A checkpoint saved earlier, to detect whether the latest entries were removed
        #[arg(long, value_name = "FILE")]
        checkpoint: Option<PathBuf>,
        /// Verify this export instead of the database; the keyring is not needed
        #[arg(long, value_name = "FILE", conflicts_with = "checkpoint")]
        export: Option<PathBuf>,
        /// Who must have sealed the export, such as VATIT-12345678901 or PA:IT-c_h501; the default
        /// is the holder of this installation's seal
        #[arg(long, value_name = "ORGANIZATION_IDENTIFIER", requires = "export")]
        holder: Vec<String>,
    },
    /// Seal the current state of the register and print the checkpoint; keep it on another machine
    Checkpoint {
        /// Save it in this folder under a dated name, instead of printing it
        #[arg(long, value_name = "FOLDER")]
        into: Option<PathBuf>,
    },
    /// Export the entries of one person or one period, in a format that an auditor can verify
    Export {
        /// The new file to write
        file: PathBuf,
        /// Export only the entries about the person with this fiscal code
        #[arg(long, alias = "fiscal-code", value_name = "CODE", value_parser = parse_fiscal_code)]
        fiscal_number: Option<FiscalCode>,
        /// The first day, such as 2026-01-31, in Italian time
        #[arg(long, value_name = "DAY", value_parser = parse_day)]
        from: Option<Date>,
        /// The last day, inclusive
        #[arg(long, value_name = "DAY", value_parser = parse_day)]
        until: Option<Date>,
    },
}

impl RegisterCommand {
    pub(crate) async fn run(
        self,
        Installation {
            program,
            settings,
            owner,
            ..
        }: Installation,
    ) -> Result<Report> {
        match self {
            Self::Verify {
                export: Some(file),
                holder,
                ..
            } => {
                let export =
                    File::open(&file).with_context(|| format!("cannot read {}", file.display()))?;
                let keeper = TrustKeeper::load(&settings)?;
                keeper.refresh_if_due().await;
                let holders = if holder.is_empty() {
                    Vec::from_iter(own_holder(&settings))
                } else {
                    holder
                };
                Ok(report_verification(export_check::verify(
                    BufReader::new(export),
                    keeper.trust(),
                    &holders,
                )))
            }
            Self::Verify { checkpoint, .. } => {
                let kept = checkpoint
                    .map(|file| files::read_text(&file, files::SMALL_FILE_BYTES))
                    .transpose()?;
                verify(
                    &Store::open(program, &settings).await?,
                    &settings,
                    kept.as_deref(),
                )
                .await
            }
            Self::Checkpoint { into } => {
                let open = Service::open_with_optional_seal(program, settings.clone(), owner);
                let report = match into {
                    Some(folder) => {
                        let store = Store::open(program, &settings).await?;
                        let save = async { save_checkpoint(&*open.await?, &folder).await };
                        record_outcome(Task::Checkpoint, &store, save.await).await
                    }
                    None => print_checkpoint(&*open.await?).await,
                };
                report.or_else(report_register_error)
            }
            Self::Export {
                file,
                fiscal_number,
                from,
                until,
            } => {
                ensure!(
                    !file.exists(),
                    "{} exists already, and an export never overwrites",
                    file.display()
                );
                ensure!(
                    from.zip(until).is_none_or(|(from, until)| from <= until),
                    "--from is later than --until"
                );
                let service = Service::open(program, settings, owner).await?;
                // A mistyped code would give an empty export, which suggests that there is no
                // record of the person. Other issuers may seal a wrong check letter, so accept a
                // code that the register has from more than a look-up.
                if let Some(code) = &fiscal_number
                    && !code.has_valid_check_letter()
                {
                    let entries = register::entries_about(&service.store, code).await?;
                    let is_known = entries
                        .iter()
                        .any(|entry| !LOOKUP_KINDS.contains(&entry.kind.as_str()));
                    ensure!(
                        is_known,
                        "the fiscal code is mistyped: its check letter does not match"
                    );
                }
                let selection = Selection {
                    fiscal_number,
                    from: from.map(clock::start_of),
                    before: until.map(clock::end_of),
                };
                let entries = match until_signal(export_to(&service, selection, &file)).await {
                    Ok(entries) => entries,
                    Err(error) => return report_register_error(error),
                };
                let text = format!(
                    "Wrote {entries} entries to {}. It holds unencrypted personal data.",
                    file.display()
                );
                Ok(Report::done(
                    json!({ "entries": entries, "file": file }),
                    text,
                ))
            }
        }
    }
}

async fn verify(
    store: &Store,
    settings: &Common,
    saved_checkpoint: Option<&str>,
) -> Result<Report> {
    let verdict = async {
        register::verify(store, &trust::load_authorities(settings)?, saved_checkpoint).await
    }
    .await;
    // A saved checkpoint may differ because of a restore that is known, so only a verification
    // without one is recorded.
    if saved_checkpoint.is_none() {
        let outcome = match &verdict {
            Ok(verdict) => verdict.problem.clone().map_or(Ok(()), Err),
            Err(error) => Err(format!("it could not be run: {error:#}")),
        };
        let _ = record_outcome(Task::Verification, store, outcome).await;
    }
    verdict.map(report_verification)
}

async fn record_outcome<T, E: Display>(
    task: Task,
    store: &Store,
    outcome: Result<T, E>,
) -> Result<T, E> {
    match &outcome {
        Ok(_) => task.record_success(store, None).await,
        Err(error) => task.record_failure(store, &format!("{error:#}")).await,
    }
    outcome
}

async fn print_checkpoint(service: &Service) -> Result<Report, RegisterError> {
    let covered = record_and_checkpoint(service, StoreEvent::CheckpointExported {}.entry()).await?;
    let json = json!({ "seq": covered.checkpoint_seq, "checkpoint": covered.checkpoint });
    Ok(Report::done(json, covered.checkpoint))
}

async fn save_checkpoint(service: &Service, folder: &Path) -> Result<Report, RegisterError> {
    if !folder.is_dir() {
        return Err(anyhow!("there is no folder at {}", folder.display()).into());
    }
    let covered = record_and_checkpoint(service, StoreEvent::CheckpointExported {}.entry()).await?;
    let file = DatedFiles::new(&service.store, folder).new_path("checkpoint");
    files::create(&file, format!("{}\n", covered.checkpoint).as_bytes())?;
    let json =
        json!({ "seq": covered.checkpoint_seq, "checkpoint": covered.checkpoint, "file": file });
    Ok(Report::done(
        json,
        format!("Wrote {}. Copy it to another machine.", file.display()),
    ))
}

/// Writes the export. It gets the name `file` only after all of it has been verified and sealed.
async fn export_to(
    service: &Service,
    selection: Selection,
    file: &Path,
) -> Result<i64, RegisterError> {
    let mut out = BufWriter::new(StagedFile::create(file)?);
    service.trust.refresh_files().await;
    let covered = record_and_checkpoint(
        service,
        StoreEvent::RegisterExported {
            selection: json!(selection),
            user: cli::user(),
        }
        .entry(),
    )
    .await?;
    let entries = export::write(
        &service.store,
        &service.seal,
        ExportHeader {
            selection,
            exported_by: cli::user(),
        },
        covered.seq,
        covered.checkpoint_seq,
        &mut out,
    )
    .await?;
    let staged = out.into_inner().map_err(IntoInnerError::into_error);
    staged.context("cannot write the export")?.publish()?;
    Ok(entries)
}

/// A new entry, and a checkpoint that covers it.
struct CoveredEntry {
    seq: i64,
    checkpoint_seq: i64,
    checkpoint: String,
}

async fn record_and_checkpoint(
    service: &Service,
    entry: Entry,
) -> Result<CoveredEntry, RegisterError> {
    service.seal.require_loaded()?;
    service.store.check_head().await?;
    let mut write = service.store.write().await?;
    let seq = write.record(entry)?;
    write.commit_with_checkpoint().await?;
    // The running service may have made a later checkpoint first.
    let covering =
        Sql::new("SELECT seq, sealed FROM checkpoints WHERE seq >= ? ORDER BY seq LIMIT 1");
    let row = service
        .store
        .database()
        .fetch_optional(covering.bind(seq))
        .await?;
    let reason = || {
        service
            .store
            .checkpoint_failure()
            .map(|unsealed| unsealed.reason)
            .unwrap_or_default()
            + ": run `seal check`"
    };
    let row = row.with_context(reason)?;
    Ok(CoveredEntry {
        seq,
        checkpoint_seq: row.get("seq")?,
        checkpoint: row.get("sealed")?,
    })
}

fn report_register_error(error: RegisterError) -> Result<Report> {
    match error {
        RegisterError::Failed(error) => Err(error),
        finding => Ok(Report::refused(format!(
            "{finding}, so nothing was sealed. Run `register verify`"
        ))),
    }
}

/// Returns the `organizationIdentifier` of the configured seal, or `None` if there is none. An
/// auditor's installation has no seal.
fn own_holder(settings: &Common) -> Option<String> {
    seal::load_certificates(settings)
        .ok()?
        .first()?
        .organization_identifier()
        .map(str::to_owned)
}

fn report_verification(verdict: VerificationReport) -> Report {
    let text = match &verdict.problem {
        Some(problem) => format!("NOT INTACT: {problem}."),
        None if verdict.sealed_by.is_empty() => {
            format!("Intact: {} entries, none sealed yet.", verdict.entries)
        }
        None => {
            let holders = Vec::from_iter(verdict.sealed_by.iter().cloned()).join(", ");
            format!(
                "Intact: {} entries, sealed through number {} by {holders}.",
                verdict.entries, verdict.sealed_through
            )
        }
    };
    let text = match verdict
        .exported_by
        .as_ref()
        .filter(|_| verdict.problem.is_none())
    {
        Some(user) => format!("{text}\nExported by the system user {user:?}."),
        None => text,
    };
    let text = verdict
        .warnings
        .iter()
        .fold(text, |text, warning| format!("{text}\nWARNING: {warning}."));
    let mut json = json!(verdict);
    json["intact"] = verdict.problem.is_none().into();
    Report::verdict(verdict.problem.is_none(), json, text)
}

fn parse_day(text: &str) -> Result<Date> {
    text.parse().ok().context("write the day as 2026-01-31")
}

fn parse_fiscal_code(text: &str) -> Result<FiscalCode> {
    FiscalCode::parse(text).context("not a fiscal code")
}
