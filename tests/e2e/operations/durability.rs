// SPDX-License-Identifier: Apache-2.0
//! Tests that a commit reaches the disk before it is acknowledged.
//!
//! Killing the process cannot show this, because the kernel keeps what was written and not synced.

use std::process::Stdio;

use tokio::process::Command;

use crate::prelude::*;

const UPLOADS: u32 = 5;

#[tokio::test]
#[ignore = "needs strace: set RAO_TEST_STRACE"]
async fn syncs_the_wal_before_acknowledging_a_token() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (idp, trace) = (&world.idp, world.idp.folder.join("trace"));
    // With -D the IdP stays our direct child, so it is killed at the end and strace follows it.
    let _process = Command::new(std::env::var("RAO_TEST_STRACE").context("set RAO_TEST_STRACE")?)
        .args([
            "-D",
            "-f",
            "-y",
            "-e",
            "trace=fsync,fdatasync,read,recvfrom,write,writev,sendto",
            "-o",
        ])
        .args([&trace, &idp.carrier])
        .args([idp.program, "serve"])
        .current_dir(&idp.folder)
        .envs(&idp.environment)
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    let health = format!("{}/healthz", idp.url("api"));
    eventually("the IdP listens", async || {
        Ok(http().get(&health).send().await.is_ok())
    })
    .await?;

    let mint = world.mint()?;
    for person in 0..UPLOADS {
        assert_eq!(
            world.api.upload(mint.model_b(person, 0).seal()).await?.0,
            200
        );
    }

    let answers = || anyhow::Ok(was_synced_before_each_answer(&fs::read_to_string(&trace)?));
    eventually("every answer is in the trace", async || {
        Ok(answers()?.len() == UPLOADS as usize)
    })
    .await?;
    assert_eq!(answers()?, [true; UPLOADS as usize]);
    Ok(())
}

/// For each upload in the trace, says whether the write-ahead log was synced between the request
/// and its answer.
fn was_synced_before_each_answer(trace: &str) -> Vec<bool> {
    let (mut answers, mut is_synced) = (Vec::new(), None);
    for line in trace.lines() {
        if line.contains("\"POST /v1/uploads") {
            is_synced = Some(false);
        } else if line.contains("sync(") && line.contains("-wal>") {
            is_synced = is_synced.map(|_| true);
        } else if line.contains("\"HTTP/1.1 200") {
            answers.extend(is_synced.take());
        }
    }
    answers
}
