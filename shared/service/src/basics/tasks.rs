//! Background tasks, and the signal that stops them.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

/// The background work of a running program, which a shutdown stops or waits for.
#[derive(Debug, Clone, Default)]
pub struct Tasks {
    tracker: TaskTracker,
    stop: CancellationToken,
}

impl Tasks {
    /// Runs work that must reach its end even if its caller goes away. A shutdown waits for it.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tracker.spawn(work.in_current_span())
    }

    /// Runs work that a shutdown may drop at any point.
    pub fn spawn_until_stopped(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tracker
            .spawn(self.stop.clone().run_until_cancelled_owned(work));
    }

    /// Runs `job` now and after every `pause`. A failure is logged and the job goes on.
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

    /// Ends when the shutdown begins.
    pub async fn stopped(&self) {
        self.stop.cancelled().await;
    }
}

/// Ends when the process gets SIGTERM or Ctrl-C.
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

/// Ends when the process gets Ctrl-C.
#[cfg(not(unix))]
pub fn termination() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
