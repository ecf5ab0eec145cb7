// SPDX-License-Identifier: Apache-2.0
//! Runs the benchmarks and writes stored-data fixtures. The executable also embeds both programs
//! and the probe, so that the tests can start them.

mod counter;
mod fixture;
mod many_offices;
mod measure;
mod office;
mod provider;

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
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
    /// Compare the IdP's cost of tokens from many offices with that of tokens from one
    ManyOffices {
        #[arg(long, default_value_t = 7900)]
        offices: usize,
    },
    /// Measure the counter's peak memory while a clerk identifies citizens
    Counter {
        #[arg(long, default_value_t = 25)]
        identifications: u32,
    },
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
    let folder = tempfile::tempdir()?;
    let carrier = match arguments.command {
        Command::Fixture { .. } => std::env::current_exe()?,
        _ => write_launcher(folder.path())?,
    };
    let world = World::new(
        &carrier,
        if arguments.postgres {
            Storage::Postgres
        } else {
            Storage::Sqlite
        },
    )
    .await?;
    match arguments.command {
        Command::Provider(trial) => trial.run(world).await,
        Command::ManyOffices { offices } => many_offices::run(world, offices).await,
        Command::Counter { identifications } => counter::run(world, identifications).await,
        Command::Office { requests } => office::run(world, requests).await,
        Command::Fixture { folder } => fixture::write(world, &folder).await,
    }
}

/// Writes a script that runs the programs beside this executable. A benchmark must measure those,
/// because the embedded ones have another allocator and size.
fn write_launcher(folder: &Path) -> Result<PathBuf> {
    for program in ["rao-office", "idp-raoic"] {
        let built = std::env::current_exe()?.with_file_name(program);
        ensure!(
            built.exists(),
            "{program} is not built: run `cargo build --release` first"
        );
        symlink(built, folder.join(program))?;
    }
    let launcher = folder.join("launch");
    fs::write(
        &launcher,
        "#!/bin/sh\nprogram=${0%/*}/$1\nshift\nexec \"$program\" \"$@\"\n",
    )?;
    fs::set_permissions(&launcher, Permissions::from_mode(0o700))?;
    Ok(launcher)
}
