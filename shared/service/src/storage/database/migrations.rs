// SPDX-License-Identifier: Apache-2.0
//! Applies migrations, and finds out whether any are missing.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{AssertSqlSafe, SqlSafeStr};

use super::{Database, Readers, Sql, postgres};

impl Database {
    /// Returns whether any of these migrations is missing. Fails if the database has others.
    pub(crate) async fn lacks_migrations(
        &self,
        migrations: impl Iterator<Item = (i64, &'static str)>,
    ) -> Result<bool> {
        let known: Vec<_> = migrations.map(|(version, _)| version).collect();
        let applied = self
            .fetch_all(Sql::new("SELECT version FROM _sqlx_migrations"))
            .await?;
        for row in &applied {
            ensure!(
                known.contains(&row.get("version")?),
                UNKNOWN_VERSION_MESSAGE
            );
        }
        Ok(applied.len() < known.len())
    }

    /// Applies the migrations that are missing. Two processes may do so at once.
    pub(crate) async fn migrate(
        &self,
        migrations: impl Iterator<Item = (i64, &'static str)>,
    ) -> Result<()> {
        let migration = |(version, text): (i64, &str)| {
            // On SQLite, these two forms store each row under its primary key, which saves an
            // index.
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
            // sqlx takes no migration lock on SQLite. The process that loses a race retries, and
            // finds the migrations applied.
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
                bail!(UNKNOWN_VERSION_MESSAGE)
            }
            outcome => outcome.context("cannot migrate the database"),
        }
    }
}

const UNKNOWN_VERSION_MESSAGE: &str =
    "the database belongs to a later version, or to the other program";
