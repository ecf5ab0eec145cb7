// SPDX-License-Identifier: Apache-2.0
//! Implements the operations on a whole installation: backup, restore, key rotation and the move to
//! PostgreSQL.

mod archive;
pub(crate) mod backup;
pub(crate) mod dated_files;
mod encrypted_stream;
pub(crate) mod key_rotation;
pub(crate) mod move_to_postgres;
pub(crate) mod pruning;
pub(crate) mod restore;
pub(crate) mod restore_folder;
pub mod status;
mod write_ahead_log;

pub(crate) use self::archive::Manifest;
