// SPDX-License-Identifier: Apache-2.0
//! Implements the register's hash chain, which every write transaction extends.
//!
//! `hash(n) = SHA-256(hash(n - 1) ‖ SHA-256(entry n))`. The hash covers the entry's plain text, so
//! keys can be rotated and an auditor needs no key. A checkpoint signs `hash(n)` with the program's
//! seal.

pub(crate) mod checkpoint;
pub(crate) mod entry;
pub(crate) mod events;
pub(crate) mod head;
pub(crate) mod reader;
pub(crate) mod sealing;

use rao_token::sha256;

use super::Column;

pub(crate) type Hash = [u8; 32];

pub(crate) fn next_hash(previous: &Hash, digest: &Hash) -> Hash {
    sha256([*previous, *digest].as_flattened())
}

pub(crate) const ENTRY_COLUMN: Column = Column("register", "entry");
pub(crate) const GENESIS: Hash = [0; 32];
pub(crate) const CHECKPOINT_INTERVAL_ENTRIES: i64 = 500;
pub(crate) const CHECKPOINT_INTERVAL_SECONDS: u64 = 60;
