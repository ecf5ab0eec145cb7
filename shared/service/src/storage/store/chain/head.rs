//! The one row that every write locks: where the register ends, and which key is in use.

use anyhow::{Context, Result};
use rao_token::UnixTime;

use super::walk::heading_at;
use crate::storage::database::{Row, Sql};
use crate::storage::register::Hash;
use crate::storage::store::{Lookup, Reader, Store};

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
            "SELECT seq, hash, checkpoint_seq, checkpoint_at, key_version, key_proof, is_moved, proof FROM store_head",
        )
    }

    pub(crate) fn read(rows: &[Row]) -> Result<Self> {
        let read = |row: &Row| {
            anyhow::Ok(Self {
                seq: row.get(0)?,
                hash: row.get(1)?,
                checkpoint_seq: row.get(2)?,
                checkpoint_at: row.get(3)?,
                key_version: row.get(4)?,
                key_proof: row.get(5)?,
                is_moved: row.get::<i64>(6)? != 0,
                proof: row.get::<Option<&[u8]>>(7)?.map(Vec::from),
            })
        };
        read(rows.first().context("the store has lost its head row")?)
            .context("the store's head row is damaged")
    }

    /// Whether the holder of the keyring wrote it. One from 0.1.0 has no proof, and neither has its last entry's format.
    pub(crate) async fn is_authentic(&self, mut reader: impl Reader) -> Result<bool> {
        Ok(match &self.proof {
            Some(proof) => *proof == self.expected_proof(reader.store()),
            None if self.seq == 0 => true,
            None => heading_at(&mut reader, self.seq)
                .await?
                .is_some_and(|last| last.is_of_first_format()),
        })
    }

    /// A head that was altered keeps its old proof, so that writing on does not make it good.
    pub(crate) fn update(&self, store: &Store, is_authentic: bool) -> Sql {
        let proof = if is_authentic {
            self.expected_proof(store).to_vec()
        } else {
            self.proof.clone().unwrap_or_default()
        };
        Sql::new("UPDATE store_head SET seq = ?, hash = ?, checkpoint_seq = ?, checkpoint_at = ?, key_version = ?, key_proof = ?, proof = ?")
            .bind(self.seq)
            .bind(self.hash)
            .bind(self.checkpoint_seq)
            .bind(self.checkpoint_at)
            .bind(self.key_version)
            .bind(self.key_proof)
            .bind(proof)
    }

    fn expected_proof(&self, store: &Store) -> Lookup {
        let numbers = [
            self.seq,
            self.checkpoint_seq,
            self.checkpoint_at,
            self.key_version,
        ]
        .map(i64::to_be_bytes);
        store.lookup("head", [numbers.as_flattened(), &self.hash].concat())
    }
}

pub(crate) const ALTERED: &str = "the register's head was altered";
