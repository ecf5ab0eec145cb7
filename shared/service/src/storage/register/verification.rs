// SPDX-License-Identifier: Apache-2.0
//! Verifies the whole register.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use rao_token::Trust;
use serde::Serialize;

use super::retention::{pruned_through, unexplained_deletion_error};
use super::{Recorded, StoreEvent};
use crate::storage::database::Sql;
use crate::storage::store::Store;
use crate::storage::store::chain::checkpoint::{Checkpoint, SealedCheckpoint};
use crate::storage::store::chain::head::{HEAD_ALTERED_MESSAGE, Head};
use crate::storage::store::chain::reader::{ChainReader, RegisterError, last_deleted_seq};

/// The result of verifying the register or an export.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct VerificationReport {
    pub(crate) entries: i64,
    /// The number of the last entry that a checkpoint covers.
    pub(crate) sealed_through: i64,
    pub(crate) sealed_by: BTreeSet<String>,
    /// The first problem found, or `None` if everything is intact.
    pub(crate) problem: Option<String>,
    /// Who made an export, as the export states. Releases up to 0.2.0 did not write it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) exported_by: Option<String>,
    /// Why and since when an export's seal is revoked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) revocation: Option<serde_json::Value>,
    /// What could not be verified, or needs the reader's attention.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) warnings: Vec<String>,
}

impl VerificationReport {
    pub(super) fn add_checkpoint(&mut self, sealed: &SealedCheckpoint) {
        self.sealed_through = sealed.checkpoint.seq;
        self.sealed_by.insert(sealed.sealed_by());
    }
}

/// Verifies the register. `saved_checkpoint` is a checkpoint that was saved elsewhere. It detects a rollback of
/// the register to an earlier state.
pub(crate) async fn verify(
    store: &Store,
    trust: &Trust,
    saved_checkpoint: Option<&str>,
) -> Result<VerificationReport> {
    let first = async || {
        store
            .database()
            .number(Sql::new("SELECT MIN(seq) FROM register"))
            .await
    };
    loop {
        let first_before = first().await?;
        let mut report = VerificationReport::default();
        match verify_once(store, trust, saved_checkpoint, &mut report).await {
            Ok(()) => return Ok(report),
            // Retention deleted entries during the verification, so start again.
            Err(RegisterError::NotIntact(_)) if first().await? != first_before => {}
            Err(RegisterError::NotIntact(problem)) => {
                return Ok(VerificationReport {
                    problem: Some(problem),
                    ..report
                });
            }
            Err(RegisterError::Failed(error)) => return Err(error),
        }
    }
}

async fn verify_once(
    store: &Store,
    trust: &Trust,
    saved_checkpoint: Option<&str>,
    report: &mut VerificationReport,
) -> Result<(), RegisterError> {
    let saved_checkpoint = saved_checkpoint
        .map(|text| SealedCheckpoint::verify(text, Some(trust)).context("the given checkpoint"));
    let saved_checkpoint = saved_checkpoint
        .transpose()
        .map_err(RegisterError::not_intact)?
        .map(|sealed| sealed.checkpoint);
    let head = Head::from_rows(&store.database().fetch_all(Head::select()).await?)
        .map_err(RegisterError::not_intact)?;
    let start = last_deleted_seq(store).await?;
    let mut reader = ChainReader::new(store, Some(trust), start, head.seq).await?;
    reader
        .last_sealed
        .iter()
        .for_each(|anchor| report.add_checkpoint(anchor));
    let mut last_pruned = 0;
    loop {
        // The saved checkpoint must match the chain. It does not replace a checkpoint that is
        // missing from the database.
        if let Some(saved_checkpoint) = saved_checkpoint
            .as_ref()
            .filter(|saved_checkpoint| saved_checkpoint.seq == reader.seq)
        {
            saved_checkpoint
                .check_matches(reader.seq, reader.hash)
                .map_err(RegisterError::not_intact)?;
        }
        let Some(step) = reader.next().await? else {
            break;
        };
        report.entries += 1;
        step.sealed
            .iter()
            .for_each(|sealed| report.add_checkpoint(sealed));
        if step.header.kind == StoreEvent::PRUNED_KIND {
            let entry: Recorded =
                serde_json::from_slice(&step.text).map_err(anyhow::Error::from)?;
            last_pruned = pruned_through(&entry).unwrap_or(0);
        }
    }
    if start != last_pruned {
        return Err(unexplained_deletion_error(start));
    }
    check_end(store, &head, &reader).await?;
    saved_checkpoint.map_or(Ok(()), |saved_checkpoint| {
        check_saved_checkpoint_in_range(&saved_checkpoint, start, reader.seq)
    })?;
    require(head.is_authentic(store).await?, HEAD_ALTERED_MESSAGE)
}

async fn check_end(
    store: &Store,
    head: &Head,
    reader: &ChainReader<'_, &Store>,
) -> Result<(), RegisterError> {
    // Use one statement, so that entries added meanwhile by a running service are not counted as
    // being after the head.
    let out_of_range = Sql::new(
        "SELECT (SELECT COUNT(*) FROM register WHERE seq > head.seq OR seq < 1)
              + (SELECT COUNT(*) FROM checkpoints WHERE seq > head.seq OR seq < (SELECT MIN(seq) - 1 FROM register) OR seq < 1)
         FROM store_head head",
    );
    let ends_there = store.database().number(out_of_range).await? == 0
        && (reader.seq, reader.hash) == (head.seq, head.hash);
    require(ends_there, "the register does not end where its head says")?;
    require(
        reader.sealed_through() >= head.checkpoint_seq,
        "the last checkpoint was removed",
    )
}

fn check_saved_checkpoint_in_range(
    saved_checkpoint: &Checkpoint,
    start: i64,
    end: i64,
) -> Result<(), RegisterError> {
    require(
        saved_checkpoint.seq <= end,
        &format!(
            "the register ends at entry {end}, but had reached {}",
            saved_checkpoint.seq
        ),
    )?;
    require(
        saved_checkpoint.seq >= start,
        "the given checkpoint is older than the retention period: use a later one",
    )
}

fn require(condition: bool, finding: &str) -> Result<(), RegisterError> {
    if condition {
        Ok(())
    } else {
        Err(RegisterError::NotIntact(finding.to_owned()))
    }
}
