// SPDX-License-Identifier: Apache-2.0
//! Runs one set of queries on either SQLite or PostgreSQL.

mod address;
mod external_file;
mod failures;
mod migrations;
mod postgres;
mod row;
mod sql;
mod sqlite;
mod sqlite_file;
mod transaction;
mod value;
mod wal_schedule;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use sqlx::pool::PoolOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Pool, Postgres, Sqlite};
use tokio::sync::Mutex;
use tokio::time::timeout;

pub use self::external_file::read_sqlite_file;
use self::failures::FailureCounter;
pub use self::row::NamedRow;
pub use self::sql::Sql;
use self::sqlite_file::OpenedFile;
pub(crate) use self::sqlite_file::ServiceLock;
pub use self::transaction::Transaction;
use self::transaction::WriteConnection;
pub use self::value::{FromValue, Value};
pub(crate) use self::wal_schedule::WAL_CHECK_INTERVAL;
use self::wal_schedule::WalSchedule;
use crate::basics::files;
#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::Row;

/// The location of the database.
#[derive(Debug, Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}

impl Location {
    /// Parses `sqlite://FILE` or `postgres://…`, and fails for anything else. Relative paths are
    /// resolved against `folder`.
    pub fn parse(url: &str, folder: &Path) -> Result<Self> {
        match url.split_once("://") {
            Some(("sqlite", file)) if !file.is_empty() && !file.contains('?') => {
                Ok(Self::Sqlite(folder.join(file)))
            }
            Some(("postgres" | "postgresql", _)) => {
                Ok(Self::Postgres(address::resolve_file_paths(url, folder)))
            }
            _ => bail!("database must be sqlite://FILE or postgres://USER:PASSWORD@HOST/NAME"),
        }
    }

    pub(crate) fn sqlite_file(&self) -> Option<&Path> {
        match self {
            Self::Sqlite(file) => Some(file),
            Self::Postgres(_) => None,
        }
    }

    /// Describes how an attacker on the network could impersonate the server, if that is possible.
    pub(crate) fn impersonation_risk(&self) -> Option<&'static str> {
        let Self::Postgres(url) = self else {
            return None;
        };
        address::impersonation_risk(&address::parse_options(url).ok()?)
    }
}

/// A pool of read connections and one write connection. One is enough, because writes are
/// serialised.
#[derive(Debug, Clone)]
pub struct Database {
    readers: Readers,
    /// Whether PostgreSQL is behind a connection pooler, such as PgBouncer.
    is_pooled: bool,
    /// The write connection. It is `None` after a failure, until the next write reconnects.
    writer: Arc<Mutex<Option<WriteConnection>>>,
    /// `None` for PostgreSQL.
    opened_file: Option<Arc<OpenedFile>>,
    failures: FailureCounter,
    wal_schedule: Arc<Mutex<WalSchedule>>,
}

#[derive(Debug, Clone)]
enum Readers {
    Sqlite(Pool<Sqlite>),
    Postgres(Pool<Postgres>),
}

impl Database {
    /// Connects to the database. Fails if it is unreachable, or if a SQLite file does not exist.
    pub async fn connect(location: &Location) -> Result<Self> {
        let readers = match location {
            Location::Sqlite(file) => {
                let options = SqliteConnectOptions::new()
                    .filename(file)
                    .busy_timeout(LOCK_TIMEOUT)
                    .disable_statement_logging();
                let options = sqlite::PRAGMAS
                    .iter()
                    .fold(options, |options, &(name, value)| {
                        options.pragma(name, value)
                    });
                Readers::Sqlite(
                    pool(4)
                        .test_before_acquire(false)
                        .connect_lazy_with(options),
                )
            }
            Location::Postgres(url) => {
                Readers::Postgres(pool(8).connect_lazy_with(address::parse_options(url)?))
            }
        };
        let sqlite_file = location.sqlite_file();
        let failures = FailureCounter::new(sqlite_file);
        let writer = match WriteConnection::open(&readers).await {
            // If two processes switch a new file to WAL mode at once, SQLite fails one of them
            // without waiting. Retry once.
            Err(_) if matches!(readers, Readers::Sqlite(_)) => {
                tokio::time::sleep(Duration::from_millis(500)).await;
                failures.observe(WriteConnection::open(&readers).await)?
            }
            outcome => outcome?,
        };
        let is_pooled = matches!(&writer, WriteConnection::Postgres(session) if session.is_pooled);
        Ok(Self {
            readers,
            is_pooled,
            writer: Arc::new(Mutex::new(Some(writer))),
            opened_file: sqlite_file.map(|file| Arc::new(OpenedFile::at(file))),
            failures,
            wal_schedule: Arc::default(),
        })
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        matches!(self.readers, Readers::Sqlite(_))
    }

    /// Returns the path of a SQLite database, or `None` for PostgreSQL.
    pub(crate) fn sqlite_file(&self) -> Option<&Path> {
        self.opened_file.as_deref().map(OpenedFile::path)
    }

    /// Returns how many reads and writes have failed in this process.
    pub(crate) fn failure_count(&self) -> u64 {
        self.failures.total()
    }

    /// Writes a consistent copy of a SQLite database, which may be in use, into an empty file.
    pub(crate) async fn copy_into(&self, file: &Path) -> Result<()> {
        let name = file
            .to_str()
            .context("the path of the copy is not valid text")?;
        self.fetch_all(Sql::new("VACUUM INTO ?").bind(name))
            .await
            .map(drop)
    }

    /// Returns true if the table exists.
    pub(crate) async fn has_table(&self, name: &str) -> Result<bool> {
        let query = match self.readers {
            Readers::Sqlite(_) => "SELECT 1 FROM sqlite_master WHERE name = ?",
            Readers::Postgres(_) => "SELECT 1 WHERE to_regclass(?) IS NOT NULL",
        };
        Ok(self
            .fetch_optional(Sql::new(query).bind(name))
            .await?
            .is_some())
    }

    /// Returns all rows of a query, outside any transaction. Fails on a database error or timeout.
    pub async fn fetch_all(&self, sql: Sql) -> Result<Vec<NamedRow>> {
        let rows = match &self.readers {
            Readers::Sqlite(pool) => {
                let rows = sql.for_sqlite().fetch_all(pool).await;
                rows.map_err(Into::into)
                    .and_then(|rows| NamedRow::from_sqlite(&rows))
            }
            Readers::Postgres(pool) => postgres::fetch_all(pool, self.is_pooled, sql).await,
        };
        self.failures.observe(rows)
    }

    /// Returns the first row of a query, if it has one. Fails when [`Self::fetch_all`] does.
    pub async fn fetch_optional(&self, sql: Sql) -> Result<Option<NamedRow>> {
        Ok(self.fetch_all(sql).await?.into_iter().next())
    }

    /// Returns the integer in the first column of the first row, or 0 for `NULL` or no rows. Fails
    /// if the query fails or the value has another type.
    pub async fn number(&self, sql: Sql) -> Result<i64> {
        let Some(row) = self.fetch_optional(sql).await? else {
            return Ok(0);
        };
        let only_column = row.names.first().context("the query has no column")?;
        Ok(row.get::<Option<i64>>(only_column)?.unwrap_or(0))
    }

    /// Begins a transaction and runs `select`, whose rows stay locked until the transaction ends.
    /// Fails on a database error, or if waiting for the lock times out.
    pub async fn begin_locking(&self, select: Sql) -> Result<(Transaction, Vec<NamedRow>)> {
        let begin = async {
            let writer = timeout(LOCK_TIMEOUT, self.writer.clone().lock_owned())
                .await
                .context("the database is too busy")?;
            if let Some(file) = &self.opened_file {
                file.check_in_place()?;
            }
            Transaction::begin(writer, self).await
        };
        let (mut transaction, lock_clause) = self.failures.observe(begin.await)?;
        let rows = transaction.fetch_all(select.push(lock_clause)).await?;
        Ok((transaction, rows))
    }

    /// Checkpoints and truncates SQLite's write-ahead log, so that deleted data leaves the disk. It
    /// does nothing on PostgreSQL.
    ///
    /// Returns false if a long-running reader, such as a backup, prevented it. Fails on a database
    /// error, or if waiting for the write connection times out.
    pub async fn truncate_wal(&self) -> Result<bool> {
        let Readers::Sqlite(pool) = &self.readers else {
            return Ok(true);
        };
        if self.wal_bytes() == Some(0) {
            return Ok(true);
        }
        // Only the second (TRUNCATE) checkpoint blocks writers. It runs on a temporary connection
        // with a short timeout.
        self.fetch_all(Sql::new("PRAGMA wal_checkpoint(PASSIVE)"))
            .await?;
        let mut connection = pool
            .connect_options()
            .as_ref()
            .clone()
            .busy_timeout(Duration::from_millis(250))
            .connect()
            .await?;
        let write_guard = timeout(LOCK_TIMEOUT, self.writer.lock())
            .await
            .context("the database is too busy")?;
        let outcome = Sql::new("PRAGMA wal_checkpoint(TRUNCATE)")
            .for_sqlite()
            .fetch_one(&mut connection)
            .await;
        drop(write_guard);
        sqlx::Connection::close(connection).await?;
        Ok(sqlx::Row::try_get::<i64, _>(&outcome?, "busy")? == 0)
    }

    /// Works like [`Self::truncate_wal`], but returns true at once if a busy log may wait. Call it once in
    /// each [`WAL_CHECK_INTERVAL`].
    pub(crate) async fn truncate_wal_if_due(&self) -> Result<bool> {
        let mut schedule = self.wal_schedule.lock().await;
        if !schedule.is_due(self.wal_bytes().unwrap_or(0)) {
            return Ok(true);
        }
        let is_truncated = self.truncate_wal().await?;
        if is_truncated {
            schedule.note_truncated();
        }
        Ok(is_truncated)
    }

    fn wal_bytes(&self) -> Option<u64> {
        let log = files::with_suffix(self.sqlite_file()?, "-wal");
        Some(std::fs::metadata(log).ok()?.len())
    }

    /// Closes every connection. SQLite then checkpoints its write-ahead log into the main file.
    pub async fn close(&self) {
        match &self.readers {
            Readers::Sqlite(pool) => pool.close().await,
            Readers::Postgres(pool) => pool.close().await,
        }
        if let Some(writer) = self.writer.lock().await.take() {
            writer.close().await;
        }
    }
}

fn pool<Kind: sqlx::Database>(size: u32) -> PoolOptions<Kind> {
    PoolOptions::new()
        .max_connections(size)
        .acquire_timeout(LOCK_TIMEOUT)
}

/// The longest wait for the write lock. It also limits connecting to PostgreSQL and waiting for a
/// pooled connection. A rollback gets half of it.
const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
/// The longest wait for an answer from PostgreSQL. A connection that a failover or a firewall has
/// cut gives no error, so it is dropped after this time.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
const NO_ANSWER_MESSAGE: &str = "PostgreSQL does not answer";
