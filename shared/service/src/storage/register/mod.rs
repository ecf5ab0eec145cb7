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

/// Returns the numbers of the first and last entries of a period, or `None` if it has no entries.
/// Fails on a database error.
///
/// It trusts the `at` index, which `register verify` checks.
pub async fn numbers_in(
    store: &Store,
    period: std::ops::Range<UnixTime>,
) -> Result<Option<std::ops::RangeInclusive<i64>>> {
    let end = async |order| {
        let query = Sql::new("SELECT seq FROM register WHERE at >= ? AND at < ? ORDER BY ")
            .push(order)
            .push(" LIMIT 1");
        store
            .database()
            .fetch_optional(query.bind(period.start).bind(period.end))
            .await?
            .map(|row| row.get::<i64>("seq"))
            .transpose()
    };
    Ok(end("at, seq")
        .await?
        .zip(end("at DESC, seq DESC").await?)
        .map(|(first, last)| first..=last))
}
