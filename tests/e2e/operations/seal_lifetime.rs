// SPDX-License-Identifier: Apache-2.0
//! Tests what happens when a seal is renewed, retired or lost.

use rao_service::clock::{self, DAY};
use rao_tests::mint::RevokedEntry;

use crate::prelude::*;

async fn office_readiness(world: &World) -> Result<u16> {
    Ok(http()
        .get(format!("{}/readyz", world.office.url("web")))
        .send()
        .await?
        .status()
        .as_u16())
}

#[tokio::test]
async fn evidence_outlives_its_seal_only_if_that_was_retired_after_the_arrival() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (mut idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, DAY / 2));
    world.api.upload(token.seal()).await?;
    world.api.redeem(token.fiscal_code(), PASSPHRASE).await?;
    world.register_identity(token.fiscal_code()).await?;
    let path = format!("/v1/identities/{}/evidence", token.fiscal_code());
    let evidence = world.api.call(Method::GET, &path, "").await?.1;
    assert_eq!(evidence["exportedBy"], "default");
    fs::write(world.idp.folder.join("evidence.json"), evidence.to_string())?;
    idp.kill().await?;

    let arrival = evidence["receivedAt"]
        .as_i64()
        .context("no time of arrival")?;
    for (date, reason, name, is_genuine) in [
        (
            arrival + 1,
            RevokedEntry::CESSATION_OF_OPERATION,
            "cessationOfOperation",
            true,
        ),
        // The token's own date is earlier than this, but it could have been backdated.
        (arrival - 60, RevokedEntry::SUPERSEDED, "superseded", false),
        (
            arrival + 1,
            RevokedEntry::KEY_COMPROMISE,
            "keyCompromise",
            false,
        ),
    ] {
        let crl = RevokedEntry::new(date, reason).in_crl(
            &world.credential("ca/public-ca")?,
            &world.credential("office")?,
        )?;
        fs::write(world.pki.join("public.crl"), crl)?;
        fs::remove_dir_all(world.idp.folder.join("crl-cache"))?;
        let output = world
            .idp
            .run(&["evidence", "verify", "evidence.json"])
            .await?;
        assert_eq!(output.status == 0, is_genuine, "{output:?}");
        let revoked = format!("revoked on {} ({name})", clock::day_and_time(date));
        assert_contains(&output.stdout, &revoked);
        assert_contains(&world.office.run(&["seal", "check"]).await?.stdout, name);
        fs::remove_dir_all(world.office.folder.join("crl-cache"))?;
    }
    Ok(())
}

#[tokio::test]
async fn renewal_key_is_found_and_backed_up() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let requested = world
        .office
        .run_ok(&["seal", "request", "--bits", "2048", "--locality", "Roma"])
        .await?;
    let certificate =
        certs_test::sign_request(&world.pki, &fs::read(text(&requested["request"]))?, 365)?;
    fs::write(world.office.folder.join("new.pem"), &certificate)?;
    assert_eq!(
        world.office.run_ok(&["seal", "check", "new.pem"]).await?["renewalKey"],
        requested["key"]
    );
    let name = text(&requested["key"])
        .rsplit('/')
        .next()
        .unwrap_or_default();
    assert_contains(
        &world
            .office
            .run_ok(&["backup", "all", "--complete"])
            .await?["files"]
            .to_string(),
        name,
    );

    fs::write(world.pki.join("office.pem"), certificate)?;
    let (status, checked) = world.office.json(&["seal", "check"]).await?;
    assert_eq!(status, 1);
    assert_contains(text(&checked["problems"][0]), name);
    Ok(())
}

#[tokio::test]
async fn office_without_its_key_can_be_read_and_issues_again_when_the_key_is_back() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (mut office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut admin = Clerk::administrator(&world).await?;
    let request = admin.serve_citizen(&citizen, "email").await?;
    office.kill().await?;
    let (key, hidden) = (world.pki.join("office.key"), world.pki.join("hidden"));
    fs::rename(&key, &hidden)?;

    let report = [
        "person",
        "report",
        &citizen.fiscal_code,
        "--out",
        "file.pdf",
        "--reason",
        "Prot. 1",
    ];
    for command in [&report[..], &["cleanup"], &["backup", "all", "--complete"]] {
        world.office.run_ok(command).await?;
    }
    assert_ne!(world.issue(&citizen.file(), &[]).await?.0, 0);
    let _office = world.office.serve().await?;
    assert_eq!(office_readiness(&world).await?, 503);
    assert_contains(
        &metrics_at(world.office.url("metrics")).await?,
        "\nrao_ready 0",
    );
    for path in [
        &request.path,
        "/admin",
        "/admin/settings",
        "/admin/register",
    ] {
        let page = admin.session.get(path).await?;
        assert_eq!(page.status, 200);
        assert_contains(&page.text, "non si emettono pacchetti");
    }
    assert_contains(
        &admin.session.get("/requests.csv").await?.text,
        &citizen.fiscal_code,
    );
    let review = admin.review(&Citizen::numbered(2), &[]).await?;
    admin.seal(&review, "email", &[]).await?;
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        1
    );

    fs::rename(&hidden, &key)?;
    eventually("the office is ready", async || {
        Ok(office_readiness(&world).await? == 200)
    })
    .await?;
    admin.serve_citizen(&Citizen::numbered(3), "email").await?;
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        2
    );
    Ok(())
}

#[tokio::test]
async fn office_is_not_ready_while_its_database_refuses_writes() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    assert_eq!(office_readiness(&world).await?, 200);
    execute_sql(&world.office, "UPDATE store_head SET is_moved = 1").await?;
    eventually("it is not ready", async || {
        Ok(office_readiness(&world).await? == 503)
    })
    .await
}
