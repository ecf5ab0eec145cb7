//! SQLite and PostgreSQL behind one set of queries.

mod sql;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::pool::PoolOptions;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{AssertSqlSafe, ConnectOptions, Pool, Postgres, SqlSafeStr, Sqlite};

pub use self::sql::{FromValue, Row, Sql, Value};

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
            Some(("sqlite", file)) if !file.is_empty() && !file.contains('?') => Ok(Self::Sqlite(folder.join(file))),
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(url.to_owned())),
            _ => bail!("database must be sqlite://FILE or postgres://USER:PASSWORD@HOST/NAME"),
        }
    }
}

/// Connections to a database: several that read, and one that writes, as writers take turns anyway.
#[derive(Debug, Clone)]
pub enum Database {
    Sqlite { readers: Pool<Sqlite>, writer: Pool<Sqlite> },
    Postgres { readers: Pool<Postgres>, writer: Pool<Postgres> },
}

/// A transaction. Dropping it rolls it back.
#[derive(Debug)]
pub enum Transaction {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(sqlx::Transaction<'static, Postgres>),
}

impl Database {
    /// Connects. A SQLite file must exist already.
    pub async fn connect(location: &Location) -> Result<Self> {
        match location {
            Location::Sqlite(file) => {
                let options = SqliteConnectOptions::new()
                    .filename(file)
                    .journal_mode(SqliteJournalMode::Wal)
                    .synchronous(SqliteSynchronous::Full)
                    .pragma("secure_delete", "ON")
                    .pragma("wal_autocheckpoint", "4000")
                    .pragma("journal_size_limit", "33554432")
                    .busy_timeout(PATIENCE)
                    .statement_cache_capacity(256)
                    .disable_statement_logging();
                let pool = |size| pool(size).test_before_acquire(false);
                let writer = pool(1).connect_with(options.clone()).await;
                let writer = writer.with_context(|| format!("cannot open the database {}", file.display()))?;
                Ok(Self::Sqlite { readers: pool(4).connect_lazy_with(options), writer })
            }
            Location::Postgres(url) => {
                let options: PgConnectOptions = url.parse().context("database is not a valid PostgreSQL address")?;
                // A replica that freezes while it holds the write lock must not stop the others for long.
                let options = options
                    .options([("lock_timeout", "60s"), ("idle_in_transaction_session_timeout", "30s")])
                    .statement_cache_capacity(256)
                    .disable_statement_logging();
                // A pool would hide the cause behind a time-out.
                let first =
                    tokio::time::timeout(PATIENCE, options.connect()).await.context("PostgreSQL does not answer")?;
                sqlx::Connection::close(first.context("cannot connect to PostgreSQL")?).await?;
                Ok(Self::Postgres {
                    readers: pool(8).connect_lazy_with(options.clone()),
                    writer: pool(1).connect_lazy_with(options),
                })
            }
        }
    }

    /// Applies the migrations that are missing. Two processes may do so at once.
    pub(crate) async fn migrate(&self, migrations: impl Iterator<Item = (i64, &'static str)>) -> Result<()> {
        let migration = |(version, text): (i64, &str)| {
            // On SQLite these two spellings store a row under its key, which saves an index.
            let text = match self {
                Self::Sqlite { .. } => text
                    .replace("BIGINT PRIMARY KEY", "INTEGER PRIMARY KEY")
                    .replace("/* keys only */", "WITHOUT ROWID"),
                Self::Postgres { .. } => text.to_owned(),
            };
            Migration::new(version, "".into(), MigrationType::Simple, AssertSqlSafe(text).into_sql_str(), false)
        };
        let migrator = Migrator::with_migrations(migrations.map(migration).collect());
        let outcome = match self {
            // sqlx takes no lock on SQLite: the loser of a race finds the work done when it tries again.
            Self::Sqlite { writer, .. } => match migrator.run(writer).await {
                Ok(()) => Ok(()),
                Err(_) => {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                    migrator.run(writer).await
                }
            },
            Self::Postgres { writer, .. } => migrator.run(writer).await,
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
        let query = match self {
            Self::Sqlite { .. } => "SELECT 1 FROM sqlite_master WHERE name = ?",
            Self::Postgres { .. } => "SELECT 1 WHERE to_regclass(?) IS NOT NULL",
        };
        Ok(self.row(Sql::new(query).bind(name)).await?.is_some())
    }

    /// The rows of a query, outside any transaction.
    pub async fn rows(&self, sql: Sql) -> Result<Vec<Row>> {
        match self {
            Self::Sqlite { readers, .. } => {
                sql.for_sqlite().fetch_all(readers).await?.iter().map(Row::from_sqlite).collect()
            }
            Self::Postgres { readers, .. } => {
                sql.for_postgres().fetch_all(readers).await?.iter().map(Row::from_postgres).collect()
            }
        }
    }

    /// The first row of a query, outside any transaction.
    pub async fn row(&self, sql: Sql) -> Result<Option<Row>> {
        Ok(self.rows(sql).await?.into_iter().next())
    }

    /// The number that a query yields; 0 for none.
    pub async fn number(&self, sql: Sql) -> Result<i64> {
        Ok(self.row(sql).await?.map(|row| row.get::<Option<i64>>(0)).transpose()?.flatten().unwrap_or(0))
    }

    /// Starts a transaction that will write.
    pub async fn begin(&self) -> Result<Transaction> {
        Ok(match self {
            Self::Sqlite { writer, .. } => Transaction::Sqlite(writer.begin_with("BEGIN IMMEDIATE").await?),
            Self::Postgres { writer, .. } => {
                Transaction::Postgres(writer.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?)
            }
        })
    }

    /// Closes every connection; SQLite then folds its log into the main file.
    pub async fn close(&self) {
        match self {
            Self::Sqlite { readers, writer } => (readers.close().await, writer.close().await),
            Self::Postgres { readers, writer } => (readers.close().await, writer.close().await),
        };
    }
}

impl Transaction {
    /// The rows of a query.
    pub async fn rows(&mut self, sql: Sql) -> Result<Vec<Row>> {
        match self {
            Self::Sqlite(inner) => {
                sql.for_sqlite().fetch_all(&mut **inner).await?.iter().map(Row::from_sqlite).collect()
            }
            Self::Postgres(inner) => {
                sql.for_postgres().fetch_all(&mut **inner).await?.iter().map(Row::from_postgres).collect()
            }
        }
    }

    /// The first row of a query.
    pub async fn row(&mut self, sql: Sql) -> Result<Option<Row>> {
        Ok(self.rows(sql).await?.into_iter().next())
    }

    /// Runs a statement and returns how many rows it changed.
    pub async fn execute(&mut self, sql: Sql) -> Result<u64> {
        Ok(match self {
            Self::Sqlite(inner) => sql.for_sqlite().execute(&mut **inner).await?.rows_affected(),
            Self::Postgres(inner) => sql.for_postgres().execute(&mut **inner).await?.rows_affected(),
        })
    }

    /// Makes the transaction durable.
    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(inner) => Ok(inner.commit().await?),
            Self::Postgres(inner) => Ok(inner.commit().await?),
        }
    }

    /// What a `SELECT` must end with to hold its rows until the commit. SQLite has locked the whole file already.
    pub(crate) fn lock_clause(&self) -> &'static str {
        if matches!(self, Self::Postgres(_)) { " FOR UPDATE" } else { "" }
    }
}

fn pool<Kind: sqlx::Database>(size: u32) -> PoolOptions<Kind> {
    PoolOptions::new().max_connections(size).acquire_timeout(PATIENCE)
}

const PATIENCE: Duration = Duration::from_secs(10);
