//! Group commit: concurrent tokens share one transaction and one fsync.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rao_service::Service;
use rao_token::{Outcome, Rejection};
use tokio::sync::{mpsc, oneshot};

use super::storing::{Arrival, Verdict, store_batch};

/// The verified tokens that wait to be stored.
#[derive(Clone)]
pub(super) struct Queue(mpsc::Sender<Waiting>);

struct Waiting {
    arrival: Arrival,
    reply: oneshot::Sender<Verdict>,
}

impl Queue {
    pub(super) fn start(service: Arc<Service>) -> Self {
        let (queue, waiting) = mpsc::channel(MAX_WAITING);
        tokio::spawn(store_in_batches(service, waiting));
        Self(queue)
    }

    pub(super) fn is_full(&self) -> bool {
        self.0.capacity() == 0
    }

    /// Queues a token, and returns its verdict once that is committed. Fails with code 100 if the
    /// queue is full or the batch cannot be stored.
    pub(super) async fn store(&self, arrival: Arrival) -> Verdict {
        let undecided = |reason| Rejection::new(9, Outcome::GenericError, reason);
        let (reply, verdict) = oneshot::channel();
        self.0
            .try_send(Waiting { arrival, reply })
            .map_err(|_| undecided("overloaded"))?;
        verdict
            .await
            .unwrap_or_else(|_| Err(undecided("the token could not be stored")))
    }
}

async fn store_in_batches(service: Arc<Service>, mut waiting: mpsc::Receiver<Waiting>) {
    let mut batch = Vec::new();
    let mut last_shared = None::<Instant>;
    while waiting.recv_many(&mut batch, MAX_BATCH).await > 0 {
        // Wait for more tokens only under load, that is, if the last batch was recent and had more
        // than one token. Otherwise the token is stored at once.
        if last_shared.is_some_and(|time| time.elapsed() < GATHERING * GATHERINGS) {
            gather(&mut waiting, &mut batch).await;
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
        last_shared = (arrivals.len() > 1).then(Instant::now);
    }
}

/// Adds tokens to `batch` until none arrives in an interval, the batch is full, or the maximum
/// number of intervals has passed.
async fn gather<T>(waiting: &mut mpsc::Receiver<T>, batch: &mut Vec<T>) {
    for _ in 0..GATHERINGS {
        if batch.len() >= MAX_BATCH {
            return;
        }
        tokio::time::sleep(GATHERING).await;
        if waiting.is_empty() {
            return;
        }
        batch.extend(std::iter::from_fn(|| waiting.try_recv().ok()).take(MAX_BATCH - batch.len()));
    }
}

const MAX_WAITING: usize = 256;
const MAX_BATCH: usize = 64;
const GATHERING: Duration = Duration::from_millis(3);
const GATHERINGS: u32 = 4;
