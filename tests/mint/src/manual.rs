// SPDX-License-Identifier: Apache-2.0
//! Compares the register events in the code with the tables in `docs/register.md`.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

/// The member names of each kind of event.
type Members = BTreeMap<String, BTreeSet<String>>;

/// Panics unless the table under `## {section}` lists exactly the kinds and members of `events`.
///
/// In a row, the first cell holds the kind and the last cell holds the members, all in backticks.
pub fn assert_events_documented(section: &str, events: impl Iterator<Item = impl Serialize>) {
    let in_code: Members = events
        .map(|event| {
            let event = serde_json::to_value(event).expect("an event is plain data");
            let kind = event["kind"].as_str().expect("an event has a kind");
            let details = event["details"].as_object().expect("an event has details");
            (kind.to_owned(), details.keys().cloned().collect())
        })
        .collect();
    assert_eq!(
        documented(section),
        in_code,
        "docs/register.md (left) differs from the code (right)"
    );
}

fn documented(section: &str) -> Members {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/register.md");
    let manual = std::fs::read_to_string(path).expect("docs/register.md exists");
    let heading = format!("## {section}");
    let lines = manual.lines().skip_while(|line| *line != heading).skip(1);
    let rows = lines
        .take_while(|line| !line.starts_with("## "))
        .filter(|line| line.starts_with("| `"));
    rows.map(|row| {
        let cells: Vec<_> = row.trim_matches('|').split('|').collect();
        let members = cells[cells.len() - 1].split('`').skip(1).step_by(2);
        (
            cells[0].trim_matches([' ', '`']).to_owned(),
            members.map(str::to_owned).collect(),
        )
    })
    .collect()
}
