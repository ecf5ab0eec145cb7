// SPDX-License-Identifier: Apache-2.0
//! Tests the peak memory of the counter, as Linux reports it.
#![cfg(target_os = "linux")]

use crate::prelude::*;

fn memory_mib(process: &tokio::process::Child, name: &str) -> Result<u64> {
    let status = fs::read_to_string(format!(
        "/proc/{}/status",
        process.id().context("it has ended")?
    ))?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix(name))
        .context("no such line")?;
    Ok(line
        .trim_matches(|c: char| !c.is_ascii_digit())
        .parse::<u64>()?
        / 1024)
}

#[tokio::test]
async fn thirty_log_ins_at_once_keep_the_counter_under_128_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let office = world.office.serve().await?;
    let log_in = async |number| {
        let mut session = Session::new(world.office.url("web"));
        session.get("/login").await?;
        let name = format!("clerk{number}");
        let page = session
            .post(
                "/login",
                &[
                    ("username", &name),
                    ("password", "wrong"),
                    ("code", "123456"),
                ],
            )
            .await?;
        anyhow::Ok(page.status)
    };
    assert!(!try_join_all((0..30).map(log_in)).await?.contains(&429));
    let peak = memory_mib(&office, "VmHWM")?;
    assert!(peak < 128, "{peak} MiB");
    Ok(())
}
