//! The public office's side of SPID R.A.O. pubblico: it identifies a citizen, seals their token and delivers it.
//!
//! Its interface is the command line, the settings and the pages that the manual describes.

mod anpr;
mod commands;
mod counter;
mod delivery;
mod evidence;
mod intake;
mod issuing;
mod mail;
mod office;
mod operators;
mod places;
#[doc(hidden)]
pub mod probes;
mod receipt;
mod requests;
mod settings;
mod storage;
mod words;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the program with these arguments, its own name first.
pub fn main(arguments: Vec<OsString>) -> ExitCode {
    rao_service::cli::main(arguments, commands::run)
}
