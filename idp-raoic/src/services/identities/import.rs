// SPDX-License-Identifier: Apache-2.0
//! Bulk import of the people who already hold an identity.

use std::io::Read;
use std::time::Instant;

use anyhow::Result;
use rao_service::register::{Entry, Event};
use rao_service::store::{BlindIndex, Store};
use serde::Serialize;

use super::issuing::spend_tokens_of_imported;
use super::list::{CodeList, LineContent, ListLine};
use crate::db::{identities, tokens};
use crate::domain::events::IdpEvent;

/// The counts and line numbers of an import.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ImportSummary {
    pub(crate) read: u64,
    pub(crate) added: u64,
    pub(crate) bad: u64,
    /// The numbers of the first 1000 bad lines. Standard error lists all of them.
    pub(crate) bad_lines: Vec<u64>,
    /// The lines above the codes that were taken as titles or as the header.
    pub(crate) headings: Vec<u64>,
}

/// Loads every good line. It is idempotent: to fix an interrupted or partly bad import, run it
/// again.
pub(crate) async fn import(
    store: &Store,
    list: CodeList<impl Read>,
    mut report: impl FnMut(String),
) -> Result<ImportSummary> {
    let mut import = ImportSummary::default();
    let mut persons = Vec::new();
    for line in list {
        match line? {
            ListLine {
                number,
                content: LineContent::Code(code),
            } => {
                if !code.has_valid_check_letter() {
                    report(format!(
                        "line {number}: loaded, but its last letter does not match the rest: is \
                         it mistyped?"
                    ));
                }
                persons.push(store.person(&code));
            }
            ListLine {
                number,
                content: LineContent::Heading,
            } => {
                report(format!("line {number}: taken as a heading"));
                import.headings.push(number);
            }
            ListLine {
                number,
                content: LineContent::Bad,
            } => {
                report(format!(
                    "line {number}: not a fiscal code, or more than one"
                ));
                import.bad += 1;
                import
                    .bad_lines
                    .extend((import.bad <= 1000).then_some(number));
            }
        }
        if persons.len() == SORT_BATCH_SIZE {
            import.insert(store, &mut persons).await?;
            report(format!("{} codes loaded so far", import.read));
        }
    }
    import.insert(store, &mut persons).await?;
    spend_tokens_of_holders(store).await?;
    store.record(import.entry()).await?;
    store.database().truncate_wal().await?;
    Ok(import)
}

impl ImportSummary {
    /// Inserts the people in key order, so that each database page is written once for many rows.
    async fn insert(&mut self, store: &Store, persons: &mut Vec<BlindIndex>) -> Result<()> {
        persons.sort_unstable();
        for step in persons.chunks(10_000) {
            let started = Instant::now();
            let mut write = store.write().await?;
            self.added += identities::insert(&mut write, step).await?;
            write.commit().await?;
            store.yield_write_lock(started).await;
        }
        self.read += persons.len() as u64;
        persons.clear();
        Ok(())
    }

    fn entry(&self) -> Entry {
        IdpEvent::IdentitiesImported {
            read: self.read,
            added: self.added,
            bad_lines: self.bad,
        }
        .entry()
    }
}

/// Spends the tokens of imported people, as issuing an identity does for one person.
///
/// Only the search for those people gets slower as the database grows, and it runs outside the
/// write lock.
async fn spend_tokens_of_holders(store: &Store) -> Result<()> {
    let mut after = BlindIndex::default();
    loop {
        let persons = tokens::unspent_holders_after(store, after).await?;
        let Some(&last) = persons.last() else {
            return Ok(());
        };
        let started = Instant::now();
        let mut write = store.write().await?;
        for person in persons {
            spend_tokens_of_imported(&mut write, person).await?;
        }
        write.commit().await?;
        store.yield_write_lock(started).await;
        after = last;
    }
}

/// The number of hashes that are sorted together. They take 16 MB of memory.
const SORT_BATCH_SIZE: usize = 1_000_000;
