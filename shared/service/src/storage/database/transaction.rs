// SPDX-License-Identifier: Apache-2.0
//! Runs transactions on the single write connection.
//!
//! Statements whose result is not needed can be deferred, and are then sent together.

use anyhow::{Context, Result, bail};
use sqlx::{Connection as _, Executor};
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use super::failures::FailureCounter;
use super::postgres::PgSession;
use super::sqlite::SqliteWriter;
use super::{Database, IDLE_TIMEOUT, LOCK_TIMEOUT, NO_ANSWER_MESSAGE, NamedRow, Readers, Sql};

#[derive(Debug)]
pub(super) enum WriteConnection {
    Sqlite(SqliteWriter),
    Postgres(PgSession),
}

/// A database transaction. Dropping it rolls it back. After any error it must be dropped.
#[derive(Debug)]
pub struct Transaction {
    /// The lock on the write connection, which is released after the commit.
    writer: Option<OwnedMutexGuard<Option<WriteConnection>>>,
    deferred: Vec<Sql>,
    failures: FailureCounter,
}

impl Transaction {
    /// Begins a transaction. Returns it with the clause that makes a `SELECT` lock its rows.
    pub(super) async fn begin(
        writer: OwnedMutexGuard<Option<WriteConnection>>,
        Database {
            readers, failures, ..
        }: &Database,
    ) -> Result<(Self, &'static str)> {
        let mut transaction = Self {
            writer: Some(writer),
            deferred: Vec::new(),
            failures: failures.clone(),
        };
        let was_open = matches!(
            transaction.connection_slot()?,
            Some(WriteConnection::Postgres(_))
        );
        let lock = match transaction.start(readers).await {
            // The server may have restarted since the connection was last used.
            Err(_) if was_open => transaction.start(readers).await?,
            started => started?,
        };
        Ok((transaction, lock))
    }

    /// Connects if necessary, and begins the transaction. Returns the clause that makes a `SELECT`
    /// lock its rows.
    async fn start(&mut self, readers: &Readers) -> Result<&'static str> {
        if self.connection_slot()?.is_none() {
            *self.connection_slot()? = Some(WriteConnection::open(readers).await?);
        }
        let begun = match self
            .connection_slot()?
            .as_mut()
            .context(NO_ANSWER_MESSAGE)?
        {
            WriteConnection::Sqlite(writer) => writer.begin().await.map(|()| ""),
            WriteConnection::Postgres(session) => session.begin().await.map(|()| " FOR UPDATE"),
        };
        if begun.is_err() {
            *self.connection_slot()? = None;
        }
        begun
    }

    /// Queues a statement that returns no rows. It runs before the next query or the commit, and
    /// that call returns its error.
    pub fn defer(&mut self, sql: Sql) {
        self.deferred.push(sql);
    }

    /// Returns all rows of a query. Fails if it or a deferred statement fails or times out.
    pub async fn fetch_all(&mut self, sql: Sql) -> Result<Vec<NamedRow>> {
        let rows = self.run_query(sql).await;
        self.failures.observe(rows)
    }

    async fn run_query(&mut self, sql: Sql) -> Result<Vec<NamedRow>> {
        let statements: Vec<_> = self.deferred.drain(..).chain([sql]).collect();
        let slot = self.connection_slot()?;
        let outcome = match slot.as_mut().context(NO_ANSWER_MESSAGE)? {
            WriteConnection::Sqlite(writer) => return Ok(writer.run(statements).await?.rows),
            WriteConnection::Postgres(PgSession {
                connection,
                is_pooled,
            }) => {
                let run = async {
                    let mut rows = Vec::new();
                    for statement in statements {
                        rows = statement
                            .for_postgres(!*is_pooled)
                            .fetch_all(&mut *connection)
                            .await?;
                    }
                    NamedRow::from_postgres(&rows)
                };
                timeout(IDLE_TIMEOUT, run).await
            }
        };
        outcome.unwrap_or_else(|_| discard_connection(slot))
    }

    /// Returns the first row of a query, if it has one. Fails when [`Self::fetch_all`] does.
    pub async fn fetch_optional(&mut self, sql: Sql) -> Result<Option<NamedRow>> {
        Ok(self.fetch_all(sql).await?.into_iter().next())
    }

    /// Runs a statement and returns how many rows it changed. Fails if it or a deferred statement
    /// fails or times out.
    pub async fn execute(&mut self, sql: Sql) -> Result<u64> {
        let changed = self.run_statement(sql).await;
        self.failures.observe(changed)
    }

    async fn run_statement(&mut self, sql: Sql) -> Result<u64> {
        let mut statements = std::mem::take(&mut self.deferred);
        let slot = self.connection_slot()?;
        let outcome = match slot.as_mut().context(NO_ANSWER_MESSAGE)? {
            WriteConnection::Sqlite(writer) => {
                statements.push(sql);
                return Ok(writer.run(statements).await?.changed);
            }
            WriteConnection::Postgres(PgSession {
                connection,
                is_pooled,
            }) => {
                let run = async {
                    for statement in statements {
                        statement
                            .for_postgres(!*is_pooled)
                            .execute(&mut *connection)
                            .await?;
                    }
                    sql.for_postgres(!*is_pooled).execute(connection).await
                };
                timeout(IDLE_TIMEOUT, run).await
            }
        };
        outcome.map_or_else(
            |_| discard_connection(slot),
            |done| Ok(done?.rows_affected()),
        )
    }

    /// Commits the transaction durably. If a deferred statement fails, this fails without running
    /// `COMMIT`.
    pub async fn commit(mut self) -> Result<()> {
        self.execute(Sql::new("COMMIT")).await?;
        self.writer = None;
        Ok(())
    }

    fn connection_slot(&mut self) -> Result<&mut Option<WriteConnection>> {
        self.writer
            .as_deref_mut()
            .context("the transaction has ended")
    }
}

impl Drop for Transaction {
    /// Rolls back in the background. The connection is reused only if the rollback succeeds.
    /// Otherwise it is closed, which also rolls back.
    fn drop(&mut self) {
        let Some(mut writer) = self.writer.take() else {
            return;
        };
        let (Some(mut connection), Ok(runtime)) =
            (writer.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        runtime.spawn(async move {
            let roll_back = async {
                match &mut connection {
                    WriteConnection::Sqlite(writer) => {
                        writer.run(vec![Sql::new("ROLLBACK")]).await.is_ok()
                    }
                    WriteConnection::Postgres(session) => {
                        session.connection.execute("ROLLBACK").await.is_ok()
                    }
                }
            };
            if timeout(LOCK_TIMEOUT / 2, roll_back).await == Ok(true) {
                *writer = Some(connection);
            }
        });
    }
}

impl WriteConnection {
    pub(super) async fn open(readers: &Readers) -> Result<Self> {
        Ok(match readers {
            Readers::Sqlite(pool) => {
                Self::Sqlite(SqliteWriter::open(pool.connect_options().get_filename()).await?)
            }
            Readers::Postgres(pool) => {
                Self::Postgres(PgSession::open(&pool.connect_options()).await?)
            }
        })
    }

    pub(super) async fn close(self) {
        match self {
            Self::Sqlite(writer) => writer.close().await,
            Self::Postgres(session) => drop(session.connection.close().await),
        }
    }
}

fn discard_connection<T>(slot: &mut Option<WriteConnection>) -> Result<T> {
    *slot = None;
    bail!(NO_ANSWER_MESSAGE)
}

#[cfg(test)]
mod tests {
    use super::super::{Database, Location};
    use super::*;

    #[tokio::test]
    async fn sqlite_writer_is_set_to_sync_every_commit() {
        const FULL: i64 = 2;
        let file = tempfile::NamedTempFile::new().unwrap();
        let database = Database::connect(&Location::Sqlite(file.path().to_owned()))
            .await
            .unwrap();
        let (_transaction, rows) = database
            .begin_locking(Sql::new("PRAGMA synchronous"))
            .await
            .unwrap();
        assert_eq!(rows[0].get::<i64>("synchronous").unwrap(), FULL);
    }

    #[tokio::test]
    async fn failed_or_dropped_transaction_rolls_back() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let database = Database::connect(&Location::Sqlite(file.path().to_owned()))
            .await
            .unwrap();
        let inserting = async |values: &[i64]| {
            let (mut transaction, _) = database.begin_locking(Sql::new("SELECT 1")).await.unwrap();
            transaction
                .execute(Sql::new(
                    "CREATE TABLE IF NOT EXISTS numbers (n INTEGER PRIMARY KEY)",
                ))
                .await
                .unwrap();
            values.iter().for_each(|&value| {
                transaction.defer(Sql::new("INSERT INTO numbers (n) VALUES (?)").bind(value))
            });
            transaction
        };
        inserting(&[1, 2]).await.commit().await.unwrap();
        assert!(inserting(&[10, 1, 20]).await.commit().await.is_err());
        assert_eq!(
            inserting(&[100])
                .await
                .fetch_all(Sql::new("SELECT n FROM numbers"))
                .await
                .unwrap()
                .len(),
            3
        );
        inserting(&[4]).await.commit().await.unwrap();
        assert_eq!(
            database
                .number(Sql::new("SELECT SUM(n) FROM numbers"))
                .await
                .unwrap(),
            7
        );
        database.close().await;
    }

    #[tokio::test]
    async fn waiting_for_lock_does_not_block_runtime() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let location = Location::Sqlite(file.path().to_owned());
        let (one, other) = (
            Database::connect(&location).await.unwrap(),
            Database::connect(&location).await.unwrap(),
        );
        let (first, _) = one
            .begin_locking(Sql::new("SELECT 1").brief())
            .await
            .unwrap();
        // The test has one thread, so the commit can run only if the second writer does not block
        // it.
        let (second, committed) =
            tokio::join!(biased; other.begin_locking(Sql::new("SELECT 1").brief()), first.commit());
        committed.unwrap();
        assert_eq!(second.unwrap().1.len(), 1);
    }
}
