// SPDX-License-Identifier: Apache-2.0
//! Stores data durably and encrypted, and records actions in the register.

pub mod database;
pub(crate) mod keyring;
pub(crate) mod maintenance;
pub mod rate_limit;
pub mod register;
pub(crate) mod schema;
pub mod store;
pub mod submissions;
