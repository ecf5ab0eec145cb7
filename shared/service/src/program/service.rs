// SPDX-License-Identifier: Apache-2.0
//! Holds a program's shared state, and runs its listeners, background jobs and readiness checks.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use rao_token::Trust;
use tokio::time::timeout;

use crate::basics::tasks::{Tasks, termination};
use crate::storage::schema::Program;

use crate::basics::disk::{DiskLevel, DiskSpace};
use crate::basics::{clock, files, labels, partial_files};
use crate::network::http::Listener;
use crate::network::http::ports::ListenerMarker;
use crate::network::metrics::Metrics;
use crate::program::clock_check::ClockProblem;
use crate::seals::seal::{Owner, SealKeeper};
use crate::seals::trust::TrustKeeper;
use crate::settings::Common;
use crate::storage::database::{ServiceLock, WAL_CHECK_INTERVAL};
use crate::storage::maintenance::status::{MaintenanceStatus, Task};
use crate::storage::register::{self, AnonymousEntries};
use crate::storage::store::Store;
use crate::storage::{rate_limit, submissions};

/// The shared state that all use cases of a program work with.
pub struct Service {
    pub settings: Common,
    pub store: Store,
    pub seal: Arc<SealKeeper>,
    pub trust: TrustKeeper,
    pub anonymous_entries: AnonymousEntries,
    pub metrics: Arc<Metrics>,
    pub tasks: Tasks,
}

impl Service {
    /// Opens the store and loads the CAs and the seal. Fails if any of them is unusable. It
    /// downloads no CRLs.
    pub async fn open(
        program: &'static Program,
        settings: Common,
        owner: Owner,
    ) -> Result<Arc<Self>> {
        Self::open_with(program, settings, |settings, trust| {
            SealKeeper::load(settings, owner, trust)
        })
        .await
    }

    /// Works like [`Self::open`], but also opens if the seal cannot be loaded. Use
    /// [`SealKeeper::usable`] and [`SealKeeper::loaded`] to get the seal of such a service.
    pub async fn open_with_optional_seal(
        program: &'static Program,
        settings: Common,
        owner: Owner,
    ) -> Result<Arc<Self>> {
        Self::open_with(program, settings, |settings, trust| {
            Ok(SealKeeper::load_if_possible(settings, owner, trust))
        })
        .await
    }

    async fn open_with(
        program: &'static Program,
        settings: Common,
        load_seal: impl FnOnce(&Common, Arc<Trust>) -> Result<SealKeeper>,
    ) -> Result<Arc<Self>> {
        let store = Store::open(program, &settings).await?;
        let trust = TrustKeeper::load(&settings)?;
        let seal = Arc::new(load_seal(&settings, trust.trust().clone())?);
        store.seal.get_or_init(|| seal.clone());
        let (anonymous_entries, metrics, tasks) = Default::default();
        Ok(Arc::new(Self {
            settings,
            store,
            seal,
            trust,
            anonymous_entries,
            metrics,
            tasks,
        }))
    }

    /// Serves until SIGTERM or Ctrl-C, then waits at most `grace` for running work to finish. Fails
    /// if a listener cannot start.
    pub async fn serve(self: &Arc<Self>, listeners: Vec<Listener>, grace: Duration) -> Result<()> {
        let shutdown_signal = termination()?;
        let _lock = self
            .store
            .database()
            .sqlite_file()
            .map(ServiceLock::acquire)
            .transpose()?;
        partial_files::delete_abandoned(files::folder_of(&self.settings.file));
        self.trust.refresh_files().await;
        let _markers: Vec<_> = listeners
            .iter()
            .map(|listener| ListenerMarker::create(listener.address, &self.settings.file))
            .collect();
        for listener in listeners {
            listener
                .start(&self.settings.limits, self.metrics.clone(), &self.tasks)
                .await?;
        }
        self.start_background_jobs();
        shutdown_signal.await;

        tracing::info!("shutting down");
        if !self.tasks.shut_down(grace).await {
            tracing::warn!("some requests were cut short; none of them had been acknowledged");
        }
        let close = async {
            self.anonymous_entries.flush(&self.store).await?;
            self.store.write().await?.commit_with_checkpoint().await?;
            self.store.close().await;
            anyhow::Ok(())
        };
        if !matches!(timeout(Duration::from_secs(5), close).await, Ok(Ok(()))) {
            tracing::warn!("the last checkpoint could not be written to the database");
        }
        Ok(())
    }

    /// Fails unless the database accepts a write within two seconds.
    pub async fn check_database(&self) -> Result<()> {
        timeout(Duration::from_secs(2), self.store.check_writable())
            .await
            .context("the database does not answer")?
    }

    /// Compares the clock with the CRLs and the register. If the database does not answer within two
    /// seconds, only the CRLs are used.
    pub async fn clock_problem(&self) -> Option<ClockProblem> {
        let read = timeout(
            Duration::from_secs(2),
            register::latest_recent_time(&self.store),
        );
        let latest_entry = read.await.ok().and_then(Result::ok).flatten();
        ClockProblem::find(self.trust.trust(), latest_entry)
    }

    /// Returns whether the CRLs that are loaded confirm the clock.
    pub fn is_time_confirmed(&self) -> bool {
        self.clock_problem_by_crls().is_none()
    }

    /// Compares the clock with the CRLs only, so it needs no database.
    pub fn clock_problem_by_crls(&self) -> Option<ClockProblem> {
        ClockProblem::find(self.trust.trust(), None)
    }

    /// Works like [`Self::is_time_confirmed`], but reads the CRL files again before it returns false.
    /// Whatever deletes by age must ask this first, because a clock that is ahead makes everything old.
    pub async fn confirm_time(&self) -> bool {
        if !self.is_time_confirmed() {
            self.trust.refresh_files().await;
        }
        self.is_time_confirmed()
    }

    /// Returns the space on the disk of the SQLite database, or `None` for PostgreSQL.
    pub fn disk_space(&self) -> Option<DiskSpace> {
        DiskSpace::around(self.store.database().sqlite_file()?)
    }

    /// Describes the problems of the clock and the disk, for `/readyz` and the log. It names no path.
    pub async fn warnings(&self) -> Vec<String> {
        self.describe_problems(self.clock_problem().await)
    }

    fn describe_problems(&self, clock: Option<ClockProblem>) -> Vec<String> {
        let disk = self.disk_space().and_then(|space| match space.level() {
            DiskLevel::Enough => None,
            DiskLevel::Low => Some("the disk is nearly full".to_owned()),
            DiskLevel::Full => Some("the disk is full".to_owned()),
        });
        clock.iter().map(ToString::to_string).chain(disk).collect()
    }

    /// Checks readiness. Fails unless the clock is not behind, the database accepts writes, the seal is
    /// usable and can sign and, at an IdP, the CRLs that are needed to verify offices are available.
    pub async fn check_ready(&self) -> Result<()> {
        self.check_ready_with(self.clock_problem().await).await
    }

    /// Returns the results of [`Self::check_ready`] and [`Self::warnings`], and checks the clock only once.
    pub async fn readiness(&self) -> (Result<()>, Vec<String>) {
        let clock = self.clock_problem().await;
        (
            self.check_ready_with(clock).await,
            self.describe_problems(clock),
        )
    }

    async fn check_ready_with(&self, clock: Option<ClockProblem>) -> Result<()> {
        if let Some(problem @ ClockProblem::Behind(_)) = clock {
            bail!(problem);
        }
        self.seal.check_required_crls()?;
        let seal = self.seal.clone();
        let signing = timeout(
            Duration::from_secs(2),
            tokio::task::spawn_blocking(move || seal.check_signing()),
        );
        signing
            .await
            .context("the seal's key does not answer")???;
        self.check_database()
            .await
            .context("the database takes no writes")
    }

    /// Fails if the register cannot be sealed: its latest entries do not follow from the last
    /// checkpoint, or this process's last attempt to make a checkpoint failed.
    pub async fn check_register(&self) -> Result<()> {
        self.store.check_head().await?;
        match self.store.checkpoint_failure() {
            Some(failure) => bail!("{}", failure.reason),
            None => Ok(()),
        }
    }

    /// Deletes all register entries that are past the retention period, unless the time is not
    /// confirmed. Fails if one of them does not pass verification.
    pub async fn prune_register(&self) -> Result<()> {
        match self.settings.register.cutoff() {
            Some(cutoff) if self.confirm_time().await => {
                Ok(register::retention::prune_all(&self.store, self.trust.trust(), cutoff).await?)
            }
            _ => Ok(()),
        }
    }

    /// Updates the metrics about backups and the other maintenance tasks. If the database does not
    /// answer within two seconds, they keep their values.
    pub async fn refresh_maintenance_metrics(&self) {
        let read = timeout(Duration::from_secs(2), MaintenanceStatus::read(&self.store));
        let Ok(Ok(status)) = read.await else {
            return;
        };
        let last_backup = status.last_backup().map_or(0, |backup| backup.at);
        self.metrics
            .set("backup_last_success_timestamp_seconds", &[], last_backup);
        let failures = status.failures();
        for task in Task::SCHEDULED {
            let has_failed = failures.iter().any(|failure| failure.task == task);
            self.metrics.set(
                "maintenance_failed",
                &[("task", task.name())],
                has_failed.into(),
            );
        }
    }

    /// Builds the response to `/metrics`.
    pub fn metrics_reply(&self, is_ready: bool) -> Response {
        let (metrics, now) = (&self.metrics, clock::now());
        let mut crls = self.trust.trust().crls();
        // A CA can have several CRL partitions. Set the one that expires first last, so that the
        // gauges show it.
        crls.sort_by_key(|crl| -crl.next_update());
        for crl in crls {
            metrics.set(
                "crl_age_seconds",
                &[("issuer", crl.issuer_name())],
                now - crl.this_update(),
            );
            metrics.set(
                "crl_expiry_seconds",
                &[("issuer", crl.issuer_name())],
                crl.next_update() - now,
            );
        }
        if let Some(expiry) = self.seal.expires_at() {
            metrics.set("seal_expiry_seconds", &[], expiry - now);
        }
        metrics.raise_counter_to(
            "database_errors",
            &[],
            self.store.database().failure_count(),
        );
        metrics.set(
            "seal_replacement_refused",
            &[],
            self.seal.replacement_problem().is_some().into(),
        );
        metrics.set(
            "checkpoint_refused",
            &[],
            self.store.checkpoint_failure().is_some().into(),
        );
        for (limit, refusals) in rate_limit::refusals(&self.store) {
            metrics.raise_counter_to("rate_limited", &[("limit", limit)], refusals);
        }
        metrics.start_at_zero("rate_limited", &[("limit", labels::SUBMISSIONS)]);
        metrics.set("clock_confirmed", &[], self.is_time_confirmed().into());
        if let Some(space) = self.disk_space() {
            let free = space.free_bytes().try_into().unwrap_or(i64::MAX);
            metrics.set("disk_free_bytes", &[], free);
        }
        metrics.set("ready", &[], is_ready.into());
        (
            [(
                CONTENT_TYPE,
                "application/openmetrics-text; version=1.0.0; charset=utf-8",
            )],
            metrics.encode(),
        )
            .into_response()
    }

    /// Logs an error if the seal is unusable, and a warning if it expires soon.
    pub fn warn_about_seal(&self) {
        match (self.seal.usable(), self.seal.days_to_renew()) {
            (Err(error), _) => tracing::error!("the seal cannot be used: {error}"),
            (Ok(_), Some(days)) => {
                tracing::warn!(
                    "the seal expires in {days} days: renew it, starting with `seal request`"
                )
            }
            (Ok(_), None) => {}
        }
    }

    fn start_background_jobs(self: &Arc<Self>) {
        let service = self.clone();
        self.tasks
            .spawn_until_stopped(async move { service.trust.refresh_forever().await });
        let service = self.clone();
        self.tasks
            .spawn_until_stopped(async move { service.store.make_checkpoints_forever().await });
        self.tasks.repeat(
            "watching the seal",
            Duration::from_secs(1),
            self,
            |service| async move {
                // Avoid `block_in_place`: it moves the worker to another thread each time, and each
                // thread keeps its own heap.
                Ok(tokio::task::spawn_blocking(move || service.seal.reload()).await?)
            },
        );
        self.tasks.repeat(
            "checking the seal",
            Duration::from_secs(24 * 3600),
            self,
            |service| async move {
                service.warn_about_seal();
                Ok(())
            },
        );
        self.tasks.repeat(
            "checking the clock and the disk",
            Duration::from_secs(600),
            self,
            |service| async move {
                // At the start, the first download of the CRLs may still be running.
                tokio::time::sleep(Duration::from_secs(60)).await;
                for warning in service.warnings().await {
                    tracing::warn!("{warning}");
                }
                Ok(())
            },
        );
        // Every commit asks for a checkpoint if one is due. This job therefore also gets the last
        // entries sealed when the service is idle.
        self.tasks.repeat(
            "maintaining the register",
            Duration::from_secs(60),
            self,
            |service| async move {
                service.anonymous_entries.flush(&service.store).await?;
                let mut write = service.store.write().await?;
                rate_limit::delete_expired(&mut write);
                submissions::delete_expired(&mut write);
                write.commit().await
            },
        );
        self.tasks.repeat(
            "retention",
            Duration::from_secs(60),
            self,
            |service| async move {
                let Some(cutoff) = service.settings.register.cutoff() else {
                    return Ok(());
                };
                if !service.confirm_time().await {
                    return Ok(());
                }
                Ok(
                    register::retention::prune(&service.store, service.trust.trust(), cutoff)
                        .await?,
                )
            },
        );
        self.tasks.repeat(
            "emptying SQLite's log",
            WAL_CHECK_INTERVAL,
            self,
            |service| async move {
                if !service.store.database().truncate_wal_if_due().await? {
                    tracing::warn!(
                        "erased data stays in SQLite's write-ahead log until a long-running read \
                         ends"
                    );
                }
                Ok(())
            },
        );
    }
}
