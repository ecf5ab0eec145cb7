// SPDX-License-Identifier: Apache-2.0
//! The `idp-raoic` program.

/// Under load, a token costs less CPU time with this allocator than with glibc's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    idp_raoic::main(std::env::args_os().collect())
}
