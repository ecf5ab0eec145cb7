//! Counts failed reads and writes, for the metrics.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;

/// A counter that its clones share.
#[derive(Debug, Clone, Default)]
pub(super) struct FailureCounter(Arc<AtomicU64>);

impl FailureCounter {
    /// Counts `outcome` if it is a failure, and returns it.
    pub(super) fn observe<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.is_err() {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
        outcome
    }

    pub(super) fn total(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}
