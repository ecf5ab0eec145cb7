// SPDX-License-Identifier: Apache-2.0
//! Runs the `raoic-probe` command.

fn main() -> std::process::ExitCode {
    raoic_probe::main(std::env::args_os().collect())
}
