// SPDX-License-Identifier: Apache-2.0
//! Builds register entries from typed events.

use anyhow::Result;
use rao_token::{FiscalCode, UnixTime, random_bytes};
use serde::Serialize;
use serde_json::{Map, Value};

/// An enum of register events.
///
/// It must serialise as `{"kind": "…", "details": {…}}`, which
/// `#[serde(tag = "kind", content = "details")]` does for variants with named fields.
pub trait Event: Serialize + Sized {
    /// Returns the entry that records this event. Members that are `None` are left out.
    fn entry(self) -> Entry {
        let mut event = serde_json::to_value(self).expect("an event is plain data");
        let mut entry =
            Entry::without_details(event["kind"].as_str().expect("an event has a kind"));
        if let Value::Object(details) = event["details"].take() {
            details
                .into_iter()
                .for_each(|(name, value)| entry.add_detail(name, value));
        }
        entry
    }

    /// Returns the entry that records this event as being about `person`.
    fn about(self, person: &FiscalCode) -> Entry {
        self.entry().about(person)
    }
}

/// An event that is ready to be recorded.
#[derive(Debug, Clone)]
pub struct Entry {
    kind: String,
    person: Option<FiscalCode>,
    details: Map<String, Value>,
}

impl Entry {
    /// Names the person concerned. The entry can then be found by that person's fiscal code.
    pub fn about(self, person: &FiscalCode) -> Self {
        Self {
            person: Some(person.clone()),
            ..self
        }
    }

    pub(crate) fn without_details(kind: &str) -> Self {
        Self {
            kind: kind.to_owned(),
            person: None,
            details: Map::new(),
        }
    }

    /// Adds a member to the details, unless its value is null.
    pub(crate) fn add_detail(&mut self, name: String, value: Value) {
        if !value.is_null() {
            self.details.insert(name, value);
        }
    }

    pub(crate) fn kind(&self) -> &str {
        &self.kind
    }

    pub(crate) fn person(&self) -> Option<&FiscalCode> {
        self.person.as_ref()
    }

    /// Returns the JSON text that is hashed and stored.
    ///
    /// An export shows the digests of other people's entries. The random salt stops a reader from
    /// confirming a guess at their content.
    pub(crate) fn into_text(self, seq: i64, at: UnixTime, after_checkpoint: i64) -> Result<String> {
        #[derive(Serialize)]
        #[serde(rename_all = "camelCase")]
        struct StoredEntry {
            seq: i64,
            at: UnixTime,
            kind: String,
            #[serde(skip_serializing_if = "Option::is_none")]
            fiscal_number: Option<FiscalCode>,
            details: Map<String, Value>,
            after_checkpoint: i64,
            salt: String,
        }
        Ok(serde_json::to_string(&StoredEntry {
            seq,
            at,
            kind: self.kind,
            fiscal_number: self.person,
            details: self.details,
            after_checkpoint,
            salt: hex::encode(random_bytes::<16>()),
        })?)
    }
}
