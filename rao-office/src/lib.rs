//! Implements the public office's side of SPID R.A.O. pubblico: identifying a citizen, sealing
//! their token and delivering it.
//!
//! The supported interface is the command line, the settings and the web pages, as the manual
//! describes them.

// The modules form five layers, listed from the top. A file imports only from its own layer and
// those below.
mod serve;

// Handlers.
mod commands;
mod counter;
mod metrics;
#[doc(hidden)]
pub mod probes;

// Use cases, and what they share.
mod anpr;
mod evidence;
mod expiry;
mod issuing;
mod mail;
mod migration;
mod office;
mod operators;
mod oversight;
mod places;
mod raoic;
mod receipt;
mod requests;
mod sign_on;
mod upgrade;

// Database access.
mod records;

// Domain types and settings.
mod intake;
mod life;
mod settings;
mod words;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the program and returns its exit code. The first argument is the program's name.
pub fn main(arguments: Vec<OsString>) -> ExitCode {
    rao_service::cli::main(arguments, async |arguments| {
        commands::run(arguments, serve::run).await
    })
}
