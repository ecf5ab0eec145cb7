// SPDX-License-Identifier: Apache-2.0
//! Runs background tasks, and stops them on a termination signal.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

/// The background tasks of a running program. A shutdown cancels them or waits for them.
#[derive(Debug, Clone, Default)]
pub struct Tasks {
    tracker: TaskTracker,
    stop: CancellationToken,
}

impl Tasks {
    /// Spawns a task that must finish even if its caller is cancelled. A shutdown waits for it.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tracker.spawn(work.in_current_span())
    }

    /// Spawns a task that a shutdown may cancel at any await point.
    pub fn spawn_until_stopped(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tracker
            .spawn(self.stop.clone().run_until_cancelled_owned(work));
    }

    /// Runs `job` at once, and again `pause` after each run ends. A failure is logged and does not
    /// stop later runs.
    pub fn repeat<State, Job>(
        &self,
        name: &'static str,
        pause: Duration,
        state: &Arc<State>,
        job: fn(Arc<State>) -> Job,
    ) where
        State: Send + Sync + 'static,
        Job: Future<Output = Result<()>> + Send + 'static,
    {
        let state = state.clone();
        self.spawn_until_stopped(async move {
            loop {
                if let Err(error) = job(state.clone()).await {
                    tracing::error!("{name} failed: {error:#}");
                }
                sleep(pause).await;
            }
        });
    }

    /// Stops the tasks, and returns whether all of them ended within `grace`.
    pub(crate) async fn shut_down(&self, grace: Duration) -> bool {
        self.stop.cancel();
        self.tracker.close();
        timeout(grace, self.tracker.wait()).await.is_ok()
    }

    /// Waits until the shutdown begins.
    pub async fn stopped(&self) {
        self.stop.cancelled().await;
    }
}

/// Returns a future that completes on SIGTERM or Ctrl-C. Fails if the signal handlers cannot be
/// installed.
#[cfg(unix)]
pub fn termination() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

/// Returns a future that completes on Ctrl-C.
#[cfg(not(unix))]
pub fn termination() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
