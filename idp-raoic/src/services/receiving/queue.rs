// SPDX-License-Identifier: Apache-2.0
//! Group commit: concurrent tokens share one transaction and one fsync.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rao_service::Service;
use rao_token::{Outcome, Rejection};
use tokio::sync::{mpsc, oneshot};

use super::storing::{Arrival, Verdict, store_batch};

/// The verified tokens that wait to be stored.
#[derive(Clone)]
pub(super) struct CommitQueue(mpsc::Sender<QueuedToken>);

struct QueuedToken {
    arrival: Arrival,
    reply: oneshot::Sender<Verdict>,
}

impl CommitQueue {
    pub(super) fn start(service: Arc<Service>) -> Self {
        let (queue, waiting) = mpsc::channel(MAX_QUEUED);
        tokio::spawn(store_in_batches(service, waiting));
        Self(queue)
    }

    pub(super) fn is_full(&self) -> bool {
        self.0.capacity() == 0
    }

    /// Queues a token, and returns its verdict once that is committed. Fails with code 100 if the
    /// queue is full or the batch cannot be stored.
    pub(super) async fn store(&self, arrival: Arrival) -> Verdict {
        let internal_error = |reason| Rejection::new(9, Outcome::GenericError, reason);
        let (reply, verdict) = oneshot::channel();
        self.0
            .try_send(QueuedToken { arrival, reply })
            .map_err(|_| internal_error("overloaded"))?;
        verdict
            .await
            .unwrap_or_else(|_| Err(internal_error("the token could not be stored")))
    }
}

async fn store_in_batches(service: Arc<Service>, mut waiting: mpsc::Receiver<QueuedToken>) {
    let mut batch = Vec::new();
    let mut last_group_commit = None::<Instant>;
    while waiting.recv_many(&mut batch, MAX_BATCH).await > 0 {
        // Wait for more tokens only under load, that is, if the last batch was recent and had more
        // than one token. Otherwise the token is stored at once.
        if last_group_commit
            .is_some_and(|time| time.elapsed() < BATCH_WAIT_INTERVAL * MAX_BATCH_WAITS)
        {
            fill_batch(&mut waiting, &mut batch).await;
        }
        let (arrivals, replies): (Vec<_>, Vec<_>) = batch
            .drain(..)
            .map(|each| (each.arrival, each.reply))
            .unzip();
        match store_batch(&service, &arrivals).await {
            Ok(verdicts) => replies
                .into_iter()
                .zip(verdicts)
                .for_each(|(reply, verdict)| drop(reply.send(verdict))),
            Err(error) => {
                tracing::error!("{} tokens could not be stored: {error:#}", arrivals.len())
            }
        }
        last_group_commit = (arrivals.len() > 1).then(Instant::now);
    }
}

/// Adds tokens to `batch` until none arrives in an interval, the batch is full, or the maximum
/// number of intervals has passed.
async fn fill_batch<T>(waiting: &mut mpsc::Receiver<T>, batch: &mut Vec<T>) {
    for _ in 0..MAX_BATCH_WAITS {
        if batch.len() >= MAX_BATCH {
            return;
        }
        tokio::time::sleep(BATCH_WAIT_INTERVAL).await;
        if waiting.is_empty() {
            return;
        }
        batch.extend(std::iter::from_fn(|| waiting.try_recv().ok()).take(MAX_BATCH - batch.len()));
    }
}

const MAX_QUEUED: usize = 256;
const MAX_BATCH: usize = 64;
const BATCH_WAIT_INTERVAL: Duration = Duration::from_millis(3);
const MAX_BATCH_WAITS: u32 = 4;
