// SPDX-License-Identifier: Apache-2.0
//! Reads the register: the append-only, encrypted, hash-chained record of what a program did.
//!
//! Entries are written by [`WriteTransaction::record`](crate::store::WriteTransaction::record).

mod anonymous;
pub(crate) mod export;
pub(crate) mod export_check;
pub(crate) mod retention;
#[cfg(test)]
mod tests;
mod verification;

use anyhow::Result;
use rao_token::{FiscalCode, UnixTime};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use self::anonymous::AnonymousEntries;
pub use self::retention::has_entries_sealed_before;
pub(crate) use self::verification::{VerificationReport, verify};
use crate::storage::database::{NamedRow, Sql};
use crate::storage::store::Store;
use crate::storage::store::chain::ENTRY_COLUMN;
pub use crate::storage::store::chain::entry::{Entry, Event};
pub use crate::storage::store::chain::events::SHARED_KINDS;
pub(crate) use crate::storage::store::chain::events::StoreEvent;
pub(crate) use crate::storage::store::chain::reader::RegisterError;

/// An entry as it was recorded.
#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Recorded {
    pub seq: i64,
    pub at: UnixTime,
    pub kind: String,
    pub fiscal_number: Option<FiscalCode>,
    pub details: Value,
}

impl Recorded {
    /// Parses the kind and the details as an event. It fails only if `E` has no variant for them.
    pub fn event<E: Event + DeserializeOwned>(&self) -> Result<E> {
        Ok(serde_json::from_value(
            json!({ "kind": self.kind, "details": self.details }),
        )?)
    }

    /// Decrypts a row that has the columns `seq` and `entry`.
    fn from_row(store: &Store, row: &NamedRow) -> Result<Self> {
        store.decrypt_json(ENTRY_COLUMN, row.get::<i64>("seq")?, row.get("entry")?)
    }
}

/// Returns every entry about a person, oldest first. Fails on a database error, or if an entry
/// cannot be decrypted.
///
/// Entries are found through the `person` index. This function cannot detect that the index omits
/// one, but `register verify` does.
pub async fn entries_about(store: &Store, person: &FiscalCode) -> Result<Vec<Recorded>> {
    read_about(store, person).await?.collect()
}

/// Works like [`entries_about`], but skips the entries that cannot be decrypted and counts them.
pub async fn readable_entries_about(
    store: &Store,
    person: &FiscalCode,
) -> Result<(Vec<Recorded>, usize)> {
    let (readable, damaged): (Vec<_>, Vec<_>) =
        read_about(store, person).await?.partition(Result::is_ok);
    Ok((readable.into_iter().flatten().collect(), damaged.len()))
}

async fn read_about(
    store: &Store,
    person: &FiscalCode,
) -> Result<impl Iterator<Item = Result<Recorded>>> {
    let query = Sql::new("SELECT seq, entry FROM register WHERE person = ? ORDER BY seq")
        .bind(store.person(person));
    let entries = store
        .database()
        .fetch_all(query)
        .await?
        .into_iter()
        .map(|row| Recorded::from_row(store, &row));
    Ok(entries.filter(|entry| {
        !entry
            .as_ref()
            .is_ok_and(|entry| entry.fiscal_number.as_ref() != Some(person))
    }))
}

/// Returns the entries with these numbers, oldest first, except those that are deleted or cannot be
/// decrypted. Fails on a database error.
pub async fn readable_entries(
    store: &Store,
    numbers: std::ops::RangeInclusive<i64>,
) -> Result<Vec<Recorded>> {
    let query =
        Sql::new("SELECT seq, entry FROM register WHERE seq >= ? AND seq <= ? ORDER BY seq");
    let rows = store
        .database()
        .fetch_all(query.bind(*numbers.start()).bind(*numbers.end()))
        .await?;
    Ok(rows
        .iter()
        .filter_map(|row| Recorded::from_row(store, row).ok())
        .collect())
}

/// Returns the lowest and the highest number among the entries of a period, or `None` if it has no
/// entries. If the clock was ever wrong, some entries between them are outside the period. Fails on a
/// database error.
///
/// It trusts the `at` index, which `register verify` checks.
pub async fn numbers_in(
    store: &Store,
    period: std::ops::Range<UnixTime>,
) -> Result<Option<std::ops::RangeInclusive<i64>>> {
    let query = if period == (UnixTime::MIN..UnixTime::MAX) {
        // Separate queries let the database read only the two ends of the table.
        Sql::new(
            "SELECT (SELECT MIN(seq) FROM register) AS low, (SELECT MAX(seq) FROM register) AS high",
        )
    } else {
        Sql::new("SELECT MIN(seq) AS low, MAX(seq) AS high FROM register WHERE at >= ? AND at < ?")
            .bind(period.start)
            .bind(period.end)
    };
    let Some(row) = store.database().fetch_optional(query).await? else {
        return Ok(None);
    };
    let (low, high): (Option<i64>, Option<i64>) = (row.get("low")?, row.get("high")?);
    Ok(low.zip(high).map(|(low, high)| low..=high))
}

/// Returns the latest time among the last 100 entries.
pub(crate) async fn latest_recent_time(store: &Store) -> Result<Option<UnixTime>> {
    let query = Sql::new(
        "SELECT MAX(at) AS at FROM (SELECT at FROM register ORDER BY seq DESC LIMIT 100) recent",
    );
    let row = store.database().fetch_optional(query).await?;
    Ok(row.map(|row| row.get("at")).transpose()?.flatten())
}
