// SPDX-License-Identifier: Apache-2.0
//! Defines the labels that are inputs to stored hashes. They are stored data: never change one.

/// The blind index of a fiscal code.
pub(crate) const PERSON: &str = "person";
/// The keyed hash that authenticates the `store_head` row.
pub(crate) const HEAD_PROOF: &str = "head";
/// The keyed hash that authenticates a row of `checkpoints`.
pub(crate) const CHECKPOINT_PROOF: &str = "checkpoint";
/// The prefix of the hash that identifies a key in `key_proofs`.
pub(crate) const KEYRING_PROOF: &[u8] = b"keyring proof";
/// The blind index of a form that a browser sent.
pub(crate) const SUBMISSION: &str = "submission";
/// The rate limit on the forms that are remembered.
pub(crate) const SUBMISSIONS: &str = "remembered forms";
/// The keyed hash in the names of an installation's backups and checkpoints.
pub(crate) const FILE_TAG: &str = "file tag";
