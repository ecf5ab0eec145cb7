// SPDX-License-Identifier: Apache-2.0
//! Tests of the office: its counter, its commands and its calls to other systems.

pub(crate) mod access_control;
pub(crate) mod account_messages;
pub(crate) mod accounts;
pub(crate) mod activation;
pub(crate) mod admin_pages;
pub(crate) mod alerts;
pub(crate) mod anpr;
pub(crate) mod attribution;
mod back_office;
mod back_office_api;
pub(crate) mod counter;
pub(crate) mod counter_recovery;
pub(crate) mod faulty_replies;
mod form_input;
pub(crate) mod issue_command;
pub(crate) mod mail;
mod mail_servers;
pub(crate) mod outcomes;
mod person_file;
pub(crate) mod sielte_migration;
pub(crate) mod sso;
mod sso_failures;
pub(crate) mod sso_interop;
pub(crate) mod sso_validation;
pub(crate) mod third_party_idps;
