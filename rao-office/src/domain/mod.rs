// SPDX-License-Identifier: Apache-2.0
//! The domain types and state machines of requests and accounts, without I/O.
//!
//! A request has three state machines that run side by side: one for the delivery of its token, one
//! for its receipt and one for its email.

pub(crate) mod account;
pub(crate) mod catalogue;
pub(crate) mod delivery;
pub(crate) mod document;
pub(crate) mod events;
pub(crate) mod exposure;
pub(crate) mod intake;
pub(crate) mod labels;
pub(crate) mod mail;
pub(crate) mod mail_outcome;
pub(crate) mod message;
pub(crate) mod operator;
pub(crate) mod paper_half;
pub(crate) mod receipt;
pub(crate) mod recent_views;
pub(crate) mod report;
pub(crate) mod request;
pub(crate) mod search_key;
pub(crate) mod session;
