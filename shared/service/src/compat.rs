// SPDX-License-Identifier: Apache-2.0
//! Released names that have a better successor. They keep working, but our programs do not use them.

#![allow(deprecated)]

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::Subcommand;
use url::Url;

use crate::basics::secret::Secret;
use crate::network::http;
use crate::program::cli::Report;
use crate::program::commands::{
    DatabaseCommand, Installation, KeyringCommand, RestoreHook, ReviewList, backup, register,
    restore, seal, trust,
};
use crate::storage::database::{Database, FromValue, NamedRow, Sql, Transaction, Value};
use crate::storage::register::Entry;
use crate::storage::store::{BlindIndex, Store, WriteTransaction};

#[deprecated(note = "use `BlindIndex`")]
pub type Lookup = BlindIndex;

#[deprecated(note = "use `WriteTransaction`")]
pub type Write<'a> = WriteTransaction<'a>;

#[deprecated(note = "use `rate_limit_key`")]
pub fn customer_of(address: IpAddr) -> IpAddr {
    http::rate_limit_key(address)
}

#[deprecated(note = "use `require_https`")]
pub fn demand_https(name: &str, url: &Url) -> Result<()> {
    http::require_https(name, url)
}

#[deprecated(note = "use `is_loopback_host`")]
pub fn is_this_machine(host: &str) -> bool {
    http::is_loopback_host(host)
}

#[deprecated(note = "use `CommonCommand`")]
#[derive(Debug, Subcommand)]
pub enum SharedCommand {
    /// Request a seal, or check one
    #[command(subcommand)]
    Seal(seal::SealCommand),
    /// Download the certificates of AgID's CAs
    #[command(subcommand)]
    Trust(trust::TrustCommand),
    /// Verify or export the register
    #[command(subcommand)]
    Register(register::RegisterCommand),
    /// Change the key that encrypts the stored data
    #[command(subcommand)]
    Keyring(KeyringCommand),
    /// Back up the SQLite database; safe while the service runs
    #[command(
        after_help = "Examples:\n  rao-office backup office-2026-12-21.db\n  idp-raoic backup idp-2026-12-21.db"
    )]
    Backup {
        /// The new file to write
        file: PathBuf,
    },
    /// Verify a backup and restore it; the SQLite database must not exist
    Restore {
        /// A file that `backup` wrote
        file: PathBuf,
    },
    /// Move the data to PostgreSQL
    #[command(subcommand)]
    Database(DatabaseCommand),
}

impl SharedCommand {
    pub async fn run(self, installation: Installation) -> Result<Report> {
        match self {
            Self::Seal(command) => command.run(&installation).await,
            Self::Trust(command) => command.run(&installation.settings).await,
            Self::Register(command) => command.run(installation).await,
            Self::Keyring(command) => command.run(&installation).await,
            Self::Backup { file } => backup::back_up_database(&installation, &file).await,
            Self::Restore { file } => {
                restore::restore_database::<NoRestoreHook>(&installation, &file, false).await
            }
            Self::Database(command) => command.run(&installation).await,
        }
    }
}

pub(crate) struct NoRestoreHook;

impl RestoreHook for NoRestoreHook {
    async fn after_restore(_: &mut WriteTransaction<'_>) -> Result<Vec<ReviewList>> {
        Ok(Vec::new())
    }
}

#[deprecated(note = "use `NamedRow`")]
#[derive(Debug, Clone)]
pub struct Row(pub Vec<Value>);

impl Row {
    pub fn get<'a, T: FromValue<'a>>(&'a self, index: usize) -> Result<T> {
        self.0
            .get(index)
            .and_then(T::from_value)
            .with_context(|| format!("column {index} holds an unexpected type"))
    }
}

fn without_names(rows: Vec<NamedRow>) -> Vec<Row> {
    rows.into_iter().map(|row| Row(row.into_values())).collect()
}

#[doc(hidden)]
impl Database {
    #[deprecated(note = "use `fetch_all`")]
    pub async fn rows(&self, sql: Sql) -> Result<Vec<Row>> {
        self.fetch_all(sql).await.map(without_names)
    }

    #[deprecated(note = "use `fetch_optional`")]
    pub async fn row(&self, sql: Sql) -> Result<Option<Row>> {
        Ok(self.rows(sql).await?.into_iter().next())
    }

    #[deprecated(note = "use `begin_locking`")]
    pub async fn begin(&self, select: Sql) -> Result<(Transaction, Vec<Row>)> {
        let (transaction, rows) = self.begin_locking(select).await?;
        Ok((transaction, without_names(rows)))
    }

    #[deprecated(note = "use `truncate_wal`")]
    pub async fn empty_log(&self) -> Result<bool> {
        self.truncate_wal().await
    }
}

#[doc(hidden)]
impl Transaction {
    #[deprecated(note = "use `fetch_all`")]
    pub async fn rows(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.fetch_all(sql).await.map(without_names)
    }

    #[deprecated(note = "use `fetch_optional`")]
    pub async fn row(&mut self, sql: Sql) -> Result<Option<Row>> {
        Ok(self.rows(sql).await?.into_iter().next())
    }
}

#[doc(hidden)]
impl Store {
    #[deprecated(note = "use `blind_index`")]
    pub fn lookup(&self, purpose: &str, value: impl AsRef<[u8]>) -> BlindIndex {
        self.blind_index(purpose, value)
    }

    #[deprecated(note = "use `yield_write_lock`")]
    pub async fn give_way(&self, step_started: Instant) {
        self.yield_write_lock(step_started).await;
    }
}

#[doc(hidden)]
impl Entry {
    #[deprecated(note = "use an enum that implements `Event`")]
    pub fn new(kind: &'static str) -> Self {
        Self::without_details(kind)
    }

    #[deprecated(note = "use an enum that implements `Event`")]
    pub fn with(mut self, name: &str, value: impl Into<serde_json::Value>) -> Self {
        self.add_detail(name.to_owned(), value.into());
        self
    }
}

#[doc(hidden)]
impl Secret {
    #[deprecated(note = "use `encrypt`")]
    pub fn lock(&self, purpose: &str, text: &str) -> Result<Vec<u8>> {
        self.encrypt(purpose, text)
    }

    #[deprecated(note = "use `decrypt`")]
    pub fn unlock(&self, purpose: &str, locked: Vec<u8>) -> Option<String> {
        self.decrypt(purpose, &locked)
    }
}

#[deprecated(note = "use `Executor`")]
pub trait Reader: Send {
    fn store(&self) -> &Store;

    fn select(&mut self, sql: Sql) -> impl Future<Output = Result<Vec<Row>>> + Send;
}

impl Reader for &Store {
    fn store(&self) -> &Store {
        self
    }

    async fn select(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.database().rows(sql).await
    }
}

impl Reader for &mut WriteTransaction<'_> {
    fn store(&self) -> &Store {
        WriteTransaction::store(self)
    }

    async fn select(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.rows(sql).await
    }
}

impl<R: Reader> Reader for &mut R {
    fn store(&self) -> &Store {
        R::store(self)
    }

    fn select(&mut self, sql: Sql) -> impl Future<Output = Result<Vec<Row>>> + Send {
        R::select(self, sql)
    }
}
