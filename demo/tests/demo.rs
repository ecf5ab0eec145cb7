// SPDX-License-Identifier: Apache-2.0
//! Runs the demo as the README and the integration guides describe.

use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

const DEMO: &str = env!("CARGO_BIN_EXE_rao-demo");
const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

#[tokio::test]
async fn once_runs_walkthrough_and_exits() -> Result<()> {
    let output = Command::new(DEMO).arg("--once").output().await?;
    let told = String::from_utf8(output.stdout)?;
    assert!(
        output.status.success(),
        "{told}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    assert!(
        told.contains("Model a") && told.contains("Model b") && told.ends_with("All went well.\n"),
        "{told}"
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs bash, curl and jq"]
async fn integration_guides_commands_work() -> Result<()> {
    let read = |page| std::fs::read_to_string(format!("{REPOSITORY}/docs/{page}.md"));
    let guide = read("idp-integration")? + &read("back-office")?;
    let mut demo = Command::new(DEMO).stdout(Stdio::piped()).spawn()?;
    let mut told = BufReader::new(demo.stdout.take().context("no output")?).lines();
    let mut script =
        "set -eo pipefail\ncurl() { command curl --fail --noproxy '*' \"$@\"; }\n".to_owned();
    while let Some(line) = told.next_line().await?
        && !line.starts_with("Ctrl-C")
    {
        script.extend(line.trim().starts_with("export ").then(|| line + "\n"));
    }
    script.extend(
        guide
            .split("```sh\n")
            .skip(1)
            .filter_map(|block| block.split("```").next()),
    );
    let script = script.replace("cargo run -q --bin rao-office --", "\"$0\" rao-office");
    let output = Command::new("bash")
        .args(["-c", &script, DEMO])
        .current_dir(REPOSITORY)
        .output()
        .await;

    Command::new("bash")
        .args([
            "-c",
            &format!("kill {}", demo.id().context("the demo has ended")?),
        ])
        .status()
        .await?;
    ensure!(
        demo.wait().await?.success(),
        "the demo did not stop cleanly"
    );
    let output = output?;
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let printed = String::from_utf8(output.stdout)?;
    assert!(printed.contains(r#""given_name":"Renata""#));
    assert_eq!(printed.matches(r#""state":"waiting""#).count(), 2);
    Ok(())
}
