// SPDX-License-Identifier: Apache-2.0
//! Runs a command, prints its report and sets up logging.
//!
//! The exit code is 0 for success, 1 for a refusal, and 2 for any other error, such as wrong
//! arguments or settings.

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::settings::{LogFormat, LogLevel, LogSettings};

/// The result of a command, both as JSON and as text.
#[derive(Debug)]
pub struct Report {
    done: bool,
    json: Value,
    text: String,
    /// What the user must know if the report cannot be printed.
    if_unprinted: Option<String>,
}

impl Report {
    /// Reports success.
    pub fn done(json: Value, text: impl Into<String>) -> Self {
        Self::verdict(true, json, text)
    }

    /// Reports success if `done` is true, and a refusal otherwise.
    pub fn verdict(done: bool, json: Value, text: impl Into<String>) -> Self {
        Self {
            done,
            json,
            text: text.into(),
            if_unprinted: None,
        }
    }

    /// Marks a report that cannot be printed again. If printing fails, even into a closed pipe, `advice`
    /// goes to standard error.
    pub fn unrepeatable(self, advice: String) -> Self {
        Self {
            if_unprinted: Some(advice),
            ..self
        }
    }

    /// Reports that the command refused its input, with the reason.
    pub fn refused(reason: impl Display) -> Self {
        Self::verdict(
            false,
            json!({ "error": format!("{reason:#}") }),
            format!("Refused: {reason:#}"),
        )
    }
}

/// Returns the name of the user who runs the command, from the environment variables. If they name
/// nobody, as under some schedulers, returns the numeric user id where the system has one.
pub fn user() -> Option<String> {
    let named = ["SUDO_USER", "USER", "USERNAME", "LOGNAME"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok().filter(|user| !user.is_empty()));
    #[cfg(target_os = "linux")]
    let named = named.or_else(|| Some(format!("uid {}", rustix::process::getuid().as_raw())));
    named
}

/// Parses `arguments`, runs `command` on a new runtime and prints its report.
pub fn main<Arguments: Parser>(
    arguments: Vec<OsString>,
    command: impl AsyncFnOnce(Arguments) -> Result<Report>,
) -> ExitCode {
    let as_json = arguments.iter().any(|argument| argument == "--json");
    let fail = |message: String| {
        let _ = writeln!(std::io::stderr(), "{}", message.trim_end());
        if as_json {
            let _ = writeln!(
                std::io::stdout(),
                "{}",
                json!({ "error": message.trim_start_matches("error: ").trim_end() })
            );
        }
        ExitCode::from(2)
    };
    let arguments = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments,
        Err(error) if error.use_stderr() => return fail(error.to_string()),
        Err(help) => help.exit(),
    };
    let outcome = runtime().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(command(arguments));
        runtime.shutdown_background();
        outcome
    });
    match outcome {
        Ok(report) => {
            let output = if as_json {
                format!("{:#}", report.json)
            } else {
                report.text
            };
            match (
                writeln!(std::io::stdout(), "{}", output.trim_end()),
                report.if_unprinted,
            ) {
                (Err(error), Some(advice)) => {
                    fail(format!("error: cannot print: {error}. {advice}"))
                }
                (Err(error), None) if error.kind() != ErrorKind::BrokenPipe => {
                    fail(format!("error: cannot print: {error}"))
                }
                _ => ExitCode::from(u8::from(!report.done)),
            }
        }
        Err(error) => fail(format!("error: {}", describe(&error))),
    }
}

/// Describes an error with its causes, and names a full disk in plain words.
fn describe(error: &anyhow::Error) -> String {
    let text = format!("{error:#}");
    let mut causes = error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    if causes.any(|cause| cause.kind() == ErrorKind::StorageFull)
        && !text.contains("the disk is full")
    {
        return format!("the disk is full: {text}");
    }
    text
}

/// Builds the Tokio runtime. Fails if the operating system cannot provide its resources.
///
/// One core is left for the database, because a worker that competes for that core mostly adds
/// wake-ups. `TOKIO_WORKER_THREADS` overrides the number of workers.
pub fn runtime() -> std::io::Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    if std::env::var_os("TOKIO_WORKER_THREADS").is_none() {
        builder.worker_threads(
            std::thread::available_parallelism()
                .map_or(1, |cores| cores.get() - 1)
                .max(1),
        );
    }
    builder.enable_all().build()
}

/// Sends logs to standard error. By default, a server logs JSON unless standard error is a
/// terminal. Other commands log only warnings and errors.
pub fn start_logging(settings: &LogSettings, serving: bool) {
    let level = match settings.level.filter(|_| serving).unwrap_or(if serving {
        LogLevel::Info
    } else {
        LogLevel::Warn
    }) {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // Third-party libraries log only errors, because their debug output could hold personal data.
    let filter = Targets::new()
        .with_default(Level::ERROR)
        .with_targets([("rao_", level), ("idp_raoic", level)]);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let for_machines = serving && !std::io::stderr().is_terminal();
    let lines = match settings.format.unwrap_or(if for_machines {
        LogFormat::Json
    } else {
        LogFormat::Text
    }) {
        LogFormat::Json => lines
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .boxed(),
        LogFormat::Text if serving => lines.boxed(),
        LogFormat::Text => lines.without_time().boxed(),
    };
    let _ = tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .try_init();
}
