//! Runs the benchmarks and writes stored-data fixtures. The executable also embeds both programs
//! and the probe, so that the tests can start them.

mod fixture;
mod measure;
mod office;
mod provider;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use rao_tests::world::{Storage, World};

/// Benchmarks the programs on this machine (Linux only; build with --release), or writes a
/// stored-data fixture
#[derive(Parser)]
struct Arguments {
    /// Use new databases on the server that RAO_TEST_POSTGRES names
    #[arg(long, global = true)]
    postgres: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Benchmark the IdP by posting tokens to /raoic
    Provider(provider::Trial),
    /// Benchmark issuing at the office, then time the counter's lists of those requests
    Office {
        #[arg(long, default_value_t = 2000)]
        requests: u32,
    },
    /// Write what this version stores into a new folder under tests/fixtures
    Fixture { folder: PathBuf },
}

fn main() -> Result<ExitCode> {
    // With `RAO_TEST_DAYS_AGO`, a command runs with its clock set back by that many days. Only this
    // thread is affected, so a service's other threads use the real time.
    #[cfg(feature = "shifted-clock")]
    if let Ok(days) = std::env::var("RAO_TEST_DAYS_AGO") {
        rao_service::clock::shift_this_thread(-days.parse::<i64>()? * rao_service::clock::DAY);
    }
    if let Some(status) = rao_demo::installation::run_embedded_program() {
        return Ok(status);
    }
    let arguments = Vec::from_iter(std::env::args_os().skip(1));
    if arguments.first().is_some_and(|name| name == "raoic-probe") {
        return Ok(raoic_probe::main(arguments));
    }
    rao_service::cli::runtime()?
        .block_on(run(Arguments::parse()))
        .map(|()| ExitCode::SUCCESS)
}

async fn run(arguments: Arguments) -> Result<()> {
    let world = World::new(
        &std::env::current_exe()?,
        if arguments.postgres {
            Storage::Postgres
        } else {
            Storage::Sqlite
        },
    )
    .await?;
    match arguments.command {
        Command::Provider(trial) => trial.run(world).await,
        Command::Office { requests } => office::run(world, requests).await,
        Command::Fixture { folder } => fixture::write(world, &folder).await,
    }
}
