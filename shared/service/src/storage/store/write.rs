use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use anyhow::{Context, Result};
use rao_token::UnixTime;
use serde::Serialize;

use super::{Column, Store};
use crate::clock;
use crate::database::{Sql, Transaction, Value};
use crate::keyring::Keyring;
use crate::register::{self, Checkpoint, Entry, Hash};

/// A transaction that holds the store's one write lock.
///
/// The register's hash chain needs writers to take turns anyway, and so every invariant can be checked and kept by
/// plain reads and writes, on any number of replicas.
pub struct Write<'a> {
    store: &'a Store,
    transaction: Transaction,
    keyring: Arc<Keyring>,
    key_version: i64,
    now: UnixTime,
    seq: i64,
    hash: Hash,
    checkpoint: (i64, UnixTime),
    entries: Vec<[Value; 5]>,
}

impl<'a> Write<'a> {
    pub(super) async fn begin(store: &'a Store) -> Result<Self> {
        let query =
            Sql::new("SELECT key_version, key_proof, moved, seq, hash, checkpoint_seq, checkpoint_at FROM store_head");
        let (transaction, rows) = store.database.begin(query).await?;
        let head = rows.first().context("the store has lost its head row")?;
        Ok(Self {
            store,
            transaction,
            keyring: store.keyring_for(head)?,
            key_version: head.get(0)?,
            now: clock::now(),
            seq: head.get(3)?,
            hash: head.get(4)?,
            checkpoint: (head.get(5)?, head.get(6)?),
            entries: Vec::new(),
        })
    }

    /// The store that is being written.
    pub fn store(&self) -> &'a Store {
        self.store
    }

    /// The time at which the lock was taken.
    pub fn now(&self) -> UnixTime {
        self.now
    }

    /// Encrypts a value for `column` in the row with this key.
    pub fn encrypt(&self, column: Column, row: impl Into<Value>, plaintext: &[u8]) -> Result<Vec<u8>> {
        self.keyring.encrypt(self.key_version, &column.binding(&row.into()), plaintext)
    }

    /// Encrypts a value, as JSON, for `column` in the row with this key.
    pub fn encrypt_json(&self, column: Column, row: impl Into<Value>, value: &impl Serialize) -> Result<Vec<u8>> {
        self.encrypt(column, row, &serde_json::to_vec(value)?)
    }

    /// Adds an entry to the register, as part of this transaction, and returns its number.
    pub fn record(&mut self, entry: Entry) -> Result<i64> {
        let seq = self.seq + 1;
        let person = entry.person().map(|code| self.store.person(code));
        let text = entry.into_text(seq, self.now)?;
        let encrypted = self.encrypt(register::ENTRY, seq, text.as_bytes())?;
        (self.seq, self.hash) = (seq, register::link(&self.hash, &rao_token::sha256(text.as_bytes())));
        self.entries.push([seq.into(), self.now.into(), person.into(), self.hash.into(), encrypted.into()]);
        Ok(seq)
    }

    /// Makes everything durable. Nothing may be acknowledged before this returns.
    pub async fn commit(self) -> Result<()> {
        let (seq, at) = self.checkpoint;
        let is_due = self.seq - seq >= register::CHECKPOINT_ENTRIES || self.now - at >= register::CHECKPOINT_SECONDS;
        self.finish(is_due).await
    }

    /// Commits with a checkpoint over the whole register, due or not.
    pub(crate) async fn commit_sealed(self) -> Result<()> {
        self.finish(true).await
    }

    pub(super) fn key_version(&self) -> i64 {
        self.key_version
    }

    async fn finish(mut self, with_checkpoint: bool) -> Result<()> {
        let mut head_moved = !self.entries.is_empty();
        while !self.entries.is_empty() {
            let rows = self.entries.drain(..self.entries.len().min(500));
            let insert = Sql::new("INSERT INTO register (seq, at, person, hash, entry) VALUES ").rows(rows);
            self.transaction.defer(insert);
        }
        if with_checkpoint
            && self.seq > self.checkpoint.0
            && let Some(keeper) = self.store.seal.get()
        {
            // An act must not fail for want of a checkpoint: a later one covers it.
            match Checkpoint::new(self.store.program.name, self.seq, &self.hash, self.now).seal(keeper) {
                Ok(sealed) => {
                    let insert = Sql::new("INSERT INTO checkpoints VALUES (?, ?, ?)").bind(self.seq).bind(self.now);
                    self.transaction.defer(insert.bind(sealed));
                    (self.checkpoint, head_moved) = ((self.seq, self.now), true);
                }
                Err(error) => tracing::warn!("the register's checkpoint cannot be sealed: {error:#}"),
            }
        }
        if head_moved {
            let update = Sql::new("UPDATE store_head SET seq = ?, hash = ?, checkpoint_seq = ?, checkpoint_at = ?");
            self.transaction
                .defer(update.bind(self.seq).bind(self.hash).bind(self.checkpoint.0).bind(self.checkpoint.1));
        }
        self.transaction.commit().await
    }
}

impl Deref for Write<'_> {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        &self.transaction
    }
}

impl DerefMut for Write<'_> {
    fn deref_mut(&mut self) -> &mut Transaction {
        &mut self.transaction
    }
}

impl Store {
    /// Adds one entry to the register, for an act that writes nothing else.
    pub async fn record(&self, entry: Entry) -> Result<()> {
        let mut write = self.write().await?;
        write.record(entry)?;
        write.commit().await
    }

    /// Leaves the lock to others for as long as a step of a long job held it. SQLite's waiters do not queue.
    pub async fn give_way(&self, step_started: std::time::Instant) {
        tokio::time::sleep(step_started.elapsed().min(std::time::Duration::from_millis(110))).await;
    }
}
