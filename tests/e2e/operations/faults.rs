// SPDX-License-Identifier: Apache-2.0
//! Tests how the programs behave when the disk, the database or the IdP fails.

use std::os::unix::fs::PermissionsExt;

use rao_demo::loopback::free_port;
use rao_tests::relay;
use rao_tests::world::database_url;
use tokio::process::Command;

use crate::prelude::*;

/// Asserts that nothing is acknowledged, and that a right and a wrong passphrase get the same
/// reply.
async fn assert_fails_closed(
    world: &World,
    clerk: &mut Clerk,
    review: &rao_demo::client::Page,
) -> Result<()> {
    let (raoic, token, person) = (
        world.raoic_client(&world.idp)?,
        world.mint()?.model_a(2).seal(),
        Citizen::numbered(1).fiscal_code,
    );
    let (code, right, wrong, page) = tokio::try_join!(
        raoic.send(token),
        world.api.redeem(&person, PASSPHRASE),
        world.api.redeem(&person, "wrong"),
        clerk.seal(review, "email", &[])
    )?;
    assert_eq!(
        (code, &right.1["responseCode"], &right, page.status),
        (100, &json!(100), &wrong, 503)
    );
    Ok(())
}

/// Asserts that the same processes work again and have lost nothing.
async fn assert_recovers(
    world: &World,
    clerk: &mut Clerk,
    review: &rao_demo::client::Page,
) -> Result<()> {
    assert_eq!(
        world
            .raoic_client(&world.idp)?
            .send(world.mint()?.model_a(2).seal())
            .await?,
        1
    );
    assert_eq!(
        world
            .api
            .redeem(&Citizen::numbered(1).fiscal_code, "wrong")
            .await?
            .1["attemptsLeft"],
        4
    );
    assert!(
        clerk
            .seal(review, "email", &[])
            .await?
            .path
            .starts_with("/requests/")
    );
    tokio::try_join!(
        world.idp.run_ok(&["register", "verify"]),
        world.office.run_ok(&["register", "verify"])
    )
    .map(drop)
}

#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs prlimit")]
async fn full_disk_fails_closed_then_recovers() -> Result<()> {
    // Simulate a full disk with a file size limit. With SIGXFSZ ignored, every write returns an
    // error.
    let mut world = new_world(Storage::Sqlite).await?;
    let wrapper = world.folder.path().join("carrier");
    let script = format!(
        "#!/bin/sh\ntrap '' XFSZ\nexec '{}' \"$@\"\n",
        test_executable().display()
    );
    // Another process writes the script, because a file cannot be executed while one of this
    // process's threads has it open for writing (ETXTBSY).
    Command::new("sh")
        .args(["-c", "printf %s \"$0\" > \"$1\"", &script])
        .arg(&wrapper)
        .status()
        .await?;
    fs::set_permissions(&wrapper, PermissionsExt::from_mode(0o700))?;
    (world.office.carrier, world.idp.carrier) = (wrapper.clone(), wrapper);
    let (office, idp) = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let limit = async |bytes: &str| {
        for process in [&office, &idp] {
            assert!(
                Command::new("prlimit")
                    .arg(format!("--pid={}", process.id().context("ended")?))
                    .arg(format!("--fsize={bytes}:"))
                    .status()
                    .await?
                    .success()
            );
        }
        anyhow::Ok(())
    };
    world.api.upload(world.mint()?.model_b(1, 0).seal()).await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let review = clerk.review(&Citizen::numbered(3), &[]).await?;

    limit("0").await?;
    assert_fails_closed(&world, &mut clerk, &review).await?;
    limit("unlimited").await?;
    assert_recovers(&world, &mut clerk, &review).await
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: set RAO_TEST_POSTGRES"]
async fn database_outage_fails_closed_then_recovers() -> Result<()> {
    let (mut world, port, mut target) = (new_world(Storage::Postgres).await?, free_port()?, 0);
    let deployment = &mut *world;
    for installation in [&mut deployment.office, &mut deployment.idp] {
        let mut url: url::Url = database_url(installation).parse()?;
        target = url.port().unwrap_or(5432);
        url.set_port(Some(port)).ok().context("no port")?;
        installation.set("database", url);
    }
    let connection_relay = relay::start(port, target, None).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    world.api.upload(world.mint()?.model_b(1, 0).seal()).await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let review = clerk.review(&Citizen::numbered(3), &[]).await?;
    let health = async |path| anyhow::Ok(world.api.call(Method::GET, path, "").await?.0);

    drop(connection_relay);
    eventually("the IdP is not ready", async || {
        Ok(health("/readyz").await? == 503)
    })
    .await?;
    assert_eq!(health("/healthz").await?, 200);
    assert_fails_closed(&world, &mut clerk, &review).await?;
    let _line = relay::start(port, target, None).await?;
    eventually("it is ready again", async || {
        Ok(health("/readyz").await? == 200)
    })
    .await?;
    assert_recovers(&world, &mut clerk, &review).await
}

#[tokio::test(flavor = "multi_thread")]
async fn delivery_is_retried_after_lost_reply() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let (_idp, connection_relay) = (
        world.idp.serve().await?,
        relay::start(free_port()?, world.idp.ports["raoic"], Some(5000)).await?,
    );
    world.office.set(
        "idp.0.raoic_url",
        format!("https://127.0.0.1:{}/raoic", connection_relay.port),
    );
    assert_eq!(
        world
            .issue(&Citizen::numbered(1).file(), &["--idp", ENTITY_ID])
            .await?
            .1["delivery"],
        json!({ "responseCode": 1 })
    );
    assert_eq!(
        entry_kinds(&register_entries(&world.idp).await?)[..2],
        ["token-received", "token-received-again"]
    );
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn failed_delivery_falls_back_to_email() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    world
        .office
        .set(
            "idp.0.raoic_url",
            format!("https://{}/raoic", silent.local_addr()?),
        )
        .set("delivery_timeout_seconds", 240);
    let (mut office, _idp) = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut clerk, citizens) = (
        Clerk::administrator(&world).await?,
        [1, 2].map(Citizen::numbered),
    );

    let review = clerk.review(&citizens[0], &[]).await?;
    let crash = async {
        let _held = silent.accept().await?;
        assert_eq!(
            query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
            1,
            "the record is durable before the token leaves"
        );
        anyhow::Ok(office.kill().await?)
    };
    tokio::join!(clerk.seal(&review, ENTITY_ID, &[]), crash).1?;
    execute_sql(&world.office, "UPDATE requests SET created_at = 0").await?;
    // The first delivery had to last until the kill. The second one must time out.
    world.office.set("delivery_timeout_seconds", 1);
    let _office = world.office.serve().await?;
    world.mailbox.wait_for(&citizens[0].email, 1).await?;

    let requests = [
        clerk.session.get(&review.path).await?,
        clerk.serve_citizen(&citizens[1], ENTITY_ID).await?,
    ];
    assert_contains(
        &requests[0].text,
        "Non sappiamo se IdP di Prova ha ricevuto",
    );
    assert_contains(&requests[1].text, "IdP di Prova non ha ricevuto");
    for (citizen, request) in citizens.iter().zip(requests) {
        let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
        assert_eq!(world.api.upload(&mail.raw).await?.0, 200);
        assert_eq!(
            world
                .api
                .redeem(
                    &citizen.fiscal_code,
                    &(clerk.paper_half(&request).await? + mail.second_half().context("no half")?)
                )
                .await?
                .0,
            200
        );
    }
    Ok(())
}
