//! Operations on all stored data at once: backup, restore, migration and key rotation.

pub(crate) mod backup;
pub(crate) mod key_rotation;
