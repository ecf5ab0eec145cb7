// SPDX-License-Identifier: Apache-2.0
//! The use cases. Each one owns its transaction and returns what it did.

pub(crate) mod access_log;
pub(crate) mod anpr;
pub(crate) mod evidence;
pub(crate) mod expiry;
pub(crate) mod issuing;
pub(crate) mod mail;
pub(crate) mod monitoring;
pub(crate) mod office;
pub(crate) mod operators;
pub(crate) mod pdf;
pub(crate) mod person_file;
pub(crate) mod places;
pub(crate) mod raoic;
pub(crate) mod receipt;
pub(crate) mod requests;
pub(crate) mod restore;
pub(crate) mod sielte_import;
pub(crate) mod sso;
pub(crate) mod upgrade;
