//! The `idp-raoic` program.

fn main() -> std::process::ExitCode {
    idp_raoic::main(std::env::args_os().collect())
}
