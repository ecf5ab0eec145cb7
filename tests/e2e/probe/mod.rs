// SPDX-License-Identifier: Apache-2.0
//! Tests `raoic-probe` against our IdP, and against IdPs that have one fault each.

mod careless;
mod commands;
mod reference_idp;

use std::path::PathBuf;

use rao_demo::installation::Output;
use rao_tests::mock_idp::{MockIdp, ReceivedRequest};
use tempfile::TempDir;
use tokio::process::Command;

use crate::prelude::*;

/// The probe, in a folder where `init` has made the PKI `pki`.
struct Probe(TempDir);

impl Probe {
    async fn new() -> Result<Self> {
        let probe = Self(tempfile::tempdir()?);
        let output = probe.command(&["init", "pki"]).await?;
        assert_contains(&output.stdout, "pki/public.crl");
        Ok(probe)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    async fn command(&self, arguments: &[&str]) -> Result<Output> {
        let mut command = Command::new(test_executable());
        let output = command
            .arg("raoic-probe")
            .args(arguments)
            .current_dir(&self.0)
            .output()
            .await?;
        Ok(Output {
            status: output.status.code().context("the probe was killed")?,
            stdout: String::from_utf8(output.stdout)?,
            stderr: String::from_utf8(output.stderr)?,
        })
    }

    /// Runs the cases. The timeout is long unless `more` sets one, because the machine may be busy.
    async fn run(&self, port: u16, more: &[&str]) -> Result<Output> {
        let url = format!("https://127.0.0.1:{port}/raoic");
        let timeout: &[_] = if more.contains(&"--timeout") {
            &[]
        } else {
            &["--timeout", "60"]
        };
        self.command(
            &[
                &["run", "pki", "--url", &url, "--entity-id", ENTITY_ID],
                timeout,
                more,
            ]
            .concat(),
        )
        .await
    }

    /// Returns the cases of a run, and checks that the exit status follows from them.
    async fn cases(&self, port: u16, more: &[&str]) -> Result<Vec<Value>> {
        let output = self.run(port, &[more, &["--json"]].concat()).await?;
        let mut report: Value = serde_json::from_str(&output.stdout)?;
        let cases: Vec<Value> =
            serde_json::from_value(report["cases"].take()).context(output.stderr)?;
        assert_eq!(output.status, i32::from(!ids(&cases, "fail").is_empty()));
        Ok(cases)
    }

    /// Writes the files of model b, and returns each entry of the manifest with its file's text.
    async fn files(&self) -> Result<Vec<(Value, String)>> {
        self.command(&["files", "pki", "out"]).await?;
        let manifest: Vec<Value> =
            serde_json::from_slice(&fs::read(self.path("out/manifest.json"))?)?;
        let with_text = |entry: Value| {
            let content = fs::read_to_string(self.path("out").join(text(&entry["file"])))?;
            Ok((entry, content))
        };
        manifest.into_iter().map(with_text).collect()
    }

    /// Starts a server that admits the clients of the probe's PKI.
    fn serve(
        &self,
        answer: impl Fn(&ReceivedRequest) -> (u16, String) + Send + 'static,
    ) -> Result<u16> {
        Ok(MockIdp::start(&self.path("pki"), "idp", Some("ca/root"), answer)?.port)
    }
}

fn ids<'a>(cases: &'a [Value], result: &str) -> Vec<&'a str> {
    let found = cases.iter().filter(|case| case["result"] == result);
    found.map(|case| text(&case["id"])).collect()
}
