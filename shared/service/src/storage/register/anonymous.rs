// SPDX-License-Identifier: Apache-2.0
//! Limits the register entries that unauthenticated clients can cause.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;

use super::{Entry, Event, StoreEvent};
use crate::basics::clock::{self, HOUR};
use crate::storage::store::Store;

/// A limiter for entries that anybody on the network can cause. Each hour, the first 100 of each
/// kind are recorded and the rest are only counted, so that junk requests cannot fill the disk.
#[derive(Debug, Default)]
pub struct AnonymousEntries(Mutex<HourlyCounts>);

#[derive(Debug, Default)]
struct HourlyCounts {
    hour: i64,
    recorded: BTreeMap<String, u32>,
    omitted: BTreeMap<String, u64>,
}

impl AnonymousEntries {
    /// Records `entry`, or only counts it if this hour's limit is reached. Fails on a database
    /// error.
    pub async fn record(&self, store: &Store, entry: Entry) -> Result<()> {
        match self.admit(entry) {
            Some(entry) => store.record(entry).await,
            None => Ok(()),
        }
    }

    /// Returns `entry` if it may be recorded. Otherwise, counts it and returns `None`.
    pub fn admit(&self, entry: Entry) -> Option<Entry> {
        let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let hour = clock::now() / HOUR;
        if counts.hour != hour {
            (counts.hour, counts.recorded) = (hour, BTreeMap::new());
        }
        let recorded = counts.recorded.entry(entry.kind().to_owned()).or_default();
        if *recorded < MAX_ENTRIES_PER_HOUR {
            *recorded += 1;
            return Some(entry);
        }
        *counts.omitted.entry(entry.kind().to_owned()).or_default() += 1;
        None
    }

    /// Records how many entries of each kind were only counted.
    pub(crate) async fn flush(&self, store: &Store) -> Result<()> {
        let omitted = std::mem::take(
            &mut self
                .0
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .omitted,
        );
        if omitted.is_empty() {
            return Ok(());
        }
        store
            .record(StoreEvent::EntriesOmitted(omitted).entry())
            .await
    }
}

const MAX_ENTRIES_PER_HOUR: u32 = 100;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_100_anonymous_entries_of_each_kind_an_hour() {
        let entries = AnonymousEntries::default();
        let admits = |kind| entries.admit(Entry::without_details(kind)).is_some();
        clock::stop_this_thread_at(0);
        for kind in ["one", "other"] {
            assert!((0..100).all(|_| admits(kind)));
            assert!(!admits(kind));
        }
        for (time, is_admitted) in [(3599, false), (3600, true)] {
            clock::stop_this_thread_at(time);
            assert_eq!(admits("one"), is_admitted);
        }
        let omitted = &entries.0.lock().unwrap().omitted;
        assert_eq!([omitted["one"], omitted["other"]], [2, 1]);
    }
}
