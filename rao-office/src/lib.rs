// SPDX-License-Identifier: Apache-2.0
//! Implements the public office's side of SPID R.A.O. pubblico: identifying a citizen, sealing
//! their token and delivering it.
//!
//! The supported interface is the command line, the settings and the web pages, as the manual
//! describes them.

// The layers, from the top. A file imports only from its own layer and those below.
mod serve;

// Handlers.
mod api;
mod cli;
#[doc(hidden)]
pub mod test_support;
#[cfg(test)]
mod tests;
mod web;

// Use cases.
mod services;

// SQL.
mod db;

// Types and rules that do no I/O.
mod domain;
mod settings;

mod compat;

use std::ffi::OsString;
use std::process::ExitCode;

#[doc(hidden)]
pub use self::compat::probes;

/// Runs the program and returns its exit code. The first argument is the program's name.
pub fn main(arguments: Vec<OsString>) -> ExitCode {
    rao_service::cli::main(arguments, async |arguments| {
        cli::run(arguments, serve::run).await
    })
}
