// SPDX-License-Identifier: Apache-2.0
//! Defines the register events that both programs record. `docs/register.md` describes them.
//!
//! Kinds and member names are stored data: never change one.

use std::collections::BTreeMap;

use rao_token::UnixTime;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::entry::Event;

#[derive(Debug, Serialize, Deserialize)]
#[serde(
    tag = "kind",
    content = "details",
    rename_all = "kebab-case",
    rename_all_fields = "camelCase"
)]
#[cfg_attr(test, derive(strum::EnumIter))]
pub(crate) enum StoreEvent {
    CheckpointExported {},
    /// For each kind, the number of entries that were counted and not recorded.
    EntriesOmitted(BTreeMap<String, u64>),
    KeyRotated {
        key: i64,
    },
    RegisterExported {
        selection: Value,
        user: Option<String>,
    },
    RegisterPruned {
        through: i64,
        entries: u64,
        older_than: UnixTime,
    },
    Restored {
        user: Option<String>,
        /// The time of the last entry that the backup held.
        last_entry_at: Option<UnixTime>,
        /// Why the backup's register was not intact, if it was restored all the same.
        problem: Option<String>,
    },
    /// An event that is specific to one program, or that comes from another version.
    #[serde(untagged)]
    #[cfg_attr(test, strum(disabled))]
    Unknown {},
}

/// The kinds of entry that this crate records, in the register of either program.
pub const SHARED_KINDS: [&str; 6] = [
    "checkpoint-exported",
    "entries-omitted",
    "key-rotated",
    StoreEvent::EXPORTED_KIND,
    StoreEvent::PRUNED_KIND,
    "restored",
];

impl StoreEvent {
    /// The kind of [`Self::RegisterExported`].
    pub(crate) const EXPORTED_KIND: &str = "register-exported";
    /// The kind of [`Self::RegisterPruned`]. Verification parses the details of no other entry.
    pub(crate) const PRUNED_KIND: &str = "register-pruned";
}

impl Event for StoreEvent {}

#[cfg(test)]
mod tests {
    use strum::IntoEnumIterator;

    #[test]
    fn listed_kinds_are_the_stored_kinds() {
        let stored =
            super::StoreEvent::iter().map(|event| serde_json::json!(event)["kind"].clone());
        assert_eq!(stored.collect::<Vec<_>>(), super::SHARED_KINDS);
    }

    #[test]
    fn manual_lists_every_event_and_member() {
        rao_mint::assert_events_documented("Both programs", super::StoreEvent::iter());
    }
}
