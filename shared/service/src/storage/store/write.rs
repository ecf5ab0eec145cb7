//! The write transaction: it holds the write lock, encrypts values and appends to the register.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, PoisonError};

use anyhow::Result;
use rao_token::UnixTime;
use serde::Serialize;

use super::chain::checkpoint::Checkpoint;
use super::chain::entry::{Entry, Event};
use super::chain::events::StoreEvent;
use super::chain::head::{ALTERED, Head};
use super::chain::sealing::{self, SealingError, Unsealed};
use super::chain::walk::RegisterError;
use super::{Column, Executor, Store, chain};
use crate::basics::clock;
use crate::seals::seal::SealKeeper;
use crate::storage::database::{NamedRow, Sql, Transaction, Value};
use crate::storage::keyring::Keyring;

/// A transaction that holds the store's one write lock.
///
/// The register's hash chain needs writers to take turns anyway, and so every invariant can be checked and kept by
/// plain reads and writes, on any number of replicas.
pub struct WriteTransaction<'a> {
    store: &'a Store,
    transaction: Transaction,
    keyring: Arc<Keyring>,
    now: UnixTime,
    head: Head,
    is_head_authentic: bool,
    entries: Vec<[Value; 5]>,
}

impl<'a> WriteTransaction<'a> {
    pub(crate) async fn begin(store: &'a Store) -> Result<Self> {
        let (transaction, rows) = store.database.begin_locking(Head::select().brief()).await?;
        let head = Head::read(&rows)?;
        let mut write = Self {
            store,
            transaction,
            keyring: store.keyring_for(&head)?,
            now: clock::now(),
            head: head.clone(),
            is_head_authentic: false,
            entries: Vec::new(),
        };
        write.is_head_authentic = head.is_authentic(&mut write).await?;
        // A database that was put back from before a rotation names a key that has been retired since.
        let first_in_use = write.keyring.first_in_use();
        if head.key_version < first_in_use {
            write.activate_key(first_in_use)?;
        }
        Ok(write)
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
    pub fn encrypt(
        &self,
        column: Column,
        row: impl Into<Value>,
        plaintext: &[u8],
    ) -> Result<Vec<u8>> {
        self.keyring.encrypt(
            self.head.key_version,
            &column.binding(&row.into()),
            plaintext,
        )
    }

    /// Encrypts a value, as JSON, for `column` in the row with this key.
    pub fn encrypt_json(
        &self,
        column: Column,
        row: impl Into<Value>,
        value: &impl Serialize,
    ) -> Result<Vec<u8>> {
        self.encrypt(column, row, &serde_json::to_vec(value)?)
    }

    /// Adds an entry to the register, as part of this transaction, and returns its number.
    pub fn record(&mut self, entry: Entry) -> Result<i64> {
        let seq = self.head.seq + 1;
        let person = entry.person().map(|code| self.store.person(code));
        let text = entry.into_text(seq, self.now, self.head.checkpoint_seq)?;
        let encrypted = self.encrypt(chain::ENTRY, seq, text.as_bytes())?;
        self.head.seq = seq;
        self.head.hash = chain::link(&self.head.hash, &rao_token::sha256(text.as_bytes()));
        self.entries.push([
            seq.into(),
            self.now.into(),
            person.into(),
            self.head.hash.into(),
            encrypted.into(),
        ]);
        Ok(seq)
    }

    /// Makes everything durable. Nothing may be acknowledged before this returns.
    pub async fn commit(self) -> Result<()> {
        let is_due = self.head.seq.saturating_sub(self.head.checkpoint_seq)
            >= chain::CHECKPOINT_ENTRIES
            || self.now.abs_diff(self.head.checkpoint_at) >= chain::CHECKPOINT_SECONDS;
        let was_just_refused = || {
            self.store
                .unsealed()
                .is_some_and(|last| self.now.abs_diff(last.at) < chain::CHECKPOINT_SECONDS)
        };
        let with_checkpoint = is_due && !was_just_refused();
        self.finish(with_checkpoint).await
    }

    /// Commits with a checkpoint over the whole register, due or not. [`Store::unsealed`] tells if there is none.
    pub(crate) async fn commit_sealed(self) -> Result<()> {
        self.finish(true).await
    }

    /// Demands a head that the next checkpoint could seal.
    pub(crate) async fn check_head(&mut self) -> Result<(), RegisterError> {
        self.store_entries();
        let head = self.head.clone();
        sealing::check_follows(&mut *self, &head).await?;
        if self.is_head_authentic {
            Ok(())
        } else {
            Err(RegisterError::Finding(ALTERED.to_owned()))
        }
    }

    pub(crate) fn key_version(&self) -> i64 {
        self.head.key_version
    }

    /// Encrypts from here on with a key that the keyring's file holds.
    pub(crate) fn activate_key(&mut self, version: i64) -> Result<()> {
        self.keyring = self.store.keyring_with(version)?;
        self.head.key_version = version;
        self.head.key_proof = self.keyring.proof(version).unwrap_or_default();
        let insert = Sql::new(
            "INSERT INTO key_proofs (version, proof) VALUES (?, ?) ON CONFLICT DO NOTHING",
        );
        self.transaction
            .defer(insert.bind(version).bind(self.head.key_proof));
        self.record(StoreEvent::KeyRotated { key: version }.entry())
            .map(drop)
    }

    async fn finish(mut self, with_checkpoint: bool) -> Result<()> {
        self.store_entries();
        if with_checkpoint && self.head.seq != self.head.checkpoint_seq {
            // Rarely reached, and large.
            Box::pin(self.make_checkpoint()).await?;
        }
        self.transaction.commit().await
    }

    fn store_entries(&mut self) {
        if self.entries.is_empty() {
            return;
        }
        while !self.entries.is_empty() {
            let rows = self.entries.drain(..self.entries.len().min(500));
            let insert =
                Sql::new("INSERT INTO register (seq, at, person, hash, entry) VALUES ").rows(rows);
            self.transaction.defer(insert);
        }
        self.transaction
            .defer(self.head.update(self.store, self.is_head_authentic));
    }

    /// An act must not fail for want of a checkpoint: a later one covers it.
    async fn make_checkpoint(&mut self) -> Result<()> {
        let store = self.store;
        let Some(keeper) = store.seal.get() else {
            return Ok(());
        };
        let unsealed = match self.seal_head(keeper).await {
            Ok(insert) => {
                self.head.checkpoint_seq = self.head.seq;
                self.head.checkpoint_at = self.now;
                self.transaction.defer(insert);
                self.transaction.defer(self.head.update(store, true));
                None
            }
            Err(SealingError::Refused(reason)) => {
                tracing::error!("no checkpoint was made: {reason}");
                Some(Unsealed {
                    at: self.now,
                    reason,
                })
            }
            Err(SealingError::Failed(error)) => return Err(error),
        };
        *store
            .unsealed
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = unsealed;
        Ok(())
    }

    /// Signs a checkpoint over the current head, and returns the statement that stores it.
    async fn seal_head(&mut self, keeper: &SealKeeper) -> Result<Sql, SealingError> {
        let unusable = |error: anyhow::Error| {
            SealingError::Refused(format!("the seal cannot make a checkpoint: {error:#}"))
        };
        let seal = keeper.current();
        let checkpoint = Checkpoint::new(
            self.store.program.name,
            self.head.seq,
            &self.head.hash,
            self.now,
        );
        checkpoint
            .check_sealer(seal.chain(), keeper.trust())
            .map_err(unusable)?;
        self.check_head().await?;
        checkpoint.insert(self.store, &seal).map_err(unusable)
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
    /// Adds one entry to the register, for an act that writes nothing else.
    pub async fn record(&self, entry: Entry) -> Result<()> {
        let mut write = self.write().await?;
        write.record(entry)?;
        write.commit().await
    }

    /// Leaves the lock to others for as long as a step of a long job held it. SQLite's waiters do not queue.
    pub async fn yield_write_lock(&self, step_started: std::time::Instant) {
        tokio::time::sleep(
            step_started
                .elapsed()
                .min(std::time::Duration::from_millis(110)),
        )
        .await;
    }

    /// Why this process's last checkpoint was not made, if it was not.
    pub(crate) fn unsealed(&self) -> Option<Unsealed> {
        self.unsealed
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}
