// SPDX-License-Identifier: Apache-2.0
//! The pages that only administrators can open.

pub(crate) mod account_actions;
pub(crate) mod accounts;
pub(crate) mod dashboard;
pub(crate) mod evidence;
pub(crate) mod person;
pub(crate) mod register;
pub(crate) mod settings;
pub(crate) mod statistics;
