//! The people who work at the counter: their accounts, their secrets and their sessions.

pub(crate) mod accounts;
pub(crate) mod credentials;
mod hashing;
pub(crate) mod secrets;
pub(crate) mod sessions;
