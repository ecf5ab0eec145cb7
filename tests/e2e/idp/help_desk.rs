// SPDX-License-Identifier: Apache-2.0
//! Tests what an IdP's staff do after a token has arrived: look it up, withdraw it, verify its
//! evidence, and list the identities issued under a seal.

use rao_service::database::Sql;
use rao_tests::raoic::RaoicClient;
use rao_tests::world::{database, files_under};

use crate::prelude::*;

on_both_databases!(
    stolen_token_can_be_found_and_withdrawn,
    help_desk_blocks_a_token_before_it_arrives,
    auditor_verifies_evidence_against_office_seal
);

async fn stolen_token_can_be_found_and_withdrawn(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, token) = (
        world.idp.serve().await?,
        world.mint()?.model_b(1, 60).encrypted(),
    );
    let path = format!("/v1/people/{}", token.fiscal_code());
    let status = async || anyhow::Ok(world.api.call(Method::GET, &path, "").await?.1);
    assert_eq!(
        status().await?,
        json!({ "hasIdentity": false, "token": null })
    );

    world.api.upload(token.seal()).await?;
    world.api.redeem(token.fiscal_code(), "wrong").await?;
    let Value::Object(claims) = &token.claims else {
        unreachable!()
    };
    assert_eq!(
        status().await?["token"],
        json!({
            "id": claims["sub"],
            "state": "live",
            "office": "c_h501",
            "issuedAt": claims["iat"],
            "expiresAt": claims["exp"],
            "attemptsLeft": 4,
        })
    );
    let (_, redeemed) = world.api.redeem(token.fiscal_code(), PASSPHRASE).await?;
    assert_eq!(
        world
            .api
            .call(Method::DELETE, &format!("{path}/token"), "")
            .await?
            .0,
        204
    );
    assert_eq!(status().await?["token"]["state"], "withdrawn");

    let identity = format!(
        "/v1/identities/{}?redemption={}",
        token.fiscal_code(),
        text(&redeemed["redemptionId"])
    );
    let (refused, why) = world.api.call(Method::PUT, &identity, "").await?;
    assert_eq!((refused, text(&why["error"])), (409, "token-withdrawn"));
    assert_eq!(
        world
            .api
            .call(
                Method::PUT,
                &identity.replace("redemption=", "redemptionId="),
                ""
            )
            .await?
            .0,
        400
    );
    assert_eq!(
        world
            .api
            .call(Method::DELETE, "/v1/people/MLDRNT80H57L885A/token", "")
            .await?
            .0,
        400
    );
    assert_eq!(world.api.upload(token.seal()).await?.1["responseCode"], 6);
    assert_eq!(
        world
            .api
            .upload(world.mint()?.model_b(1, 0).seal())
            .await?
            .1["responseCode"],
        1
    );
    Ok(())
}

async fn auditor_verifies_evidence_against_office_seal(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let identity = format!("/v1/identities/{}", token.fiscal_code());
    world.api.upload(token.seal()).await?;
    for expected in [204, 409] {
        let (_, redeemed) = world.api.redeem(token.fiscal_code(), PASSPHRASE).await?;
        let path = format!(
            "{identity}?redemption={}",
            redeemed["redemptionId"].as_str().unwrap_or("another")
        );
        assert_eq!(world.api.call(Method::PUT, &path, "").await?.0, expected);
    }
    world.idp.run_ok(&["keyring", "rotate"]).await?;
    let (_, evidence) = world
        .api
        .call(Method::GET, &format!("{identity}/evidence"), "")
        .await?;
    assert_eq!(evidence["data"], token.data);

    let serial = text(&evidence["seal"]["serial"]);
    for seal in [
        "../pki/office.pem",
        serial,
        &format!("serial={}", serial.to_uppercase()),
    ] {
        let listed = world
            .idp
            .run_ok(&["identities", "list", "--seal", seal])
            .await?;
        assert_eq!(
            listed["identities"][0]["fiscalNumber"],
            token.fiscal_code(),
            "{seal}"
        );
    }
    assert_eq!(
        world
            .idp
            .run_ok(&["identities", "list", "--seal", "../pki/idp.pem"])
            .await?["identities"],
        json!([])
    );
    assert_contains(
        &world
            .idp
            .run(&["identities", "list", "--seal", "ofice.pem"])
            .await?
            .stderr,
        "neither a certificate",
    );

    // The auditor has the CAs, and neither the database nor the keyring.
    let auditor = World::uninitialised(test_executable(), Storage::Sqlite).await?;
    let verdict = async |evidence: String| {
        fs::write(auditor.idp.folder.join("evidence.json"), evidence)?;
        let (status, verdict) = auditor
            .idp
            .json(&["evidence", "verify", "evidence.json"])
            .await?;
        assert_eq!(verdict["genuine"], status == 0);
        anyhow::Ok(verdict)
    };
    assert_eq!(
        verdict(format!("\u{feff}{evidence:#}").replace('\n', "\r\n")).await?["data"],
        token.data
    );
    let other_phone = evidence.to_string().replace("3470001234", "3470009999");
    assert_contains(
        text(&verdict(other_phone).await?["problem"]),
        "not what the office sealed",
    );
    let mut forged = evidence.clone();
    forged["others"] = json!([serde_json::from_str::<Value>(
        &evidence.to_string().replace("3470001234", "3470009999")
    )?]);
    assert_contains(
        text(&verdict(forged.to_string()).await?["problem"]),
        "of the others",
    );
    assert_contains(
        text(&verdict(evidence.to_string().replacen(serial, "01", 1)).await?["problem"]),
        "/seal/serial",
    );
    let mut forged = evidence.clone();
    forged["token"] = Mint::new(&world.credential("unfit/self-signed")?)?
        .model_b(1, 0)
        .seal()
        .into();
    assert_eq!(verdict(forged.to_string()).await?["genuine"], false);
    certs_test::revoke(&auditor.pki, &auditor.pki.join("office.pem"))?;
    let revoked = verdict(evidence.to_string()).await?;
    assert_eq!(
        [
            &revoked["genuine"],
            &revoked["sealRevoked"],
            &revoked["data"]
        ],
        [&json!(false), &json!(true), &token.data]
    );
    Ok(())
}

async fn help_desk_blocks_a_token_before_it_arrives(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, stolen) = (world.idp.serve().await?, world.mint()?.model_b(1, 600));
    let (person, time) = (
        format!("/v1/people/{}", stolen.fiscal_code()),
        rao_tests::mint::now(),
    );
    for (query, body, expected) in [
        (format!("issued_before={time}"), String::new(), 400),
        (
            String::new(),
            json!({ "issuedBefore": time }).to_string(),
            400,
        ),
        ("issuedBefore=yesterday".to_owned(), String::new(), 400),
        (
            format!("issuedBefore={time}"),
            json!({ "note": "stolen before it came" }).to_string(),
            204,
        ),
        (format!("issuedBefore={}", time - 3600), String::new(), 204),
    ] {
        let path = format!("{person}/token?{query}");
        assert_eq!(
            world.api.call(Method::DELETE, &path, body).await?.0,
            expected,
            "{query}"
        );
    }
    assert_eq!(
        world.api.call(Method::GET, &person, "").await?.1["blockedBefore"],
        time
    );
    assert_eq!(world.api.upload(stolen.seal()).await?.1["responseCode"], 6);
    assert_eq!(
        world
            .api
            .upload(world.mint()?.model_b(1, 0).seal())
            .await?
            .0,
        200
    );
    Ok(())
}

#[tokio::test]
async fn misplaced_redemption_id_is_refused() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    world.api.upload(token.seal()).await?;
    let (_, redeemed) = world.api.redeem(token.fiscal_code(), PASSPHRASE).await?;
    let id = text(&redeemed["redemptionId"]);
    for (query, body, expected) in [
        (
            String::new(),
            json!({ "redemptionId": id }).to_string(),
            400,
        ),
        (String::new(), format!("redemption={id}"), 400),
        (String::new(), json!({ "basis": "other" }).to_string(), 400),
        (
            format!("redemption={id}&redemption=another"),
            String::new(),
            400,
        ),
        (format!("redemption={id}&basis=other"), String::new(), 400),
        ("basis=video".to_owned(), String::new(), 400),
        ("redemption=".to_owned(), String::new(), 409),
        (format!("redemption={id}&trace=1"), "{}".to_owned(), 204),
        (
            format!("redemption={id}"),
            json!({ "redemptionId": id }).to_string(),
            204,
        ),
    ] {
        let path = format!("/v1/identities/{}?{query}", token.fiscal_code());
        let (status, reply) = world.api.call(Method::PUT, &path, body).await?;
        assert_eq!(status, expected, "{query}: {reply}");
    }
    Ok(())
}

#[tokio::test]
async fn evidence_verifies_when_the_office_clock_was_behind() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let just_renewed = world
        .credential("ca/public-ca")?
        .issue(&certs_test::Profile {
            days: (0, 365),
            ..certs_test::Profile::office("c_h501")
        })?;
    let (_idp, token) = (
        world.idp.serve().await?,
        Mint::new(&just_renewed)?.model_b(1, 120),
    );
    let identity = format!("/v1/identities/{}", token.fiscal_code());
    world.api.upload(token.seal()).await?;
    world.api.redeem(token.fiscal_code(), PASSPHRASE).await?;
    world.api.call(Method::PUT, &identity, "").await?;
    let (_, evidence) = world
        .api
        .call(Method::GET, &format!("{identity}/evidence"), "")
        .await?;
    fs::write(world.idp.folder.join("evidence.json"), evidence.to_string())?;
    let verdict = world
        .idp
        .run_ok(&["evidence", "verify", "evidence.json"])
        .await?;
    assert_eq!(verdict["genuine"], true);
    Ok(())
}

#[tokio::test]
async fn damaged_evidence_is_not_reported_as_missing() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let identity = format!("/v1/identities/{}", token.fiscal_code());
    world.api.upload(token.seal()).await?;
    world.api.redeem(token.fiscal_code(), PASSPHRASE).await?;
    world.api.call(Method::PUT, &identity, "").await?;
    execute_sql(
        &world.idp,
        "UPDATE evidence SET record = substr(record, 1, 200)",
    )
    .await?;
    let (_, reply) = world
        .api
        .call(Method::GET, &format!("{identity}/evidence"), "")
        .await?;
    assert_contains(text(&reply["reason"]), "evidence is damaged");
    Ok(())
}

#[tokio::test]
async fn logs_office_and_serial_of_rejected_seal() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let [revoked, expired] = [
        world.credential("unfit/revoked")?,
        world.credential("unfit/expired")?,
    ];
    world
        .api
        .upload(Mint::new(&revoked)?.model_b(1, 0).seal())
        .await?;
    assert!(
        RaoicClient::new(&world.pki, world.idp.ports["raoic"], Some(&expired))?
            .send("")
            .await
            .is_err()
    );
    for (refusal, seal) in [
        ("token refused", revoked),
        ("handshake was refused", expired),
    ] {
        eventually(refusal, async || Ok(world.idp.log().contains(refusal))).await?;
        let log = world.idp.log();
        let line = log
            .lines()
            .find(|line| line.contains(refusal))
            .context("no line")?;
        assert_contains(line, "PA:IT-c_h501");
        assert_contains(line, &seal.parsed()?.serial());
    }
    Ok(())
}

#[tokio::test]
async fn erased_tokens_leave_database_file_and_wal() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    try_join_all((1..40).map(|person| world.api.upload(mint.model_b(person, 60).seal()))).await?;
    let stored = database(&world.idp).await?;
    let rows = stored
        .fetch_all(Sql::new("SELECT sealed FROM tokens"))
        .await?;
    stored.close().await;
    // A value can span several database pages, so search for it in pieces.
    let mut pieces = std::collections::HashSet::new();
    for row in &rows {
        pieces.extend(row.get::<&[u8]>("sealed")?[4..].chunks_exact(24));
    }
    let is_on_disk = || {
        let files = files_under(&world.idp.folder)?;
        anyhow::Ok(
            files
                .iter()
                .any(|(_, bytes)| bytes.windows(24).any(|piece| pieces.contains(piece))),
        )
    };
    assert!(is_on_disk()?);
    for person in 1..40 {
        let code = Citizen::numbered(person).fiscal_code;
        match person % 2 {
            0 => world.api.upload(mint.model_b(person, 0).seal()).await?,
            _ => {
                world
                    .api
                    .call(Method::DELETE, &format!("/v1/people/{code}/token"), "")
                    .await?
            }
        };
    }
    eventually("no piece is left", async || {
        tokio::time::sleep(Duration::from_secs(1)).await;
        Ok(!is_on_disk()?)
    })
    .await
}
