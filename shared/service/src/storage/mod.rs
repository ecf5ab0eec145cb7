//! Keeping data: durable, encrypted and on record.

pub mod database;
pub(crate) mod keyring;
pub(crate) mod maintenance;
pub mod rate_limit;
pub mod register;
pub(crate) mod schema;
pub mod store;
