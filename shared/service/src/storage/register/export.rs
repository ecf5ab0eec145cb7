// SPDX-License-Identifier: Apache-2.0
//! Writes exports of the register, which an auditor can verify without the keyring and without
//! seeing other people's entries.
//!
//! An export is a JSON Lines file made of segments. Each segment starts with a chain hash, lists
//! every entry up to a checkpoint, in full or as a digest, and ends with that checkpoint. The last
//! line is a seal over the whole file, and therefore also over the selection of entries.

use std::io::Write;
use std::ops::{Range, RangeInclusive};

use anyhow::{Context, Result};
use aws_lc_rs::digest;
use rao_token::checks::CLOCK_TOLERANCE_SECONDS;
use rao_token::{FiscalCode, UnixTime, sha256};
use serde::{Deserialize, Serialize};

use super::retention::check_pruned_by_retention;
use super::{Recorded, StoreEvent, entries_about};
use crate::basics::clock;
use crate::seals::seal::SealKeeper;
use crate::storage::database::Sql;
use crate::storage::store::Store;
use crate::storage::store::chain::checkpoint::Checkpoint;
use crate::storage::store::chain::reader::{
    ChainReader, EntryHeader, RegisterError, VerifiedEntry, last_deleted_seq, read_header,
};
use crate::storage::store::chain::{GENESIS, Hash};

/// The entries to export: all those of a period, or those of one person in that period.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Selection {
    pub(crate) fiscal_number: Option<FiscalCode>,
    pub(crate) from: Option<UnixTime>,
    pub(crate) before: Option<UnixTime>,
}

/// The first line of an export.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ExportHeader {
    #[serde(flatten)]
    pub(crate) selection: Selection,
    pub(crate) exported_by: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum ExportLine {
    Selection(ExportHeader),
    After { seq: i64, hash: String },
    Entry(String),
    Digest(String),
    Checkpoint(String),
    Seal(String),
}

pub(super) const EXPORT_REGISTER_NAME: &str = "export";

/// Writes the selected entries up to the checkpoint at `sealed_through`, and returns their count.
///
/// A person's extract also has the entries of the exports before entry `own_seq` that covered them.
///
/// Every entry of the period is decrypted and verified. The `person` index is not trusted: only an
/// entry's content shows that it is not about the person.
pub(crate) async fn write(
    store: &Store,
    keeper: &SealKeeper,
    header: ExportHeader,
    own_seq: i64,
    sealed_through: i64,
    out: &mut (impl Write + Send),
) -> Result<i64, RegisterError> {
    let seal = keeper
        .for_sealing()
        .context("the seal cannot seal an export")?;
    let mut file = ExportWriter {
        out,
        digest: digest::Context::new(&digest::SHA256),
        exported: 0,
        is_in_segment: false,
    };
    let selection = header.selection.clone();
    file.write_line(&ExportLine::Selection(header))?;
    let span = find_seq_range(store, selection.period(), sealed_through).await?;
    if !span.is_empty() {
        let start = Sql::new("SELECT MAX(seq) FROM checkpoints WHERE seq < ?").bind(*span.start());
        let start = store.database().number(start).await?.max(0);
        let mut reader =
            ChainReader::new(store, Some(keeper.trust()), start, sealed_through).await?;
        let mut history = PersonHistory::load(store, &selection).await;
        while reader.sealed_through() < *span.end() {
            let entry = reader.next().await?.ok_or_else(|| {
                RegisterError::NotIntact("the last checkpoint was removed".to_owned())
            })?;
            let header = &entry.header;
            let is_earlier_export = history.observe(&entry)
                && header.seq < own_seq
                && selection.period().contains(&header.at);
            file.write_entry(selection.matches(header) || is_earlier_export, entry)?;
        }
    }
    let mut statement = Checkpoint::new(
        EXPORT_REGISTER_NAME,
        file.exported,
        &current_digest(&file.digest),
        clock::now(),
    );
    statement.of = Some(store.program.name.to_owned());
    file.write_line(&ExportLine::Seal(statement.seal(&seal)?))?;
    Ok(file.exported)
}

impl Selection {
    fn period(&self) -> Range<UnixTime> {
        self.from.unwrap_or(UnixTime::MIN)..self.before.unwrap_or(UnixTime::MAX)
    }

    fn matches(&self, entry: &EntryHeader) -> bool {
        self.period().contains(&entry.at)
            && (self.fiscal_number.is_none() || self.fiscal_number == entry.fiscal_number)
    }
}

/// The numbers and times of the entries about the person whose extract is being written.
struct PersonHistory {
    person: Option<FiscalCode>,
    entries: Vec<(i64, UnixTime)>,
}

impl PersonHistory {
    /// Loads the entries that the index lists, because some may be older than the extract's period.
    /// An error is ignored here: reading the chain reports damage within the period.
    async fn load(store: &Store, selection: &Selection) -> Self {
        let person = selection.fiscal_number.clone();
        let indexed = match &person {
            Some(person) => entries_about(store, person).await.unwrap_or_default(),
            None => Vec::new(),
        };
        let entries = indexed.iter().map(|entry| (entry.seq, entry.at)).collect();
        Self { person, entries }
    }

    /// Notes the next entry of the chain. Returns whether it records an export that covered one of
    /// the person's entries.
    fn observe(&mut self, VerifiedEntry { header, text, .. }: &VerifiedEntry) -> bool {
        if self.person.is_none() {
            return false;
        }
        if header.fiscal_number == self.person {
            self.entries.push((header.seq, header.at));
        }
        let read_selection = || {
            let mut entry: Recorded = serde_json::from_slice(text).ok()?;
            serde_json::from_value::<Selection>(entry.details["selection"].take()).ok()
        };
        header.kind == StoreEvent::EXPORTED_KIND
            && read_selection().is_some_and(|earlier| {
                let is_covered = |&(seq, at): &(i64, UnixTime)| {
                    seq < header.seq && earlier.period().contains(&at)
                };
                (earlier.fiscal_number.is_none() || earlier.fiscal_number == self.person)
                    && self.entries.iter().any(is_covered)
            })
    }
}

/// Returns the range of sequence numbers that contains a period's entries.
///
/// The bounds come from the times inside the entries, with a margin for clock skew between
/// replicas. The untrusted `at` index can only widen them. It does so for entries that were written
/// while a clock was badly wrong.
async fn find_seq_range(
    store: &Store,
    period: Range<UnixTime>,
    last: i64,
) -> Result<RangeInclusive<i64>, RegisterError> {
    let start = last_deleted_seq(store).await?;
    let all = start + 1..last + 1;
    let mut from = find_first_since(
        store,
        all.clone(),
        period.start.saturating_sub(CLOCK_TOLERANCE_SECONDS),
    )
    .await?;
    let mut until = find_first_since(
        store,
        all.clone(),
        period.end.saturating_add(CLOCK_TOLERANCE_SECONDS),
    )
    .await?
        - 1;
    if from > all.start || until < last {
        // Adding 0 to `seq` makes both databases use the index on `at` instead of the primary key.
        let indexed = Sql::new(
            "SELECT MIN(seq + 0) AS lowest, MAX(seq + 0) AS highest FROM register
             WHERE at >= ? AND at < ? AND seq + 0 <= ?",
        );
        let indexed = store
            .database()
            .fetch_all(indexed.bind(period.start).bind(period.end).bind(last))
            .await?;
        for seq in indexed
            .iter()
            .flat_map(|row| [row.get::<i64>("lowest"), row.get("highest")])
            .flatten()
        {
            from = from.min(seq);
            until = until.max(seq);
        }
    }
    if from == all.start {
        check_pruned_by_retention(store, start).await?;
    }
    Ok(from..=until)
}

/// Returns the first of `numbers` whose entry is dated `time` or later, by binary search. Returns
/// the end of the range if there is none.
async fn find_first_since(
    mut store: &Store,
    mut numbers: Range<i64>,
    time: UnixTime,
) -> Result<i64, RegisterError> {
    while !numbers.is_empty() {
        let middle = numbers.start.midpoint(numbers.end);
        let entry = read_header(&mut store, middle).await?;
        let entry = entry.ok_or_else(|| {
            RegisterError::NotIntact(format!("entry {middle} was altered or removed"))
        })?;
        numbers = if entry.at < time {
            middle + 1..numbers.end
        } else {
            numbers.start..middle
        };
    }
    Ok(numbers.start)
}

struct ExportWriter<'a, W> {
    out: &'a mut W,
    digest: digest::Context,
    exported: i64,
    is_in_segment: bool,
}

impl<W: Write> ExportWriter<'_, W> {
    /// Writes one entry, if it belongs to a segment. A segment runs from a selected entry to the
    /// next checkpoint.
    fn write_entry(&mut self, is_selected: bool, entry: VerifiedEntry) -> Result<()> {
        if !self.is_in_segment {
            if !is_selected {
                return Ok(());
            }
            self.write_line(&ExportLine::After {
                seq: entry.header.seq - 1,
                hash: hex::encode(entry.previous_hash),
            })?;
        }
        self.exported += i64::from(is_selected);
        self.write_line(&if is_selected {
            ExportLine::Entry(String::from_utf8(entry.text)?)
        } else {
            ExportLine::Digest(hex::encode(sha256(&entry.text)))
        })?;
        self.is_in_segment = entry.sealed.is_none();
        entry.sealed.map_or(Ok(()), |sealed| {
            self.write_line(&ExportLine::Checkpoint(sealed.text))
        })
    }

    fn write_line(&mut self, line: &ExportLine) -> Result<()> {
        let text = serde_json::to_string(line)? + "\n";
        self.digest.update(text.as_bytes());
        Ok(self.out.write_all(text.as_bytes())?)
    }
}

pub(super) fn current_digest(context: &digest::Context) -> Hash {
    let mut hash = GENESIS;
    hash.copy_from_slice(context.clone().finish().as_ref());
    hash
}
