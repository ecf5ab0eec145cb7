//! Implements the operations that work on all stored data at once, such as backups.

pub(crate) mod backup;
pub(crate) mod key_rotation;
