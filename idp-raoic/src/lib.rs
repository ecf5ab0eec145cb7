// SPDX-License-Identifier: Apache-2.0
//! The identity provider's (IdP's) side of SPID R.A.O. pubblico. It receives tokens, checks them,
//! and lets citizens redeem them.
//!
//! Its interface is the command line, the settings and the HTTP routes that the manual describes.

// The five layers, from the top. A file imports only from its own layer and those below.
mod serve;

// Handlers.
mod api;
mod cli;
mod web;

// Use cases.
mod services;

// SQL.
mod db;

// Types and rules without I/O.
mod domain;
mod settings;

#[cfg(test)]
mod tests;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the program. The first argument is the program's own name.
pub fn main(arguments: Vec<OsString>) -> ExitCode {
    rao_service::cli::main(arguments, async |arguments| {
        cli::run(arguments, serve::run).await
    })
}

/// Exposes the parsers of users' files to the fuzzer. This is not a stable interface.
#[doc(hidden)]
pub mod fuzzing {
    pub fn upload(bytes: &[u8]) -> Option<String> {
        crate::services::receiving::find_token(bytes).ok()
    }

    pub fn identity_list(bytes: &[u8]) -> usize {
        crate::services::identities::CodeList::open(bytes, None)
            .map_or(0, |list| list.take_while(Result::is_ok).count())
    }
}
