// SPDX-License-Identifier: Apache-2.0
//! Runs the two programs as real processes.
//!
//! The calling executable embeds both, so `cargo run --bin rao-demo` does not need any other binary
//! to be built.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{ExitCode, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use tokio::process::{Child, Command};

#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::run_carried_program;
use crate::{client, loopback};

/// Runs the program that the first argument names, with the remaining arguments. Returns `None` if
/// it names neither program.
pub fn run_embedded_program() -> Option<ExitCode> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    match arguments.first()?.to_str()? {
        "rao-office" => Some(rao_office::main(arguments)),
        "idp-raoic" => Some(idp_raoic::main(arguments)),
        _ => None,
    }
}

/// One program, with its own folder and settings.
#[derive(Debug, Clone)]
pub struct Installation {
    /// An executable that embeds both programs and runs the one that its first argument names.
    pub carrier: PathBuf,
    pub program: &'static str,
    pub folder: PathBuf,
    /// The port of each listener, by name.
    pub ports: BTreeMap<&'static str, u16>,
    pub environment: BTreeMap<String, String>,
}

/// What a command printed, and its exit status.
#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Installation {
    /// Creates the folder and picks a port for each of `listeners`. It writes no files. Fails if
    /// the folder cannot be created or no port is free.
    pub fn new(
        carrier: &Path,
        program: &'static str,
        folder: PathBuf,
        listeners: &[&'static str],
    ) -> Result<Self> {
        fs::create_dir_all(&folder)?;
        let ports = listeners
            .iter()
            .map(|&name| Ok((name, loopback::free_port()?)))
            .collect::<Result<_>>()?;
        let environment = ["NO_PROXY", "no_proxy"]
            .map(|name| (name.to_owned(), "127.0.0.1,localhost".to_owned()))
            .into();
        Ok(Self {
            carrier: carrier.to_owned(),
            program,
            folder,
            ports,
            environment,
        })
    }

    /// Returns the path of the settings file.
    pub fn config(&self) -> PathBuf {
        self.folder.join(format!("{}.toml", self.program))
    }

    pub(crate) fn append_settings(&self, more: &str) -> Result<()> {
        Ok(fs::write(
            self.config(),
            fs::read_to_string(self.config())? + more,
        )?)
    }

    /// Returns the HTTP address of a listener.
    pub fn url(&self, listener: &str) -> String {
        loopback::url(self.ports[listener])
    }

    /// Overrides a setting, through an environment variable, for the processes started from now on.
    pub fn set(&mut self, setting: &str, value: impl ToString) -> &mut Self {
        let name = format!("{}.{setting}", self.program)
            .to_uppercase()
            .replace('-', "_")
            .replace('.', "__");
        self.environment.insert(name, value.to_string());
        self
    }

    /// Returns a copy of this installation that listens on other ports. Fails if no port is free.
    pub fn replica(&self) -> Result<Self> {
        let mut replica = self.clone();
        for &name in self.ports.keys() {
            let port = loopback::free_port()?;
            replica.ports.insert(name, port);
            replica.set(&format!("listen.{name}"), format!("127.0.0.1:{port}"));
        }
        Ok(replica)
    }

    /// Returns a command that runs the program in its folder with these arguments.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.carrier);
        command
            .arg(self.program)
            .args(arguments)
            .arg("--config")
            .arg(self.config());
        command
            .current_dir(&self.folder)
            .envs(&self.environment)
            .stdin(Stdio::null())
            .kill_on_drop(true);
        command
    }

    /// Runs a command until it exits. Fails if it cannot be started, but not on a non-zero status.
    pub async fn run(&self, arguments: &[&str]) -> Result<Output> {
        let output = self.command(arguments).output().await?;
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ok(Output {
            status: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        })
    }

    /// Runs a command with `--json`, and returns its exit status and its output. Fails if the
    /// output is not JSON.
    pub async fn json(&self, arguments: &[&str]) -> Result<(i32, Value)> {
        let output = self.run(&[arguments, &["--json"]].concat()).await?;
        Ok((
            output.status,
            serde_json::from_str(&output.stdout).with_context(|| format!("{output:?}"))?,
        ))
    }

    /// Runs a command with `--json` and returns its output. Fails unless the exit status is 0.
    pub async fn run_ok(&self, arguments: &[&str]) -> Result<Value> {
        let (status, json) = self.json(arguments).await?;
        ensure!(
            status == 0,
            "{} {} failed: {json:#}",
            self.program,
            arguments.join(" ")
        );
        Ok(json)
    }

    /// Starts `serve` and waits until it answers. The process is killed when the result is dropped.
    /// Fails if it exits, or does not answer within about a minute.
    pub async fn serve(&self) -> Result<Child> {
        let log = fs::OpenOptions::new()
            .create(true)
            .append(true)
            .open(self.folder.join("serve.log"))?;
        let mut process = self
            .command(&["serve"])
            .stdout(Stdio::null())
            .stderr(log)
            .spawn()?;
        let health = format!(
            "{}/healthz",
            self.url(if self.ports.contains_key("api") {
                "api"
            } else {
                "web"
            })
        );
        for _ in 0..3000 {
            if client::http().get(&health).send().await.is_ok() {
                return Ok(process);
            }
            if process.try_wait()?.is_some() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        bail!("{} did not start:\n{}", self.program, self.log())
    }

    /// Returns what `serve` has logged.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.join("serve.log")).unwrap_or_default()
    }
}
