// SPDX-License-Identifier: Apache-2.0
//! Tests what the help desk learns about a person, a suspension, and a database outage.

use rao_tests::manual;

use crate::prelude::*;

on_both_databases!(outage_answers_503_or_code_100_and_is_counted);

async fn get(world: &World, path: &str) -> Result<Value> {
    Ok(world.api.call(Method::GET, path, "").await?.1)
}

#[tokio::test]
async fn timeline_lists_what_happened_and_gives_no_access() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (person, sealed) = (token.fiscal_code(), token.seal());
    world.api.upload(&sealed).await?;
    world.api.upload(world.mint()?.model_b(2, 0).seal()).await?;
    world.api.redeem(person, "wrong").await?;
    let opened = world.api.redeem(person, PASSPHRASE).await?.1;
    world.register_identity(person).await?;
    get(&world, &format!("/v1/people/{person}")).await?;
    get(
        &world,
        &format!("/v1/identities/{person}/evidence?reason=Indagine"),
    )
    .await?;

    let timeline = get(&world, &format!("/v1/people/{person}/events")).await?;
    let events = timeline["events"].as_array().context("no events")?;
    assert_eq!(
        entry_kinds(events),
        [
            "token-received",
            "passphrase-wrong",
            "token-redeemed",
            "identity-issued"
        ]
    );
    assert_eq!(
        (&events[1]["attemptsLeft"], &events[1]["tokenId"]),
        (&json!(4), &jws_part(&sealed, 1)["sub"])
    );
    for secret in [&sealed, text(&opened["redemptionId"]), "Indagine"] {
        assert!(!timeline.to_string().contains(secret), "{secret}");
    }
    assert!(entry_kinds(&register_entries(&world.idp).await?).contains(&"events-read"));
    Ok(())
}

#[tokio::test]
async fn mistyped_code_is_told_from_an_unknown_one() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    // Another issuer may have sealed a code with a wrong check letter.
    world.register_identity("MLDRNT80H57L885B").await?;
    for route in ["", "/events", ""] {
        for (code, warning) in [
            ("MLDRNT80H57L885T", Value::Null),
            ("MLDRNT80H57L885A", json!("mistyped-fiscal-code")),
            ("MLDRNT80H57L885B", Value::Null),
        ] {
            assert_eq!(
                get(&world, &format!("/v1/people/{code}{route}")).await?["warnings"][0]["code"],
                warning
            );
        }
    }
    Ok(())
}

#[tokio::test]
async fn suspension_needs_no_restart_and_survives_a_broken_settings_file() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let (raoic, original) = (
        world.raoic_client(&world.idp)?,
        fs::read_to_string(world.idp.config())?,
    );
    let line = manual::example("idp-integration.md", "Suspending an office", "toml")?;
    let suspended = original.replace(
        "[trust]\n",
        &format!(
            "[trust]\n{}",
            line.replace("c_h501", rao_demo::deployment::IPA_CODE)
        ),
    );
    let save = |text: &str| rao_service::files::replace(&world.idp.config(), text.as_bytes());
    let wait_for_count = async |count| {
        let line = format!("rao_suspended_offices {count}");
        eventually(&line, async || {
            Ok(metrics_at(world.idp.url("api")).await?.contains(&line))
        })
        .await
    };
    save(&suspended)?;
    wait_for_count(1).await?;
    assert_contains(
        &doctor_says(&world.idp, "suspended offices").await?,
        "are refused",
    );
    fs::write(world.idp.folder.join("token"), mint.model_b(1, 0).seal())?;
    assert_eq!(
        world
            .idp
            .json(&["verify", "token", "--model", "b"])
            .await?
            .1["responseCode"],
        3
    );

    save(&format!("{suspended}\n["))?;
    eventually("the error is logged", async || {
        Ok(world.idp.log().contains("so do the suspended"))
    })
    .await?;
    assert_eq!(raoic.send(mint.model_a(1).seal()).await?, 3);
    save(&original)?;
    wait_for_count(0).await?;
    assert_eq!(raoic.send(mint.model_a(1).seal()).await?, 1);
    Ok(())
}

async fn outage_answers_503_or_code_100_and_is_counted(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    execute_sql(&world.idp, "ALTER TABLE store_head RENAME TO gone").await?;
    let person = token.fiscal_code();
    for (method, path) in [
        (Method::GET, format!("/v1/people/{person}")),
        (Method::GET, format!("/v1/people/{person}/events")),
        (Method::DELETE, format!("/v1/people/{person}/token")),
        (Method::PUT, format!("/v1/identities/{person}")),
        (Method::DELETE, format!("/v1/identities/{person}")),
        (Method::GET, format!("/v1/identities/{person}/evidence")),
    ] {
        assert_eq!(world.api.call(method, &path, "").await?.0, 503, "{path}");
    }
    for (status, reply) in [
        world.api.upload(token.seal()).await?,
        world.api.redeem(person, PASSPHRASE).await?,
        world
            .api
            .call(Method::POST, "/v1/handovers", r#"{"code":"x"}"#)
            .await?,
    ] {
        assert_eq!((status, &reply["responseCode"]), (403, &json!(100)));
    }
    let metrics = metrics_at(world.idp.url("api")).await?;
    let count = metrics
        .lines()
        .find_map(|line| line.strip_prefix("rao_database_errors_total "));
    assert!(count.context("no counter")?.parse::<u32>()? >= 9);
    Ok(())
}
