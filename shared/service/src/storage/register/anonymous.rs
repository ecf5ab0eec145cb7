use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;

use super::{Entry, Event, StoreEvent};
use crate::basics::clock::{self, HOUR};
use crate::storage::store::Store;

/// Entries that anybody on the network can cause. Each hour the first few of each kind are recorded and the rest only
/// counted, so that junk cannot fill the disk.
#[derive(Debug, Default)]
pub struct AnonymousEntries(Mutex<Tally>);

#[derive(Debug, Default)]
struct Tally {
    hour: i64,
    recorded: BTreeMap<String, u32>,
    omitted: BTreeMap<String, u64>,
}

impl AnonymousEntries {
    /// Records `entry`, or counts it if this hour's allowance is used up.
    pub async fn record(&self, store: &Store, entry: Entry) -> Result<()> {
        match self.admit(entry) {
            Some(entry) => store.record(entry).await,
            None => Ok(()),
        }
    }

    /// Gives `entry` back if it may be recorded, and counts it otherwise.
    pub fn admit(&self, entry: Entry) -> Option<Entry> {
        let mut tally = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let hour = clock::now() / HOUR;
        if tally.hour != hour {
            (tally.hour, tally.recorded) = (hour, BTreeMap::new());
        }
        let recorded = tally.recorded.entry(entry.kind().to_owned()).or_default();
        if *recorded < ENTRIES_AN_HOUR {
            *recorded += 1;
            return Some(entry);
        }
        *tally.omitted.entry(entry.kind().to_owned()).or_default() += 1;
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

const ENTRIES_AN_HOUR: u32 = 100;
