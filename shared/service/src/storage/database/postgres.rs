//! What PostgreSQL needs beyond SQLite: a way round poolers, and an end to waiting on a line that has gone silent.
//!
//! A pooler may give every transaction another server session. So nothing is set on a session, and behind one no
//! statement is kept prepared.

use anyhow::{Context, Result};
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::pool::PoolConnection;
use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, Executor, PgConnection, Pool, Postgres, Row as _};
use tokio::time::timeout;

use super::{IDLE_TIMEOUT, LOCK_TIMEOUT, NO_ANSWER, NamedRow, Sql};

/// A replica that freezes while it holds the write lock must not stop the others for long.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '15s'; \
    SET LOCAL idle_in_transaction_session_timeout = '30s'";

/// A connection of its own.
#[derive(Debug)]
pub(super) struct PgSession {
    pub(super) connection: PgConnection,
    pub(super) is_pooled: bool,
}

/// Goes back to the pool only after a whole answer: the pool would wait for the rest without a limit.
struct Borrowed(Option<PoolConnection<Postgres>>);

impl PgSession {
    pub(super) async fn open(options: &PgConnectOptions) -> Result<Self> {
        let open = async {
            let mut connection = options.connect().await?;
            // The driver sends a time zone at start-up. Only a server that is reached directly got it from the client.
            let source = connection
                .fetch_one("SELECT source FROM pg_settings WHERE name = 'TimeZone'")
                .await?;
            Ok::<_, sqlx::Error>(Self {
                is_pooled: source.try_get::<&str, _>("source")? != "client",
                connection,
            })
        };
        timeout(LOCK_TIMEOUT, open)
            .await
            .context(NO_ANSWER)?
            .context("cannot connect to PostgreSQL")
    }

    pub(super) async fn begin(&mut self) -> Result<()> {
        timeout(IDLE_TIMEOUT, self.connection.execute(BEGIN))
            .await
            .context(NO_ANSWER)??;
        Ok(())
    }

    /// All in one transaction, and so in one server session, which is left without the migrator's statements.
    pub(super) async fn migrate(mut self, mut migrator: Migrator) -> Result<(), MigrateError> {
        let mut transaction = self.connection.begin().await?;
        transaction
            .execute("DEALLOCATE ALL; SET LOCAL idle_in_transaction_session_timeout = '30s'")
            .await?;
        transaction
            .execute("SET LOCAL lock_timeout = '10min'; SELECT pg_advisory_xact_lock(7231001)")
            .await?;
        transaction
            .execute("SET LOCAL lock_timeout = '15s'")
            .await?;
        migrator
            .set_locking(false)
            .run_direct(None, &mut *transaction, false)
            .await?;
        transaction.execute("DEALLOCATE ALL").await?;
        transaction.commit().await?;
        Ok(self.connection.close().await?)
    }
}

pub(super) async fn read(
    pool: &Pool<Postgres>,
    is_pooled: bool,
    sql: Sql,
) -> Result<Vec<NamedRow>> {
    let mut borrowed = Borrowed(Some(pool.acquire().await?));
    let connection = &mut **borrowed.0.as_mut().context(NO_ANSWER)?;
    let fetch = async {
        if !is_pooled {
            return sql.for_postgres(true).fetch_all(connection).await;
        }
        // Preparing and running are two exchanges, which only a transaction keeps in one server session.
        connection.execute(BEGIN).await?;
        let rows = sql.for_postgres(false).fetch_all(&mut *connection).await?;
        connection.execute("COMMIT").await.map(|_| rows)
    };
    let rows = timeout(IDLE_TIMEOUT, fetch).await.context(NO_ANSWER)??;
    drop(borrowed.0.take());
    NamedRow::from_postgres(&rows)
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        drop(self.0.take().map(PoolConnection::detach));
    }
}
