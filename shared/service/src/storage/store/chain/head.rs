// SPDX-License-Identifier: Apache-2.0
//! Reads and updates the `store_head` row, which every write locks.
//!
//! The row records where the register ends and which encryption key is active.

use anyhow::{Context, Result};
use rao_token::UnixTime;

use super::Hash;
use super::reader::read_header;
use crate::basics::labels;
use crate::storage::database::{NamedRow, Sql};
use crate::storage::store::{BlindIndex, Executor, Store};

#[derive(Debug, Clone)]
pub(crate) struct Head {
    pub(crate) seq: i64,
    pub(crate) hash: Hash,
    pub(crate) checkpoint_seq: i64,
    pub(crate) checkpoint_at: UnixTime,
    pub(crate) key_version: i64,
    pub(crate) key_proof: [u8; 32],
    pub(crate) is_moved: bool,
    proof: Option<Vec<u8>>,
}

impl Head {
    pub(crate) fn select() -> Sql {
        Sql::new(
            "SELECT seq, hash, checkpoint_seq, checkpoint_at, key_version, key_proof, \
             is_moved, proof FROM store_head",
        )
    }

    /// Reads the head without taking the write lock.
    pub(crate) async fn read(store: &Store) -> Result<Self> {
        Self::from_rows(&store.database().fetch_all(Self::select()).await?)
    }

    pub(crate) fn from_rows(rows: &[NamedRow]) -> Result<Self> {
        let read = |row: &NamedRow| {
            anyhow::Ok(Self {
                seq: row.get("seq")?,
                hash: row.get("hash")?,
                checkpoint_seq: row.get("checkpoint_seq")?,
                checkpoint_at: row.get("checkpoint_at")?,
                key_version: row.get("key_version")?,
                key_proof: row.get("key_proof")?,
                is_moved: row.get::<i64>("is_moved")? != 0,
                proof: row.get::<Option<&[u8]>>("proof")?.map(Vec::from),
            })
        };
        read(rows.first().context("the store has lost its head row")?)
            .context("the store's head row is damaged")
    }

    pub(crate) fn has_unsealed_entries(&self) -> bool {
        self.seq != self.checkpoint_seq
    }

    /// Returns true if the row was written by a holder of the keyring.
    ///
    /// Version 0.1.0 wrote no proof. A row without one is accepted only if the register is empty,
    /// or its last entry has the format of 0.1.0.
    pub(crate) async fn is_authentic(&self, mut executor: impl Executor) -> Result<bool> {
        Ok(match &self.proof {
            Some(proof) => *proof == self.expected_proof(executor.store()),
            None if self.seq == 0 => true,
            None => read_header(&mut executor, self.seq)
                .await?
                .is_some_and(|last| last.is_legacy_format()),
        })
    }

    /// Renews the proof, and returns the SQL statement that stores the head. A head that was
    /// tampered with keeps its old proof, so that later writes do not make it authentic.
    pub(crate) fn update(&mut self, store: &Store, is_authentic: bool) -> Sql {
        let proof = if is_authentic {
            self.expected_proof(store).to_vec()
        } else {
            self.proof.clone().unwrap_or_default()
        };
        self.proof = Some(proof.clone());
        Sql::new(
            "UPDATE store_head SET seq = ?, hash = ?, checkpoint_seq = ?, checkpoint_at = ?,
             key_version = ?, key_proof = ?, proof = ?",
        )
        .bind(self.seq)
        .bind(self.hash)
        .bind(self.checkpoint_seq)
        .bind(self.checkpoint_at)
        .bind(self.key_version)
        .bind(self.key_proof)
        .bind(proof)
    }

    fn expected_proof(&self, store: &Store) -> BlindIndex {
        let numbers = [
            self.seq,
            self.checkpoint_seq,
            self.checkpoint_at,
            self.key_version,
        ]
        .map(i64::to_be_bytes);
        store.blind_index(
            labels::HEAD_PROOF,
            [numbers.as_flattened(), &self.hash].concat(),
        )
    }
}

pub(crate) const HEAD_ALTERED_MESSAGE: &str = "the register's head was altered";
