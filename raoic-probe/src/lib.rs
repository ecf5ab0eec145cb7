// SPDX-License-Identifier: Apache-2.0
//! Tests an identity provider (IdP) against AgID's "Token R.A.O. pubblico", version 1.4. `§n` is a section
//! of that document.
//!
//! The probe shares the project's code for making tokens and certificates. It uses none of the project's
//! checks, so each expected result comes from the specification. Its interface is the command line.

mod cases;
mod cli;
mod expectation;
mod files;
mod pki;
mod reply;
mod reply_rules;
mod report;
mod run;
mod specimen;
mod transport;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the program. The first argument is the program's own name.
pub fn main(arguments: Vec<OsString>) -> ExitCode {
    rao_service::cli::main(arguments, cli::run)
}
