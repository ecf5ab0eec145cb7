// SPDX-License-Identifier: Apache-2.0
//! Handles what is specific to PostgreSQL: connection poolers, and timeouts for dead connections.
//!
//! A pooler may run each transaction in a different server session. So no setting is applied to a
//! whole session, and behind a pooler no prepared statement is cached.

use anyhow::{Context, Result};
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::pool::PoolConnection;
use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, Executor, PgConnection, Pool, Postgres, Row as _};
use tokio::time::timeout;

use super::{IDLE_TIMEOUT, LOCK_TIMEOUT, NO_ANSWER_MESSAGE, NamedRow, Sql};
use crate::basics::certificate_advice::explain_certificate_error;

/// Begins a transaction with timeouts, so that a replica that freezes while it holds the write lock
/// cannot block the others for long.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '15s'; \
    SET LOCAL idle_in_transaction_session_timeout = '30s'";

/// A dedicated connection, outside the pool.
#[derive(Debug)]
pub(super) struct PgSession {
    pub(super) connection: PgConnection,
    pub(super) is_pooled: bool,
}

/// A pooled connection that is discarded on drop, unless the query completed. The pool would
/// otherwise wait for the rest of the answer with no timeout.
struct DiscardOnDrop(Option<PoolConnection<Postgres>>);

impl PgSession {
    pub(super) async fn open(options: &PgConnectOptions) -> Result<Self> {
        let open = async {
            let mut connection = options.connect().await?;
            // Detect a pooler. The driver sends a time zone at start-up, and the server reports its
            // source as `client` only on a direct connection.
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
            .context(NO_ANSWER_MESSAGE)?
            .map_err(|error| explain_certificate_error(error.into()))
            .context("cannot connect to PostgreSQL")
    }

    pub(super) async fn begin(&mut self) -> Result<()> {
        timeout(IDLE_TIMEOUT, self.connection.execute(BEGIN))
            .await
            .context(NO_ANSWER_MESSAGE)??;
        Ok(())
    }

    /// Runs all migrations in one transaction, and therefore in one server session. It deallocates
    /// the migrator's prepared statements before it commits.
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

pub(super) async fn fetch_all(
    pool: &Pool<Postgres>,
    is_pooled: bool,
    sql: Sql,
) -> Result<Vec<NamedRow>> {
    let mut borrowed = DiscardOnDrop(Some(pool.acquire().await?));
    let connection = &mut **borrowed.0.as_mut().context(NO_ANSWER_MESSAGE)?;
    let fetch = async {
        if !is_pooled {
            return sql.for_postgres(true).fetch_all(connection).await;
        }
        // Preparing and executing are two round trips. Behind a pooler, only a transaction keeps
        // them in the same server session.
        connection.execute(BEGIN).await?;
        let rows = sql.for_postgres(false).fetch_all(&mut *connection).await?;
        connection.execute("COMMIT").await.map(|_| rows)
    };
    let rows = timeout(IDLE_TIMEOUT, fetch)
        .await
        .context(NO_ANSWER_MESSAGE)??;
    drop(borrowed.0.take());
    NamedRow::from_postgres(&rows)
}

impl Drop for DiscardOnDrop {
    fn drop(&mut self) {
        drop(self.0.take().map(PoolConnection::detach));
    }
}
