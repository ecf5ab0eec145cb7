// SPDX-License-Identifier: Apache-2.0
//! Tests an office whose clock is wrong. To the office, CRLs that have expired look like a clock that is
//! ahead, and CRLs from the future look like one that is behind.

use rao_service::clock::{self, DAY};

use crate::office::alerts::store_overdue_request;
use crate::prelude::*;

on_both_databases!(
    old_data_waits_until_a_crl_confirms_the_clock,
    times_written_under_a_fast_clock_are_brought_back,
    period_lists_only_its_requests_in_any_order
);

async fn readiness(world: &World) -> Result<(u16, String)> {
    let reply = http()
        .get(format!("{}/readyz", world.office.url("web")))
        .send()
        .await?;
    Ok((reply.status().as_u16(), reply.text().await?))
}

async fn old_data_waits_until_a_crl_confirms_the_clock(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    store_overdue_request(&mut world).await?;
    world.office.set("trust.crl_cache", "other-cache");
    world.publish_crls(2, (-800, -760))?;
    let count = async || query_number(&world.office, "SELECT COUNT(*) FROM requests").await;

    let cleanup = world.office.run(&["cleanup"]).await?;
    assert_contains(&cleanup.stdout, "no current CRL confirms that");
    assert_eq!((cleanup.status, count().await?), (1, 1));
    assert_contains(
        &doctor_says(&world.office, "clock").await?,
        "warning: the clock says",
    );
    let mut office = world.office.serve().await?;
    let dashboard = Clerk::administrator(&world)
        .await?
        .session
        .get("/admin")
        .await?;
    assert_contains(&dashboard.text, "i dati scaduti non vengono cancellati");
    assert!(
        !dashboard
            .text
            .contains("più vecchie del periodo di conservazione")
    );
    let (status, body) = readiness(&world).await?;
    assert_contains(&body, "nothing is deleted by age");
    assert_eq!((status, count().await?), (200, 1));
    let first_entry = async || query_number(&world.office, "SELECT MIN(seq) FROM register").await;
    assert_eq!(first_entry().await?, 1);
    office.kill().await?;

    world.publish_crls(3, (-1, 1))?;
    world.office.run_ok(&["cleanup"]).await?;
    assert_eq!(count().await?, 0);
    assert!(first_entry().await? > 1);
    Ok(())
}

#[tokio::test]
async fn office_whose_clock_is_behind_seals_nothing_and_says_so() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.publish_crls(2, (40, 41))?;
    let (status, refusal) = world.issue(&Citizen::numbered(1).file(), &[]).await?;
    assert_eq!(
        (status, text(&refusal["errors"][0]["code"])),
        (1, "clock-behind")
    );
    assert_contains(
        &doctor_says(&world.office, "clock").await?,
        "failed: the clock is behind",
    );

    let _office = world.office.serve().await?;
    let (status, body) = readiness(&world).await?;
    assert_contains(&body, "the clock is behind");
    assert_eq!(status, 503);
    let mut clerk = Clerk::administrator(&world)
        .await?
        .invite(&world, "carla", &Citizen::numbered(9))
        .await?;
    assert_contains(
        &clerk.session.get("/").await?.text,
        "orologio del server è indietro",
    );
    let review = clerk.review(&Citizen::numbered(1), &[]).await?;
    clerk.seal(&review, "email", &[]).await?;
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        0
    );
    Ok(())
}

#[tokio::test]
async fn entry_from_a_fast_clock_is_reported_but_stops_nothing() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let mut ahead = world.office.clone();
    ahead
        .environment
        .insert("RAO_TEST_DAYS_AGO".to_owned(), "-2".to_owned());
    fs::write(
        ahead.folder.join("citizen.json"),
        Citizen::numbered(1).file().to_string(),
    )?;
    ahead
        .run_ok(&["issue", "citizen.json", "--operator", "op"])
        .await?;

    let (status, issued) = world.issue(&Citizen::numbered(2).file(), &[]).await?;
    assert_eq!(
        (status, text(&issued["notices"][0]["code"])),
        (0, "register-ahead")
    );
    assert_contains(
        &doctor_says(&world.office, "clock").await?,
        "a recent entry of the register",
    );
    Ok(())
}

async fn times_written_under_a_fast_clock_are_brought_back(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let mut office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    admin.serve_citizen(&Citizen::numbered(1), "email").await?;
    admin.review(&Citizen::numbered(2), &[]).await?;
    admin
        .send_invitation("carla", &Citizen::numbered(9), &[])
        .await?;
    office.kill().await?;
    let columns = [
        ("sessions", "started_at", 0),
        ("sessions", "seen_at", 0),
        ("drafts", "expires_at", 2 * 3600),
        ("receipts", "expires_at", 3600),
        ("outbox", "next_attempt_at", 15 * 60),
        ("operators", "link_expires_at", 2 * DAY),
    ];
    for (table, column, _) in columns {
        execute_sql(
            &world.office,
            &format!("UPDATE {table} SET {column} = {column} + {}", 9 * DAY),
        )
        .await?;
    }
    execute_sql(
        &world.office,
        "UPDATE operators SET totp_step = totp_step + 9999",
    )
    .await?;

    let before = clock::now();
    world.office.run_ok(&["cleanup"]).await?;
    let database = rao_tests::world::database(&world.office).await?;
    for (table, column, lifetime) in columns {
        let query = rao_tests::world::sql(format!("SELECT MAX({column}) FROM {table}"));
        let start = database.number(query).await? - lifetime;
        assert!((before..=clock::now()).contains(&start), "{table}.{column}");
    }
    let _office = world.office.serve().await?;
    assert_eq!(admin.log_in_again(1).await?.path, "/admin");
    Ok(())
}

async fn period_lists_only_its_requests_in_any_order(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let days = [
        "2026-03-10",
        "2026-03-20",
        "2026-03-08",
        "2026-03-01",
        "2026-03-09",
    ];
    for (number, day) in (1..).zip(days) {
        let (_, issued) = world.issue(&Citizen::numbered(number).file(), &[]).await?;
        let update = format!(
            "UPDATE requests SET day = '{day}' WHERE id = '{}'",
            text(&issued["id"])
        );
        execute_sql(&world.office, &update).await?;
    }
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let list = admin
        .session
        .get("/requests.csv?from=05/03/2026&until=15/03/2026")
        .await?;
    let listed =
        [1, 2, 3, 4, 5].map(|number| list.text.contains(&Citizen::numbered(number).fiscal_code));
    assert_eq!(listed, [true, false, true, false, true]);
    Ok(())
}
