//! SQLite and PostgreSQL behind one set of queries.

mod address;
mod external_file;
mod postgres;
mod row;
mod sql;
mod sqlite;
mod transaction;
mod value;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::pool::PoolOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Pool, Postgres, SqlSafeStr, Sqlite};
use tokio::sync::Mutex;
use tokio::time::timeout;

pub use self::external_file::read_sqlite_file;
pub use self::row::NamedRow;
pub use self::sql::Sql;
use self::transaction::Connection;
pub use self::transaction::Transaction;
pub use self::value::{FromValue, Value};
#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::Row;

/// Where the data is.
#[derive(Debug, Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}

impl Location {
    /// Reads `sqlite://FILE`, with a relative file taken from `folder`, or `postgres://…`.
    pub fn parse(url: &str, folder: &Path) -> Result<Self> {
        match url.split_once("://") {
            Some(("sqlite", file)) if !file.is_empty() && !file.contains('?') => {
                Ok(Self::Sqlite(folder.join(file)))
            }
            Some(("postgres" | "postgresql", _)) => {
                Ok(Self::Postgres(address::with_files_from(url, folder)))
            }
            _ => bail!("database must be sqlite://FILE or postgres://USER:PASSWORD@HOST/NAME"),
        }
    }

    /// Why somebody on the network could pose as the server, if they could.
    pub(crate) fn weakness(&self) -> Option<&'static str> {
        let Self::Postgres(url) = self else {
            return None;
        };
        address::weakness(&address::options(url).ok()?)
    }
}

/// Connections to a database: several that read, and one that writes, as writers take turns anyway.
#[derive(Debug, Clone)]
pub struct Database {
    readers: Readers,
    /// Whether a pooler, such as PgBouncer, stands before PostgreSQL.
    is_pooled: bool,
    /// Empty until it is needed, and again after a failure.
    writer: Arc<Mutex<Option<Connection>>>,
}

#[derive(Debug, Clone)]
enum Readers {
    Sqlite(Pool<Sqlite>),
    Postgres(Pool<Postgres>),
}

impl Database {
    /// Connects. A SQLite file must exist already.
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
                Readers::Postgres(pool(8).connect_lazy_with(address::options(url)?))
            }
        };
        let writer = match Connection::open(&readers).await {
            // Of two processes that put a new file into WAL mode at once, SQLite turns one away without waiting.
            Err(_) if matches!(readers, Readers::Sqlite(_)) => {
                tokio::time::sleep(Duration::from_millis(500)).await;
                Connection::open(&readers).await?
            }
            outcome => outcome?,
        };
        let is_pooled = matches!(&writer, Connection::Postgres(line) if line.is_pooled);
        Ok(Self {
            readers,
            is_pooled,
            writer: Arc::new(Mutex::new(Some(writer))),
        })
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        matches!(self.readers, Readers::Sqlite(_))
    }

    /// Applies the migrations that are missing. Two processes may do so at once.
    pub(crate) async fn migrate(
        &self,
        migrations: impl Iterator<Item = (i64, &'static str)>,
    ) -> Result<()> {
        let migration = |(version, text): (i64, &str)| {
            // On SQLite these two spellings store a row under its key, which saves an index.
            let text = match self.readers {
                Readers::Sqlite(_) => text
                    .replace("BIGINT PRIMARY KEY", "INTEGER PRIMARY KEY")
                    .replace("/* keys only */", "WITHOUT ROWID"),
                Readers::Postgres(_) => text.to_owned(),
            };
            Migration::new(
                version,
                "".into(),
                MigrationType::Simple,
                AssertSqlSafe(text).into_sql_str(),
                false,
            )
        };
        let migrator = Migrator::with_migrations(migrations.map(migration).collect());
        let outcome = match &self.readers {
            // sqlx takes no lock on SQLite: the loser of a race finds the work done when it tries again.
            Readers::Sqlite(pool) => match migrator.run(pool).await {
                Ok(()) => Ok(()),
                Err(_) => {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                    migrator.run(pool).await
                }
            },
            Readers::Postgres(pool) => {
                postgres::PgSession::open(&pool.connect_options())
                    .await?
                    .migrate(migrator)
                    .await
            }
        };
        match outcome {
            Err(MigrateError::VersionMissing(_)) => {
                bail!("the database belongs to a later version, or to the other program")
            }
            outcome => outcome.context("cannot migrate the database"),
        }
    }

    /// Whether a table exists.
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

    /// The rows of a query, outside any transaction.
    pub async fn fetch_all(&self, sql: Sql) -> Result<Vec<NamedRow>> {
        match &self.readers {
            Readers::Sqlite(pool) => {
                NamedRow::from_sqlite(&sql.for_sqlite().fetch_all(pool).await?)
            }
            Readers::Postgres(pool) => postgres::read(pool, self.is_pooled, sql).await,
        }
    }

    /// The first row of a query, outside any transaction.
    pub async fn fetch_optional(&self, sql: Sql) -> Result<Option<NamedRow>> {
        Ok(self.fetch_all(sql).await?.into_iter().next())
    }

    /// The number that a query yields; 0 for none.
    pub async fn number(&self, sql: Sql) -> Result<i64> {
        let Some(row) = self.fetch_optional(sql).await? else {
            return Ok(0);
        };
        let only_column = row.names.first().context("the query has no column")?;
        Ok(row.get::<Option<i64>>(only_column)?.unwrap_or(0))
    }

    /// Starts a transaction with a `SELECT`, whose rows stay locked until it ends.
    pub async fn begin_locking(&self, select: Sql) -> Result<(Transaction, Vec<NamedRow>)> {
        let writer = timeout(LOCK_TIMEOUT, self.writer.clone().lock_owned())
            .await
            .context("the database is too busy")?;
        Transaction::begin(writer, &self.readers, select).await
    }

    /// Folds SQLite's write-ahead log into the main file and cuts it to nothing, so that what was deleted leaves the disk.
    /// Returns false if a long reader, such as a backup, was in the way.
    pub async fn truncate_wal(&self) -> Result<bool> {
        let Readers::Sqlite(pool) = &self.readers else {
            return Ok(true);
        };
        let mut log = pool.connect_options().get_filename().as_os_str().to_owned();
        log.push("-wal");
        if std::fs::metadata(log).is_ok_and(|log| log.len() == 0) {
            return Ok(true);
        }
        // Writers wait only for the second step, and that gives up soon. Its connection is not used again.
        self.fetch_all(Sql::new("PRAGMA wal_checkpoint(PASSIVE)"))
            .await?;
        let mut connection = pool
            .connect_options()
            .as_ref()
            .clone()
            .busy_timeout(Duration::from_millis(250))
            .connect()
            .await?;
        let turn = timeout(LOCK_TIMEOUT, self.writer.lock())
            .await
            .context("the database is too busy")?;
        let outcome = Sql::new("PRAGMA wal_checkpoint(TRUNCATE)")
            .for_sqlite()
            .fetch_one(&mut connection)
            .await;
        drop(turn);
        sqlx::Connection::close(connection).await?;
        Ok(sqlx::Row::try_get::<i64, _>(&outcome?, "busy")? == 0)
    }

    /// Closes every connection; SQLite then folds its log into the main file.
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

const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection that a failover or a firewall has cut says nothing, and is given up after this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
const NO_ANSWER: &str = "PostgreSQL does not answer";
