// SPDX-License-Identifier: Apache-2.0
//! Checks the database, the register and the maintenance tasks. It never migrates the database.

use anyhow::anyhow;
use rao_token::UnixTime;

use super::Doctor;
use super::machine::DISK_ADVICE;
use crate::basics::clock;
use crate::basics::disk::DiskSpace;
use crate::program::commands::Installation;
use crate::storage::maintenance::key_rotation;
use crate::storage::maintenance::status::{BackupContent, LastBackup, MaintenanceStatus, Task};
use crate::storage::register;
use crate::storage::store::{Store, upgrade};

impl Doctor {
    /// Returns the latest time among the register's recent entries, if it can be read.
    pub(super) async fn check_store(
        &mut self,
        Installation {
            program, settings, ..
        }: &Installation,
    ) -> Option<UnixTime> {
        if let Some(weakness) = settings
            .location()
            .ok()
            .and_then(|location| location.impersonation_risk())
        {
            self.warn(
                "database connection",
                weakness,
                "Add ?sslmode=verify-full&sslrootcert=FILE to `database`.",
            );
        }
        let open = async {
            let store = Store::open_unchanged(program, settings).await?;
            let needs_upgrade = store.needs_upgrade().await?;
            if !needs_upgrade {
                store.check_writable().await?;
            }
            anyhow::Ok((store, needs_upgrade))
        };
        let store = match open.await {
            Ok((store, false)) => store,
            Ok((store, true)) => {
                self.warn_about_upgrade(&store);
                store.close().await;
                return None;
            }
            Err(error) => {
                let advice = if error.is::<DiskSpace>() {
                    DISK_ADVICE
                } else {
                    "Check `database` and `keyring`. Never replace a lost keyring with a new one: restore your copy."
                };
                self.check("database and keyring", Err::<&str, _>(error), advice);
                return None;
            }
        };
        self.check(
            "database and keyring",
            Ok("the database accepts writes, and the keyring belongs to it"),
            "",
        );
        let follows = async {
            store.check_head().await?;
            Ok("its latest entries are consistent with the last checkpoint")
        };
        let advice = "No checkpoint is being made. Run `register verify`, keep this database, and \
             restore a backup.";
        self.check("register", follows.await, advice);
        if let Some(time) = settings.register.overdue_before()
            && let Ok(true) = register::has_entries_sealed_before(&store, time).await
        {
            self.warn(
                "retention of the register",
                "it has entries that are older than register.retention_months",
                "See the line \"clock\" first. If `serve` is running, run `register verify`, and look for \"retention failed\" \
                 in its log. Otherwise start it or, at an office, run `cleanup`.",
            );
        }
        if let Ok(true) = key_rotation::is_rotation_unfinished(&store).await {
            self.warn(
                "keyring",
                "a rotation has not finished, so some data may still be under an old key",
                "Run `keyring rotate`, unless it is running now.",
            );
        }
        match MaintenanceStatus::read(&store).await {
            Ok(status) => self.check_maintenance(&store, &status),
            Err(error) => self.check("backup", Err::<&str, _>(error), "Check `database`."),
        }
        let latest_entry = register::latest_recent_time(&store).await;
        store.close().await;
        latest_entry.ok().flatten()
    }

    fn warn_about_upgrade(&mut self, store: &Store) {
        let advice = match store.database().sqlite_file() {
            Some(_) => {
                "Start the service, or restart it if it runs. It keeps a copy, and then upgrades the database. Then run `doctor` again."
            }
            None => {
                "Stop every replica and run pg_dump first. Then start the service, which upgrades the database, and run `doctor` again."
            }
        };
        self.warn(
            "database and keyring",
            "the keyring belongs to the database, which an earlier version wrote. It was not upgraded, so its data was not checked",
            advice,
        );
    }

    fn check_maintenance(&mut self, store: &Store, status: &MaintenanceStatus) {
        self.check_last_backup(status, store.program.name);
        for failure in status.failures() {
            let detail = format!(
                "the run of {} failed: {}",
                clock::day_and_time(failure.at),
                failure.reason
            );
            let name = format!("last {}", failure.task.name());
            match failure.task {
                Task::Verification => self.check(
                    &name,
                    Err::<&str, _>(anyhow!(detail)),
                    "Run `register verify`. If it still fails, keep this database and restore a backup.",
                ),
                _ => self.warn(&name, detail, "Fix the cause, and run the command or its timer's service again."),
            }
        }
        for task in [Task::Checkpoint, Task::Verification] {
            let Some(time) = status.succeeded_at(task) else {
                continue;
            };
            let detail = format!("the last good one was on {}", clock::day_and_time(time));
            if task.is_overdue_since(time) {
                self.warn(
                    task.name(),
                    detail,
                    "It is overdue. Check its timer with `systemctl list-timers`.",
                );
            } else {
                self.check(task.name(), Ok(detail), "");
            }
        }
        for copy in store
            .database()
            .sqlite_file()
            .into_iter()
            .flat_map(upgrade::list_copies)
        {
            self.warn(
                "copy from before an upgrade",
                format!(
                    "{} still holds the personal data of that day",
                    copy.display()
                ),
                "Delete it once this version has worked for a week and has been backed up.",
            );
        }
    }

    fn check_last_backup(&mut self, status: &MaintenanceStatus, program: &str) {
        let advice = format!(
            "Run `backup FOLDER --complete --keep 14` every day. The package's timer does that once the service has started: see `systemctl list-timers '{program}*'`."
        );
        let Some(LastBackup { at, content, file }) = status.last_backup() else {
            return self.warn("backup", "no backup is recorded", &advice);
        };
        self.check_disk("disk of the backups", file.as_ref());
        let holds = match content {
            BackupContent::Complete => "the database, the settings and their files",
            BackupContent::Partial => "the settings, but not every file that they name",
            BackupContent::DatabaseOnly => "only the database, which was not verified",
            BackupContent::FilesOnly => {
                "the settings and their files. Whether pg_dump has saved the database is not known"
            }
        };
        let detail = format!(
            "the last good one was written on {} to {file}, with {holds}",
            clock::day_and_time(at)
        );
        if status.is_backup_overdue() {
            let age = if at > clock::now() {
                "it is dated later than the clock"
            } else {
                "it is more than two days old"
            };
            self.warn("backup", format!("{age}: {detail}"), &advice);
        } else if matches!(
            content,
            BackupContent::DatabaseOnly | BackupContent::Partial
        ) {
            self.warn("backup", detail, &advice);
        } else if !std::path::Path::new(&file).exists() {
            self.warn(
                "backup",
                format!("{detail}. That file is not there now"),
                "Unless you moved it, take a new backup.",
            );
        } else {
            self.check("backup", Ok(detail), "");
        }
    }
}
