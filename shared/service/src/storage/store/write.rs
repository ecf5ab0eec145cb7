// SPDX-License-Identifier: Apache-2.0
//! Implements the write transaction, which encrypts values and appends to the register.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use anyhow::{Result, ensure};
use rao_token::UnixTime;
use serde::Serialize;

use super::chain::checkpoint::Checkpoint;
use super::chain::entry::{Entry, Event};
use super::chain::events::StoreEvent;
use super::chain::head::Head;
use super::{Column, Executor, Store, chain};
use crate::basics::clock;
use crate::storage::database::{NamedRow, Sql, Transaction, Value};
use crate::storage::keyring::Keyring;

/// A transaction that holds the store's one write lock.
///
/// The register's hash chain already requires writes to be serialised. As a result, plain reads and
/// writes can check and keep every invariant, on any number of replicas.
pub struct WriteTransaction<'a> {
    store: &'a Store,
    transaction: Transaction,
    keyring: Arc<Keyring>,
    now: UnixTime,
    head: Head,
    is_head_authentic: bool,
    pending_entries: Vec<[Value; 5]>,
}

impl<'a> WriteTransaction<'a> {
    pub(crate) async fn begin(store: &'a Store) -> Result<Self> {
        let (transaction, rows) = store.database.begin_locking(Head::select().brief()).await?;
        let head = Head::from_rows(&rows)?;
        let mut write = Self {
            store,
            transaction,
            keyring: store.keyring_for_head(&head)?,
            now: clock::now(),
            head: head.clone(),
            is_head_authentic: false,
            pending_entries: Vec::new(),
        };
        write.is_head_authentic = head.is_authentic(&mut write).await?;
        // A database restored from before a rotation names a key that has since been retired.
        let first_in_use = write.keyring.first_unretired_version();
        if head.key_version < first_in_use {
            write.activate_key(first_in_use)?;
        }
        Ok(write)
    }

    /// Returns the store that is being written.
    pub fn store(&self) -> &'a Store {
        self.store
    }

    /// Returns the time at which the lock was taken.
    pub fn now(&self) -> UnixTime {
        self.now
    }

    /// Makes every time in `column` that was written under a clock that was ahead end `lifetime_seconds`
    /// from now. Call it only if the time is confirmed, because a slow clock would shorten every row.
    ///
    /// A time that is at most `slack_seconds` too late is kept. CRLs confirm the time only to about a day,
    /// so use that much for a row whose loss costs work.
    pub fn clamp_times(
        &mut self,
        Column(table, column): Column,
        lifetime_seconds: i64,
        slack_seconds: i64,
    ) {
        let update = Sql::new("UPDATE ")
            .push(table)
            .push(" SET ")
            .push(column)
            .push(" = ? WHERE ")
            .push(column)
            .push(" > ?");
        let latest = clock::latest_end(self.now, lifetime_seconds + slack_seconds);
        let update = update.bind(self.now + lifetime_seconds).bind(latest);
        self.defer(update);
    }

    /// Encrypts a value for `column` in the row whose primary key is `row`. Fails only if the
    /// cipher does.
    pub fn encrypt(
        &self,
        column: Column,
        row: impl Into<Value>,
        plaintext: &[u8],
    ) -> Result<Vec<u8>> {
        self.keyring.encrypt(
            self.head.key_version,
            &column.associated_data(&row.into()),
            plaintext,
        )
    }

    /// Serialises a value as JSON, and encrypts it like [`Self::encrypt`]. Fails if either step
    /// does.
    pub fn encrypt_json(
        &self,
        column: Column,
        row: impl Into<Value>,
        value: &impl Serialize,
    ) -> Result<Vec<u8>> {
        self.encrypt(column, row, &serde_json::to_vec(value)?)
    }

    /// Adds an entry to the register as part of this transaction, and returns its number. Fails if
    /// the entry cannot be serialised or encrypted.
    pub fn record(&mut self, entry: Entry) -> Result<i64> {
        let seq = self.head.seq + 1;
        let person = entry.person().map(|code| self.store.person(code));
        let text = entry.into_text(seq, self.now, self.head.checkpoint_seq)?;
        let encrypted = self.encrypt(chain::ENTRY_COLUMN, seq, text.as_bytes())?;
        self.head.seq = seq;
        self.head.hash = chain::next_hash(&self.head.hash, &rao_token::sha256(text.as_bytes()));
        self.pending_entries.push([
            seq.into(),
            self.now.into(),
            person.into(),
            self.head.hash.into(),
            encrypted.into(),
        ]);
        Ok(seq)
    }

    /// Commits durably. Fails on a database error. Nothing may be acknowledged before this succeeds.
    ///
    /// If a checkpoint is due, it is made after the write lock has been released.
    pub async fn commit(self) -> Result<()> {
        let (store, now) = (self.store, self.now);
        let head = self.finish().await?;
        store.checkpoint_after_commit(head, now).await;
        Ok(())
    }

    /// Commits, and then makes a checkpoint over the whole register, even if none is due. If the
    /// checkpoint cannot be made, this still succeeds and `Store::checkpoint_failure` gives the reason.
    pub(crate) async fn commit_with_checkpoint(self) -> Result<()> {
        let store = self.store;
        store.make_checkpoint(self.finish().await?).await;
        Ok(())
    }

    /// Stores a checkpoint that was signed outside the lock. This is a compare-and-swap: it returns
    /// false if another checkpoint was stored meanwhile. Fails if the signed entries have changed.
    pub(super) async fn commit_checkpoint(
        mut self,
        checkpoint: &Checkpoint,
        text: String,
    ) -> Result<bool> {
        if checkpoint.previous != Some(self.head.checkpoint_seq) {
            return Ok(false);
        }
        let entry = Sql::new("SELECT 1 FROM register WHERE seq = ? AND hash = ?");
        let entry = entry.bind(checkpoint.seq).bind(checkpoint.hash());
        ensure!(
            self.is_head_authentic && self.transaction.fetch_optional(entry).await?.is_some(),
            "the register was altered while the checkpoint was signed"
        );
        self.head.checkpoint_seq = checkpoint.seq;
        self.head.checkpoint_at = checkpoint.iat;
        self.transaction
            .defer(checkpoint.insert_statement(self.store, text));
        self.transaction.defer(self.head.update(self.store, true));
        self.finish().await.map(|_| true)
    }

    pub(crate) fn key_version(&self) -> i64 {
        self.head.key_version
    }

    /// Switches to key `version`, which the keyring file must hold, and records the rotation. The
    /// rotation is marked as unfinished until all data has been re-encrypted.
    pub(crate) fn activate_key(&mut self, version: i64) -> Result<()> {
        self.keyring = self.store.keyring_with_version(version)?;
        self.head.key_version = version;
        self.head.key_proof = self.keyring.proof(version).unwrap_or_default();
        let insert = Sql::new(
            "INSERT INTO key_proofs (version, proof) VALUES (?, ?) ON CONFLICT DO NOTHING",
        );
        self.transaction
            .defer(insert.bind(version).bind(self.head.key_proof));
        let unfinished = Sql::new(
            "INSERT INTO unfinished_rotations (key_version) VALUES (?) ON CONFLICT DO NOTHING",
        );
        self.transaction.defer(unfinished.bind(version));
        self.record(StoreEvent::KeyRotated { key: version }.entry())
            .map(drop)
    }

    /// Commits, and returns the head as it was committed.
    async fn finish(mut self) -> Result<Head> {
        self.flush_entries();
        self.transaction.commit().await.map(|()| self.head)
    }

    fn flush_entries(&mut self) {
        if self.pending_entries.is_empty() {
            return;
        }
        while !self.pending_entries.is_empty() {
            let rows = self
                .pending_entries
                .drain(..self.pending_entries.len().min(500));
            let insert =
                Sql::new("INSERT INTO register (seq, at, person, hash, entry) VALUES ").rows(rows);
            self.transaction.defer(insert);
        }
        self.transaction
            .defer(self.head.update(self.store, self.is_head_authentic));
    }
}

impl Executor for WriteTransaction<'_> {
    fn store(&self) -> &Store {
        self.store
    }

    async fn fetch_all(&mut self, sql: Sql) -> Result<Vec<NamedRow>> {
        self.transaction.fetch_all(sql).await
    }
}

impl Deref for WriteTransaction<'_> {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        &self.transaction
    }
}

impl DerefMut for WriteTransaction<'_> {
    fn deref_mut(&mut self) -> &mut Transaction {
        &mut self.transaction
    }
}

impl Store {
    /// Records one entry in its own transaction, for an action that writes nothing else. Fails when
    /// [`Self::write`] or the commit does.
    pub async fn record(&self, entry: Entry) -> Result<()> {
        let mut write = self.write().await?;
        write.record(entry)?;
        write.commit().await
    }

    /// Sleeps between the steps of a long job, so that other writers can take the lock: SQLite does
    /// not queue them. The pause is as long as the step took, up to 110 ms.
    pub async fn yield_write_lock(&self, step_started: std::time::Instant) {
        tokio::time::sleep(
            step_started
                .elapsed()
                .min(std::time::Duration::from_millis(110)),
        )
        .await;
    }
}
