// SPDX-License-Identifier: Apache-2.0
//! Manages the accounts, credentials and sessions of the operators who work at the counter.

mod account_change;
pub(crate) mod accounts;
pub(crate) mod attempt_limits;
pub(crate) mod credentials;
pub(crate) mod enrolment;
mod hashing;
pub(crate) mod link_status;
pub(crate) mod links;
pub(crate) mod login;
mod notices;
pub(crate) mod recovery;
pub(crate) mod secrets;
pub(crate) mod sessions;
pub(crate) mod undeliverable;

pub(crate) use self::account_change::LINK_LIFETIME_SECONDS;
