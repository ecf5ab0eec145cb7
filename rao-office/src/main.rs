// SPDX-License-Identifier: Apache-2.0
//! Starts the `rao-office` program.

fn main() -> std::process::ExitCode {
    rao_office::main(std::env::args_os().collect())
}
