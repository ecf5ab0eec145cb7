// SPDX-License-Identifier: Apache-2.0
//! Records the outcome of maintenance tasks, and tells when one needs attention.

use std::path::Path;

use anyhow::Result;
use rao_token::UnixTime;

use crate::basics::clock::{self, DAY};
use crate::storage::database::{NamedRow, Sql};
use crate::storage::store::Store;

const MAX_FAILURE_CHARACTERS: usize = 500;

/// A task that a technician or a timer runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Task {
    /// A complete backup.
    Backup,
    /// A plain copy of the database. It is not verified, so it never hides a failed backup.
    DatabaseCopy,
    Checkpoint,
    Verification,
    Restore,
}

/// What a backup holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BackupContent {
    Complete,
    /// A complete backup, except for files that the settings name but that did not exist.
    Partial,
    DatabaseOnly,
    /// A complete backup of an installation on PostgreSQL.
    FilesOnly,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LastBackup {
    pub at: UnixTime,
    pub content: BackupContent,
    /// Where it was written. It may have been moved since.
    pub file: String,
}

/// The latest run of a task, if it failed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TaskFailure {
    pub task: Task,
    pub at: UnixTime,
    pub reason: String,
}

/// What the program has seen of its maintenance tasks. It cannot see other tools, such as `pg_dump`.
#[derive(Debug, Clone)]
pub struct MaintenanceStatus {
    rows: Vec<NamedRow>,
    first_entry_at: Option<UnixTime>,
}

impl Task {
    /// The tasks that the packages' timers run.
    pub(crate) const SCHEDULED: [Self; 3] = [Self::Backup, Self::Checkpoint, Self::Verification];

    /// Returns the task's name in the database and in the metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Backup => "backup",
            Self::DatabaseCopy => "database-copy",
            Self::Checkpoint => "checkpoint",
            Self::Verification => "verification",
            Self::Restore => "restore",
        }
    }

    pub(crate) fn success_statement(self, backup: Option<(BackupContent, &Path)>) -> Sql {
        let (content, file) = backup.unzip();
        let file = file.and_then(|file| std::path::absolute(file).ok());
        Sql::new(
            "INSERT INTO maintenance_runs (task, succeeded_at, content, file) VALUES (?, ?, ?, ?)
             ON CONFLICT (task) DO UPDATE
             SET succeeded_at = excluded.succeeded_at, content = excluded.content, file = excluded.file,
                 failed_at = NULL, failure = NULL",
        )
        .bind(self.name())
        .bind(clock::now())
        .bind(content.map(BackupContent::name))
        .bind(file.map(|file| file.display().to_string()))
    }

    pub(crate) async fn record_success(
        self,
        store: &Store,
        backup: Option<(BackupContent, &Path)>,
    ) {
        record(store, self.success_statement(backup)).await;
    }

    /// Returns whether a success at `time` is too old. One run may be late before that is reported. A time
    /// that far in the future proves no recent run either.
    pub(crate) fn is_overdue_since(self, time: UnixTime) -> bool {
        let days = if self == Self::Verification { 9 } else { 2 };
        (clock::now() - time).abs() > days * DAY
    }

    pub(crate) async fn record_failure(self, store: &Store, reason: &str) {
        let upsert = Sql::new(
            "INSERT INTO maintenance_runs (task, failed_at, failure) VALUES (?, ?, ?)
             ON CONFLICT (task) DO UPDATE SET failed_at = excluded.failed_at, failure = excluded.failure",
        );
        let reason: String = reason.chars().take(MAX_FAILURE_CHARACTERS).collect();
        record(
            store,
            upsert.bind(self.name()).bind(clock::now()).bind(reason),
        )
        .await;
    }
}

impl BackupContent {
    /// Returns the name that is stored.
    pub fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Partial => "partial",
            Self::DatabaseOnly => "database",
            Self::FilesOnly => "files",
        }
    }
}

impl MaintenanceStatus {
    /// Reads the status. Fails on a database error.
    pub async fn read(store: &Store) -> Result<Self> {
        let rows = Sql::new(
            "SELECT task, succeeded_at, content, file, failed_at, failure FROM maintenance_runs",
        );
        let first = Sql::new("SELECT at FROM register ORDER BY seq LIMIT 1");
        let first = store.database.fetch_optional(first).await?;
        Ok(Self {
            rows: store.database.fetch_all(rows).await?,
            first_entry_at: first.map(|row| row.get("at")).transpose()?,
        })
    }

    /// Returns when a task last succeeded.
    pub fn succeeded_at(&self, task: Task) -> Option<UnixTime> {
        self.row(task)?.get("succeeded_at").ok()
    }

    /// Returns the last good backup. A plain copy counts only if no complete backup ever succeeded.
    pub fn last_backup(&self) -> Option<LastBackup> {
        use BackupContent::{Complete, DatabaseOnly, FilesOnly, Partial};
        [Task::Backup, Task::DatabaseCopy]
            .into_iter()
            .find_map(|task| {
                let row = self.row(task)?;
                let name: &str = row.get("content").ok()?;
                Some(LastBackup {
                    at: self.succeeded_at(task)?,
                    content: [Complete, Partial, DatabaseOnly, FilesOnly]
                        .into_iter()
                        .find(|content| content.name() == name)?,
                    file: row.get("file").unwrap_or_default(),
                })
            })
    }

    /// Returns whether the last good backup is more than two days old. If there is none, the time
    /// counts from the register's first entry.
    pub fn is_backup_overdue(&self) -> bool {
        let since = self
            .last_backup()
            .map(|backup| backup.at)
            .or(self.first_entry_at);
        since.is_some_and(|time| Task::Backup.is_overdue_since(time))
    }

    /// Returns the scheduled tasks whose latest run failed.
    pub fn failures(&self) -> Vec<TaskFailure> {
        let failure = |task| {
            let row = self.row(task)?;
            Some(TaskFailure {
                task,
                at: row.get("failed_at").ok()?,
                reason: row.get("failure").ok()?,
            })
        };
        Task::SCHEDULED.into_iter().filter_map(failure).collect()
    }

    fn row(&self, task: Task) -> Option<&NamedRow> {
        self.rows.iter().find(|row| {
            row.get::<&str>("task")
                .is_ok_and(|name| name == task.name())
        })
    }
}

/// Stores an outcome. A failure is only logged, because it does not change what the task did.
async fn record(store: &Store, upsert: Sql) {
    let write = async {
        // A database that has not been upgraded has no such table.
        if !store.database.has_table("maintenance_runs").await? {
            return Ok(());
        }
        let (mut transaction, _) = store.database.begin_locking(Sql::new("SELECT 1")).await?;
        transaction.defer(upsert);
        transaction.commit().await
    };
    if let Err(error) = write.await {
        tracing::warn!("the outcome was not recorded, so `doctor` will not show it: {error:#}");
    }
}
