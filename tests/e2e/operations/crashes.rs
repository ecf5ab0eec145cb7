// SPDX-License-Identifier: Apache-2.0
//! Tests that nothing acknowledged is lost when a program is killed with SIGKILL under load.
//! `RAO_TEST_KILLS` sets the number of kills; the default is 4.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::future::join_all;

use crate::prelude::*;

on_both_databases!(
    no_acknowledged_token_is_lost,
    no_acknowledged_issuance_is_lost
);

/// Returns how long the process runs under load before each kill. The delays are pseudo-random, and
/// the same in every run.
fn kill_delays(longest_milliseconds: u64) -> Result<Vec<Duration>> {
    let kills = std::env::var("RAO_TEST_KILLS").map_or(Ok(4), |kills| kills.parse::<u8>())?;
    let drawn = |seed: u8| {
        u64::from(u16::from_le_bytes(
            [0, 1].map(|index| rao_token::sha256(&[seed])[index]),
        ))
    };
    Ok((0..kills)
        .map(|seed| Duration::from_millis(20 + drawn(seed) % longest_milliseconds))
        .collect())
}

/// Waits for the first acknowledgement. Otherwise, on a slow machine, every kill could come before
/// anything was acknowledged.
async fn wait_for_first_acknowledgement<T>(acknowledged: &Mutex<Vec<T>>) -> Result<()> {
    eventually("something is acknowledged", async || {
        Ok(!acknowledged.lock().expect("not poisoned").is_empty())
    })
    .await
}

async fn no_acknowledged_token_is_lost(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (mint, next, acknowledged) = (world.mint()?, AtomicU32::new(0), Mutex::new(Vec::new()));
    for delay in kill_delays(500)? {
        let (mut idp, raoic) = (world.idp.serve().await?, world.raoic_client(&world.idp)?);
        assert_eq!(
            raoic
                .send(mint.model_a(next.fetch_add(1, Ordering::Relaxed)).seal())
                .await?,
            1
        );
        let client = async |_| {
            for _ in 0..1000 {
                let token = mint.model_a(next.fetch_add(1, Ordering::Relaxed));
                let Ok(code) = raoic.send(token.seal()).await else {
                    break;
                };
                assert_eq!(code, 1);
                acknowledged
                    .lock()
                    .expect("not poisoned")
                    .push(token.fiscal_code().to_owned());
            }
        };
        let kill = async {
            wait_for_first_acknowledgement(&acknowledged).await?;
            tokio::time::sleep(delay).await;
            anyhow::Ok(idp.kill().await?)
        };
        tokio::join!(join_all((0..8).map(client)), kill).1?;
    }

    let (_idp, acknowledged) = (world.idp.serve().await?, acknowledged.into_inner()?);
    let entries = register_entries(&world.idp).await?;
    let recorded: HashSet<_> = entries
        .iter()
        .filter_map(|entry| entry["fiscalNumber"].as_str())
        .collect();
    assert!(!acknowledged.is_empty());
    for person in &acknowledged {
        assert!(
            recorded.contains(person.as_str())
                && world.api.redeem(person, PASSPHRASE).await?.0 == 200
        );
    }
    println!("{} acknowledged tokens, none lost", acknowledged.len());
    world.idp.run_ok(&["register", "verify"]).await.map(drop)
}

async fn no_acknowledged_issuance_is_lost(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (mut office, _idp) = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut clerk, next, acknowledged) = (
        Clerk::administrator(&world).await?,
        AtomicU32::new(0),
        Mutex::new(Vec::new()),
    );
    for delay in kill_delays(900)? {
        // A kill during a PIN check counts as a wrong PIN. This test causes many, so reset the
        // limits.
        execute_sql(&world.office, "DELETE FROM rate_limits").await?;
        clerk.review(&Citizen::numbered(0), &[]).await?;
        let client = async |way| {
            let mut clerk = clerk.clone();
            for _ in 0..1000 {
                let citizen = Citizen::numbered(next.fetch_add(1, Ordering::Relaxed));
                let Ok(request) = clerk.serve_citizen(&citizen, way).await else {
                    break;
                };
                acknowledged
                    .lock()
                    .expect("not poisoned")
                    .push((citizen, request));
            }
        };
        let kill = async {
            wait_for_first_acknowledgement(&acknowledged).await?;
            tokio::time::sleep(delay).await;
            anyhow::Ok(office.kill().await?)
        };
        tokio::join!(join_all(["email", ENTITY_ID].map(client)), kill).1?;
        office = world.office.serve().await?;
    }
    office.kill().await?;
    // Skip the minute during which the claims of a dead process remain valid.
    execute_sql(
        &world.office,
        "UPDATE outbox SET next_attempt_at = 0; UPDATE requests SET created_at = 0 WHERE \
         outcome = 'pending'",
    )
    .await?;
    let _office = world.office.serve().await?;
    eventually("every request is finished", async || {
        Ok(query_number(
            &world.office,
            "SELECT COUNT(*) FROM outbox WHERE state <> 'sent'",
        )
        .await?
            == 0)
    })
    .await?;

    let acknowledged = acknowledged.into_inner()?;
    assert!(!acknowledged.is_empty());
    for (citizen, request) in &acknowledged {
        let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
        if let Some((_, token)) = &mail.attachment {
            world.api.upload(token).await?;
        }
        let passphrase =
            clerk.paper_half(request).await? + mail.second_half().context("no half")?;
        assert_eq!(
            world.api.redeem(&citizen.fiscal_code, &passphrase).await?.0,
            200
        );
    }
    println!("{} acknowledged issuances, none lost", acknowledged.len());
    world.office.run_ok(&["register", "verify"]).await.map(drop)
}
