// SPDX-License-Identifier: Apache-2.0
//! Counts failed reads and writes for the metrics, and names a full disk as their cause.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;

use crate::basics::disk;

/// A counter that its clones share.
#[derive(Debug, Clone)]
pub(super) struct FailureCounter {
    total: Arc<AtomicU64>,
    sqlite_file: Option<Arc<PathBuf>>,
}

impl FailureCounter {
    pub(super) fn new(sqlite_file: Option<&Path>) -> Self {
        Self {
            total: Arc::default(),
            sqlite_file: sqlite_file.map(|file| Arc::new(file.to_owned())),
        }
    }

    /// Counts `outcome` if it is a failure, and returns it.
    pub(super) fn observe<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| {
            self.total.fetch_add(1, Ordering::Relaxed);
            match &self.sqlite_file {
                Some(file) => disk::explain(error, file),
                None => error,
            }
        })
    }

    pub(super) fn total(&self) -> u64 {
        self.total.load(Ordering::Relaxed)
    }
}
