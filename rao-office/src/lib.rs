//! The public office's side of SPID R.A.O. pubblico: it identifies a citizen, seals their token and delivers it.
//!
//! Its interface is the command line, the settings and the pages that the manual describes.

// The five floors, from the top. A file imports only from its own floor and those below.
mod serve;

// Doors.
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

// Tables.
mod records;

// Pure.
mod intake;
mod life;
mod settings;
mod words;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the program with these arguments, its own name first.
pub fn main(arguments: Vec<OsString>) -> ExitCode {
    rao_service::cli::main(arguments, async |arguments| {
        commands::run(arguments, serve::run).await
    })
}
