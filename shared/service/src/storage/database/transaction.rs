//! Runs transactions on the single write connection.
//!
//! Statements whose result is not needed can be deferred, and are then sent together.

use anyhow::{Context, Result, bail};
use sqlx::{Connection as _, Executor};
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use super::postgres::PgSession;
use super::sqlite::Writer;
use super::{IDLE_TIMEOUT, LOCK_TIMEOUT, NO_ANSWER, NamedRow, Readers, Sql};

#[derive(Debug)]
pub(super) enum Connection {
    Sqlite(Writer),
    Postgres(PgSession),
}

/// A database transaction. Dropping it rolls it back. After any error it must be dropped.
#[derive(Debug)]
pub struct Transaction {
    /// The lock on the write connection, which is released after the commit.
    writer: Option<OwnedMutexGuard<Option<Connection>>>,
    deferred: Vec<Sql>,
}

impl Transaction {
    pub(super) async fn begin(
        writer: OwnedMutexGuard<Option<Connection>>,
        readers: &Readers,
        select: Sql,
    ) -> Result<(Self, Vec<NamedRow>)> {
        let mut transaction = Self {
            writer: Some(writer),
            deferred: Vec::new(),
        };
        let was_open = matches!(transaction.slot()?, Some(Connection::Postgres(_)));
        let lock = match transaction.start(readers).await {
            // The server may have restarted since the connection was last used.
            Err(_) if was_open => transaction.start(readers).await?,
            started => started?,
        };
        let rows = transaction.fetch_all(select.push(lock)).await?;
        Ok((transaction, rows))
    }

    /// Connects if necessary, and begins the transaction. Returns the clause that makes a `SELECT`
    /// lock its rows.
    async fn start(&mut self, readers: &Readers) -> Result<&'static str> {
        if self.slot()?.is_none() {
            *self.slot()? = Some(Connection::open(readers).await?);
        }
        let begun = match self.slot()?.as_mut().context(NO_ANSWER)? {
            Connection::Sqlite(writer) => writer.begin().await.map(|()| ""),
            Connection::Postgres(line) => line.begin().await.map(|()| " FOR UPDATE"),
        };
        if begun.is_err() {
            *self.slot()? = None;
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
        let statements: Vec<_> = self.deferred.drain(..).chain([sql]).collect();
        let slot = self.slot()?;
        let outcome = match slot.as_mut().context(NO_ANSWER)? {
            Connection::Sqlite(writer) => return Ok(writer.run(statements).await?.rows),
            Connection::Postgres(PgSession {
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
        outcome.unwrap_or_else(|_| give_up(slot))
    }

    /// Returns the first row of a query, if it has one. Fails when [`Self::fetch_all`] does.
    pub async fn fetch_optional(&mut self, sql: Sql) -> Result<Option<NamedRow>> {
        Ok(self.fetch_all(sql).await?.into_iter().next())
    }

    /// Runs a statement and returns how many rows it changed. Fails if it or a deferred statement
    /// fails or times out.
    pub async fn execute(&mut self, sql: Sql) -> Result<u64> {
        let mut statements = std::mem::take(&mut self.deferred);
        let slot = self.slot()?;
        let outcome = match slot.as_mut().context(NO_ANSWER)? {
            Connection::Sqlite(writer) => {
                statements.push(sql);
                return Ok(writer.run(statements).await?.changed);
            }
            Connection::Postgres(PgSession {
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
        outcome.map_or_else(|_| give_up(slot), |done| Ok(done?.rows_affected()))
    }

    /// Commits the transaction durably. If a deferred statement fails, this fails without running
    /// `COMMIT`.
    pub async fn commit(mut self) -> Result<()> {
        self.execute(Sql::new("COMMIT")).await?;
        self.writer = None;
        Ok(())
    }

    fn slot(&mut self) -> Result<&mut Option<Connection>> {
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
                    Connection::Sqlite(writer) => {
                        writer.run(vec![Sql::new("ROLLBACK")]).await.is_ok()
                    }
                    Connection::Postgres(line) => line.connection.execute("ROLLBACK").await.is_ok(),
                }
            };
            if timeout(LOCK_TIMEOUT / 2, roll_back).await == Ok(true) {
                *writer = Some(connection);
            }
        });
    }
}

impl Connection {
    pub(super) async fn open(readers: &Readers) -> Result<Self> {
        Ok(match readers {
            Readers::Sqlite(pool) => {
                Self::Sqlite(Writer::open(pool.connect_options().get_filename()).await?)
            }
            Readers::Postgres(pool) => {
                Self::Postgres(PgSession::open(&pool.connect_options()).await?)
            }
        })
    }

    pub(super) async fn close(self) {
        match self {
            Self::Sqlite(writer) => writer.close().await,
            Self::Postgres(line) => drop(line.connection.close().await),
        }
    }
}

fn give_up<T>(slot: &mut Option<Connection>) -> Result<T> {
    *slot = None;
    bail!(NO_ANSWER)
}

#[cfg(test)]
mod tests {
    use super::super::{Database, Location};
    use super::*;

    #[tokio::test]
    async fn a_failed_or_dropped_transaction_leaves_nothing_behind() {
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
    async fn waiting_for_another_process_holds_up_no_other_task() {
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
