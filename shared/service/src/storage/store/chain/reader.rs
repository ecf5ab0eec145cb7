// SPDX-License-Identifier: Apache-2.0
//! Reads the register in order, and verifies each entry and checkpoint.
//!
//! Only sealed data and data authenticated by the keyring are trusted. Unencrypted columns serve
//! only as indexes. Verification, export, retention and sealing all read through `ChainReader`.

use std::collections::BTreeMap;

use anyhow::{Context, anyhow, ensure};
use rao_token::{FiscalCode, Trust, UnixTime, sha256};
use serde::Deserialize;

use super::checkpoint::{SealedCheckpoint, checkpoint_proof};
use super::{ENTRY_COLUMN, GENESIS, Hash, next_hash};
use crate::storage::database::{NamedRow, Sql};
use crate::storage::store::{Executor, Store};

/// The reason why reading the register stopped early.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RegisterError {
    /// The register is not intact.
    #[error("the register is not intact: {0}")]
    NotIntact(String),
    /// The register could not be read.
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// An entry without its details.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct EntryHeader {
    pub(crate) seq: i64,
    pub(crate) at: UnixTime,
    pub(crate) kind: String,
    pub(crate) fiscal_number: Option<FiscalCode>,
    /// The latest checkpoint when the entry was written. It makes the removal of that checkpoint
    /// detectable.
    after_checkpoint: Option<i64>,
}

/// An entry whose link to the previous entry has been verified.
pub(crate) struct VerifiedEntry {
    pub(crate) header: EntryHeader,
    pub(crate) text: Vec<u8>,
    /// The chain's hash before this entry.
    pub(crate) previous_hash: Hash,
    /// The checkpoint at this entry, if there is one.
    pub(crate) sealed: Option<SealedCheckpoint>,
}

pub(crate) struct ChainReader<'a, R> {
    executor: R,
    /// If it is `None`, the chains and roles of the checkpoints' seals are not verified.
    trust: Option<&'a Trust>,
    until: i64,
    pub(crate) seq: i64,
    pub(crate) hash: Hash,
    pub(crate) last_sealed: Option<SealedCheckpoint>,
    entries: std::vec::IntoIter<NamedRow>,
    checkpoints: BTreeMap<i64, NamedRow>,
}

impl RegisterError {
    pub(crate) fn not_intact(problem: anyhow::Error) -> Self {
        Self::NotIntact(format!("{problem:#}"))
    }
}

impl EntryHeader {
    /// Returns true if the entry has the format of version 0.1.0.
    pub(crate) fn is_legacy_format(&self) -> bool {
        self.after_checkpoint.is_none()
    }
}

impl<'a, R: Executor> ChainReader<'a, R> {
    /// Starts reading after the checkpoint at `start`, or at the first entry if `start` is 0.
    /// Reading ends with entry `until`.
    pub(crate) async fn new(
        executor: R,
        trust: Option<&'a Trust>,
        start: i64,
        until: i64,
    ) -> Result<Self, RegisterError> {
        let entries = Vec::new().into_iter();
        let checkpoints = BTreeMap::new();
        let mut reader = Self {
            executor,
            trust,
            until,
            seq: start,
            hash: GENESIS,
            last_sealed: None,
            entries,
            checkpoints,
        };
        if start > 0 {
            let row = reader
                .executor
                .fetch_all(
                    Sql::new(SELECT_CHECKPOINTS)
                        .push(" WHERE seq = ?")
                        .bind(start),
                )
                .await?
                .pop();
            let row = row.ok_or_else(|| {
                RegisterError::NotIntact(format!("the checkpoint at {start} was removed"))
            })?;
            let needs_proof = read_header(&mut reader.executor, start)
                .await?
                .is_some_and(|own| !own.is_legacy_format());
            let sealed = reader
                .verify_checkpoint(&row, needs_proof)
                .map_err(RegisterError::not_intact)?;
            reader.hash = sealed.checkpoint.hash().unwrap_or_default();
            sealed
                .checkpoint
                .check_matches(start, reader.hash)
                .map_err(RegisterError::not_intact)?;
            reader.last_sealed = Some(sealed);
        }
        Ok(reader)
    }

    pub(crate) async fn next(&mut self) -> Result<Option<VerifiedEntry>, RegisterError> {
        if self.seq >= self.until {
            return Ok(None);
        }
        if self.entries.len() == 0 {
            self.read_page().await?;
        }
        self.seq += 1;
        self.verify_next()
            .map(Some)
            .map_err(RegisterError::not_intact)
    }

    /// Returns the number of the last entry read so far that a checkpoint covers.
    pub(crate) fn sealed_through(&self) -> i64 {
        self.last_sealed
            .as_ref()
            .map_or(0, |sealed| sealed.checkpoint.seq)
    }

    async fn read_page(&mut self) -> anyhow::Result<()> {
        let (after, last) = (self.seq, self.until.min(self.seq + PAGE_SIZE));
        let range = |select| {
            Sql::new(select)
                .push(" WHERE seq > ? AND seq <= ? ORDER BY seq")
                .bind(after)
                .bind(last)
        };
        self.entries = self
            .executor
            .fetch_all(range("SELECT seq, at, person, hash, entry FROM register"))
            .await?
            .into_iter();
        let checkpoints = self.executor.fetch_all(range(SELECT_CHECKPOINTS)).await?;
        self.checkpoints = checkpoints
            .into_iter()
            .map(|row| Ok((row.get("seq")?, row)))
            .collect::<anyhow::Result<_>>()?;
        Ok(())
    }

    fn verify_next(&mut self) -> anyhow::Result<VerifiedEntry> {
        let seq = self.seq;
        let row = self
            .entries
            .next()
            .filter(|row| row.get("seq").ok() == Some(seq));
        let row = row.with_context(|| format!("entry {seq} was removed"))?;
        let mut entry = self
            .verify_entry(&row)
            .map_err(|_| anyhow!("entry {seq} was altered or moved"))?;
        // An entry that was written while a checkpoint was being signed names the one before it.
        self.check_checkpoint_was_read(entry.header.after_checkpoint)?;
        if let Some(row) = self.checkpoints.remove(&seq) {
            let sealed = self.verify_checkpoint(&row, !entry.header.is_legacy_format())?;
            sealed.checkpoint.check_matches(seq, self.hash)?;
            self.check_checkpoint_was_read(sealed.checkpoint.previous)?;
            self.last_sealed = Some(sealed.clone());
            entry.sealed = Some(sealed);
        }
        Ok(entry)
    }

    /// Fails if an entry or a checkpoint names an earlier checkpoint that the reader did not find.
    fn check_checkpoint_was_read(&self, named: Option<i64>) -> anyhow::Result<()> {
        let named = named.unwrap_or(0);
        ensure!(
            named <= self.sealed_through(),
            "the checkpoint at {named} was removed"
        );
        Ok(())
    }

    fn verify_entry(&mut self, row: &NamedRow) -> anyhow::Result<VerifiedEntry> {
        let store = self.executor.store();
        let text = store.decrypt(ENTRY_COLUMN, self.seq, row.get("entry")?)?;
        let header: EntryHeader = serde_json::from_slice(&text)?;
        let previous = self.hash;
        self.hash = next_hash(&previous, &sha256(&text));
        let person = header.fiscal_number.as_ref().map(|code| store.person(code));
        ensure!(
            (header.seq, header.at, person, self.hash)
                == (
                    self.seq,
                    row.get("at")?,
                    row.get("person")?,
                    row.get("hash")?
                )
        );
        Ok(VerifiedEntry {
            header,
            text,
            previous_hash: previous,
            sealed: None,
        })
    }

    fn verify_checkpoint(
        &self,
        row: &NamedRow,
        needs_proof: bool,
    ) -> anyhow::Result<SealedCheckpoint> {
        let open = || {
            let store = self.executor.store();
            let sealed = SealedCheckpoint::verify(row.get("sealed")?, self.trust)?;
            let is_own = match row.get::<Option<&[u8]>>("proof")? {
                Some(proof) => proof == checkpoint_proof(store, &sealed.text),
                None => !needs_proof,
            };
            let is_of_this_register = sealed.checkpoint.register == store.program.name;
            ensure!(
                is_own && is_of_this_register,
                "this installation did not put it there"
            );
            ensure!(
                sealed.checkpoint.iat == row.get::<i64>("at")?,
                "it was redated"
            );
            Ok(sealed)
        };
        open().with_context(|| format!("the checkpoint at {}", self.seq))
    }
}

/// Returns the header of entry `seq`, or `None` if the entry is missing or was altered.
pub(crate) async fn read_header(
    executor: &mut impl Executor,
    seq: i64,
) -> anyhow::Result<Option<EntryHeader>> {
    let row = executor
        .fetch_all(Sql::new("SELECT entry FROM register WHERE seq = ?").bind(seq))
        .await?
        .pop();
    Ok(row.and_then(|row| {
        executor
            .store()
            .decrypt_json(ENTRY_COLUMN, seq, row.get("entry").ok()?)
            .ok()
    }))
}

/// Returns the number of the last deleted entry, or 0 if none was deleted. Fails if there is no
/// checkpoint at that number.
pub(crate) async fn last_deleted_seq(store: &Store) -> Result<i64, RegisterError> {
    let start = (store
        .database()
        .number(Sql::new("SELECT MIN(seq) FROM register"))
        .await?
        .saturating_sub(1))
    .max(0);
    let anchor = Sql::new("SELECT 1 FROM checkpoints WHERE seq = ?").bind(start);
    if start > 0 && store.database().fetch_optional(anchor).await?.is_none() {
        return Err(RegisterError::NotIntact(format!(
            "the entries up to {start} were removed"
        )));
    }
    Ok(start)
}

const SELECT_CHECKPOINTS: &str = "SELECT seq, at, sealed, proof FROM checkpoints";
/// The number of entries in one query. It is small because an entry may hold a token, and a whole
/// page is in memory at once.
const PAGE_SIZE: i64 = 64;
