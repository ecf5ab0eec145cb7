//! The append-only, encrypted, hash-chained record of everything that a program does.
//!
//! `hash(n) = SHA-256(hash(n - 1) ‖ SHA-256(entry n))`, over the entry's plain text: so keys can rotate, and an auditor
//! needs none. Checkpoints seal `hash(n)` with the program's seal.

mod anonymous;
pub(crate) mod export;
pub(crate) mod export_check;
pub(crate) mod retention;
#[cfg(test)]
mod tests;
mod verification;

use anyhow::Result;
use rao_token::{FiscalCode, UnixTime, random_bytes, sha256};
use serde::Deserialize;
use serde_json::{Map, Value};

pub use self::anonymous::AnonymousEntries;
pub(crate) use self::verification::{Verdict, verify};
use crate::storage::database::Sql;
pub(crate) use crate::storage::store::chain::walk::Fault;
use crate::storage::store::{Column, Store};

/// Something that happened, ready to be recorded.
#[derive(Debug, Clone)]
pub struct Entry {
    kind: &'static str,
    person: Option<FiscalCode>,
    details: Map<String, Value>,
}

impl Entry {
    /// An entry of this kind.
    pub fn new(kind: &'static str) -> Self {
        Self {
            kind,
            person: None,
            details: Map::new(),
        }
    }

    /// Names the person concerned, by whom the entry can be found.
    pub fn about(self, person: &FiscalCode) -> Self {
        Self {
            person: Some(person.clone()),
            ..self
        }
    }

    /// Adds a detail, unless it is null.
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        let value = value.into();
        if !value.is_null() {
            self.details.insert(name.to_owned(), value);
        }
        self
    }

    pub(crate) fn person(&self) -> Option<&FiscalCode> {
        self.person.as_ref()
    }

    /// The salt keeps a digest, which exports show for other people's entries, from being guessed.
    pub(crate) fn into_text(self, seq: i64, at: UnixTime, after_checkpoint: i64) -> Result<String> {
        #[derive(serde::Serialize)]
        #[serde(rename_all = "camelCase")]
        struct Text {
            seq: i64,
            at: UnixTime,
            kind: &'static str,
            #[serde(skip_serializing_if = "Option::is_none")]
            fiscal_number: Option<FiscalCode>,
            details: Map<String, Value>,
            after_checkpoint: i64,
            salt: String,
        }
        let salt = hex::encode(random_bytes::<16>());
        Ok(serde_json::to_string(&Text {
            seq,
            at,
            kind: self.kind,
            fiscal_number: self.person,
            details: self.details,
            after_checkpoint,
            salt,
        })?)
    }
}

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

/// Every entry about a person, oldest first. They are found by an index, which only `register verify` checks.
pub async fn entries_about(store: &Store, person: &FiscalCode) -> Result<Vec<Recorded>> {
    let query = Sql::new("SELECT seq, entry FROM register WHERE person = ? ORDER BY seq")
        .bind(store.person(person));
    let rows = store.database().rows(query).await?;
    let mut entries: Vec<Recorded> = rows
        .iter()
        .map(|row| store.decrypt_json(ENTRY, row.get::<i64>(0)?, row.get(1)?))
        .collect::<Result<_>>()?;
    entries.retain(|entry| entry.fiscal_number.as_ref() == Some(person));
    Ok(entries)
}

/// The entries with these numbers, oldest first, but for any that are gone or can no longer be read.
pub async fn readable_entries(
    store: &Store,
    numbers: std::ops::RangeInclusive<i64>,
) -> Result<Vec<Recorded>> {
    let query =
        Sql::new("SELECT seq, entry FROM register WHERE seq >= ? AND seq <= ? ORDER BY seq");
    let rows = store
        .database()
        .rows(query.bind(*numbers.start()).bind(*numbers.end()))
        .await?;
    Ok(rows
        .iter()
        .filter_map(|row| {
            store
                .decrypt_json(ENTRY, row.get::<i64>(0).ok()?, row.get(1).ok()?)
                .ok()
        })
        .collect())
}

/// The numbers of the first and the last entry of a period, if it has any. Only `register verify` checks that index.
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
            .row(query.bind(period.start).bind(period.end))
            .await?
            .map(|row| row.get::<i64>(0))
            .transpose()
    };
    Ok(end("at, seq")
        .await?
        .zip(end("at DESC, seq DESC").await?)
        .map(|(first, last)| first..=last))
}

pub(crate) type Hash = [u8; 32];

pub(crate) fn link(previous: &Hash, digest: &Hash) -> Hash {
    sha256([*previous, *digest].as_flattened())
}

pub(crate) const ENTRY: Column = Column("register", "entry");
pub(crate) const GENESIS: Hash = [0; 32];
pub(crate) const CHECKPOINT_ENTRIES: i64 = 500;
pub(crate) const CHECKPOINT_SECONDS: u64 = 60;
