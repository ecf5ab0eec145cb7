//! The benchmark and the fixture writer. For the tests, it also carries the two programs.

mod fixture;
mod measure;
mod office;
mod provider;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use rao_tests::world::{Storage, World};

/// Measures the programs on this machine (Linux only; build with --release), or writes a stored-data fixture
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
    /// Tokens through /raoic
    Provider(provider::Trial),
    /// Issuing in an open office, then the counter's lists over those requests
    Office {
        #[arg(long, default_value_t = 2000)]
        requests: u32,
    },
    /// Write what this version stores into a new folder under tests/fixtures
    Fixture { folder: PathBuf },
}

fn main() -> Result<ExitCode> {
    // A command then runs as of that many days ago. A service's own threads keep the real time.
    #[cfg(feature = "shifted-clock")]
    if let Ok(days) = std::env::var("RAO_TEST_DAYS_AGO") {
        rao_service::clock::shift_this_thread(-days.parse::<i64>()? * rao_service::clock::DAY);
    }
    if let Some(status) = rao_demo::installation::run_carried_program() {
        return Ok(status);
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
