// SPDX-License-Identifier: Apache-2.0
//! Tests the IdP: `/raoic`, the back-end API, and the lifecycle of a token.

use rao_tests::raoic::RaoicClient;
use rao_tests::world::files_under;
use rao_token::LIFETIME_SECONDS;

use crate::prelude::*;

on_both_databases!(
    token_is_replaced_redeemed_and_spent,
    wrong_passphrase_count_survives_resubmission,
    unused_tokens_are_erased_at_expiry,
    revocation_blocks_stored_tokens_and_open_connections,
    imports_identities_in_bulk,
);

async fn token_is_replaced_redeemed_and_spent(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, raoic, mint) = (
        world.idp.serve().await?,
        world.raoic_client(&world.idp)?,
        world.mint()?,
    );
    let (first, second) = (mint.model_a(1).encrypted(), mint.model_a(1));
    let (person, sealed, identity) = (
        first.fiscal_code(),
        second.seal(),
        format!("/v1/identities/{}", first.fiscal_code()),
    );
    let (_, reply) = raoic.exchange(first.seal()).await?;
    assert_eq!(
        [&reply["iss"], &reply["sub"], &reply["aud"]],
        [
            &json!(ENTITY_ID),
            &first.claims["sub"],
            &first.claims["iss"]
        ]
    );
    assert_eq!(
        [
            raoic.send(first.seal()).await?,
            raoic.send(sealed.clone()).await?,
            raoic.send(sealed.clone()).await?
        ],
        [1, 5, 5]
    );
    assert_eq!(
        raoic
            .send(
                mint.model_a(2)
                    .with_claim("sub", first.claims["sub"].clone())
                    .seal()
            )
            .await?,
        4,
        "one sub cannot serve two people"
    );

    for _ in 0..2 {
        assert_eq!(
            world
                .api
                .redeem(&person.to_lowercase(), PASSPHRASE)
                .await?
                .1["data"],
            second.data
        );
    }
    assert_eq!(world.api.call(Method::PUT, &identity, "").await?.0, 204);
    assert_eq!(
        (
            raoic.send(mint.model_a(1).seal()).await?,
            world.api.redeem(person, PASSPHRASE).await?.1["responseCode"].as_i64()
        ),
        (2, Some(2))
    );
    assert_eq!(world.api.call(Method::DELETE, &identity, "").await?.0, 204);
    assert_eq!(
        [
            raoic.send(sealed.clone()).await?,
            raoic.send(first.seal()).await?,
            raoic.send(mint.model_a(1).seal()).await?
        ],
        [4, 4, 1]
    );

    let entries = register_entries(&world.idp).await?;
    assert_eq!(
        entries
            .iter()
            .find(|entry| entry["kind"] == "identity-issued")
            .context("no entry")?["details"]["tokens"],
        json!([sealed])
    );
    for kind in [
        "token-received",
        "token-received-again",
        "token-refused",
        "token-redeemed",
        "redemption-refused",
        "identity-ended",
    ] {
        assert!(entry_kinds(&entries).contains(&kind), "{kind}");
    }
    for (name, bytes) in files_under(&world.idp.folder)? {
        let held = String::from_utf8_lossy(&bytes);
        assert!(
            [person, PASSPHRASE, &sealed[sealed.len() - 99..]]
                .iter()
                .all(|secret| !held.contains(secret)),
            "{name:?}"
        );
    }
    Ok(())
}

async fn wrong_passphrase_count_survives_resubmission(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let now = rao_tests::mint::now();
    let token = mint.model_b(1, 0).issued_at(now).encrypted();
    let guess = async || anyhow::Ok(world.api.redeem(token.fiscal_code(), "wrong").await?.1);
    let upload = async |token: &rao_tests::mint::TokenBuilder| {
        anyhow::Ok(world.api.upload(token.seal()).await?.1["responseCode"].clone())
    };

    assert_eq!(
        (upload(&token).await?, &guess().await?["attemptsLeft"]),
        (json!(1), &json!(4))
    );
    let respelt = token
        .clone()
        .with_claim("iss", "Y19oNTAx.MDNBYiEzNFQ")
        .with_claim("jti", uuid::Uuid::new_v4().to_string());
    assert_eq!(
        (upload(&respelt).await?, &guess().await?["attemptsLeft"]),
        (json!(1), &json!(3))
    );
    assert_eq!(
        [
            upload(&mint.model_b(1, 0).issued_at(now)).await?,
            upload(&token).await?
        ],
        [5, 5]
    );
    let guesses = try_join_all((0..12).map(|_| guess())).await?;
    assert_eq!(
        guesses
            .iter()
            .filter(|reply| reply["responseCode"] == 6)
            .count(),
        10
    );
    assert_eq!(
        [
            &world.api.redeem(token.fiscal_code(), PASSPHRASE).await?.1["responseCode"],
            &upload(&token).await?,
            &upload(&mint.model_b(1, 0)).await?
        ],
        [6, 6, 1]
    );
    assert_eq!(
        entry_kinds(&register_entries(&world.idp).await?)
            .iter()
            .filter(|kind| **kind == "passphrase-wrong")
            .count(),
        5
    );
    Ok(())
}

async fn unused_tokens_are_erased_at_expiry(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (mut idp, mint) = (world.idp.serve().await?, world.mint()?);
    let [unused, redeemed] = [1, 2].map(|person| mint.model_b(person, LIFETIME_SECONDS - 6));
    for token in [&unused, &redeemed] {
        assert_eq!(world.api.upload(token.seal()).await?.0, 200);
    }
    assert_eq!(
        world
            .api
            .redeem(redeemed.fiscal_code(), PASSPHRASE)
            .await?
            .0,
        200
    );
    eventually("the token expires", async || {
        Ok(world
            .api
            .redeem(redeemed.fiscal_code(), PASSPHRASE)
            .await?
            .1["responseCode"]
            == 7)
    })
    .await?;

    idp.kill().await?;
    idp = world.idp.serve().await?;
    eventually("it is erased", async || {
        Ok(query_number(&world.idp, "SELECT COUNT(sealed) FROM tokens").await? == 0)
    })
    .await?;
    assert_eq!(
        world.api.redeem(unused.fiscal_code(), PASSPHRASE).await?.1["responseCode"],
        7,
        "the citizen is still told why"
    );
    let erased: Vec<_> = register_entries(&world.idp)
        .await?
        .into_iter()
        .filter(|entry| entry["kind"] == "token-erased")
        .collect();
    assert_eq!(
        (erased.len(), text(&erased[0]["fiscalNumber"])),
        (1, unused.fiscal_code())
    );

    idp.kill().await?;
    assert_ne!(
        query_number(&world.idp, "SELECT COUNT(*) FROM redemptions").await?,
        0,
        "it may still become evidence"
    );
    execute_sql(
        &world.idp,
        "UPDATE tokens SET expires_at = expires_at - 7776000, review_at = 0",
    )
    .await?;
    execute_sql(
        &world.idp,
        "UPDATE redemptions SET kept_until = kept_until - 7776000",
    )
    .await?;
    let _idp = world.idp.serve().await?;
    eventually("no row is left after ninety days", async || {
        Ok(query_number(
            &world.idp,
            "SELECT (SELECT COUNT(*) FROM tokens) + (SELECT COUNT(*) FROM redemptions)",
        )
        .await?
            == 0)
    })
    .await
}

async fn revocation_blocks_stored_tokens_and_open_connections(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, raoic, token) = (
        world.idp.serve().await?,
        world.raoic_client(&world.idp)?,
        world.mint()?.model_a(1),
    );
    assert_eq!(raoic.send(token.seal()).await?, 1);
    let (_, redeemed) = world.api.redeem(token.fiscal_code(), PASSPHRASE).await?;
    certs_test::revoke(&world.pki, &world.pki.join("office.pem"))?;
    eventually("the stored token stops", async || {
        Ok(world.api.redeem(token.fiscal_code(), PASSPHRASE).await?.1["responseCode"] == 3)
    })
    .await?;

    let identity = format!(
        "/v1/identities/{}?redemption={}",
        token.fiscal_code(),
        text(&redeemed["redemptionId"])
    );
    assert_eq!(
        world.api.call(Method::PUT, &identity, "").await?.1["error"],
        "seal-revoked"
    );
    let (_, status) = world
        .api
        .call(
            Method::GET,
            &format!("/v1/people/{}", token.fiscal_code()),
            "",
        )
        .await?;
    assert_eq!(status["token"]["state"], "revoked");

    let fit = world
        .credential("ca/public-ca")?
        .issue(&certs_test::Profile::office("c_h501"))?;
    assert_eq!(
        raoic.send(Mint::new(&fit)?.model_a(2).seal()).await?,
        3,
        "the client is judged on every request"
    );
    assert_eq!(
        RaoicClient::new(&world.pki, world.idp.ports["raoic"], Some(&fit))?
            .send(Mint::new(&fit)?.model_a(2).seal())
            .await?,
        1
    );
    Ok(())
}

async fn imports_identities_in_bulk(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let _idp = world.idp.serve().await?;
    let redeemed = world.mint()?.model_b(5, 0).seal();
    world.api.upload(&redeemed).await?;
    world
        .api
        .redeem(&Citizen::numbered(5).fiscal_code, PASSPHRASE)
        .await?;
    let mut lines: Vec<_> = (0..1200)
        .map(|person| format!("{person};{}", Citizen::numbered(person).fiscal_code))
        .collect();
    lines[700] = "700;ROSSI".to_owned();
    fs::write(
        world.idp.folder.join("list.csv"),
        format!("\u{feff}id;Codice fiscale\r\n{}", lines.join("\r\n")),
    )?;
    for added in [1199, 0] {
        assert_eq!(
            world
                .idp
                .json(&["identities", "import", "list.csv"])
                .await?,
            (
                1,
                json!({ "read": 1199, "added": added, "bad": 1, "badLines": [702], "headings": [1] })
            )
        );
    }
    fs::write(world.idp.folder.join("list.csv"), "RSSMRA80A01H501X")?;
    assert_contains(
        &world
            .idp
            .run(&["identities", "import", "list.csv"])
            .await?
            .stderr,
        "line 1: loaded, but",
    );
    let (raoic, mint) = (world.raoic_client(&world.idp)?, world.mint()?);
    assert_eq!(
        [
            raoic.send(mint.model_a(1199).seal()).await?,
            raoic.send(mint.model_a(700).seal()).await?
        ],
        [2, 1]
    );
    world
        .api
        .call(
            Method::DELETE,
            &format!("/v1/identities/{}", Citizen::numbered(5).fiscal_code),
            "",
        )
        .await?;
    assert_eq!(
        world.api.upload(&redeemed).await?.1["responseCode"],
        6,
        "an import spends tokens too"
    );
    let mut issued = register_entries(&world.idp).await?;
    issued.retain(|entry| entry["kind"] == "identity-issued");
    assert_eq!(
        issued[0]["details"]["tokens"],
        json!([]),
        "and rests on none"
    );
    Ok(())
}

#[tokio::test]
async fn handshake_accepts_only_valid_office_seals() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_a(1));
    for name in [
        "none",
        "idp",
        "unfit/revoked",
        "unfit/expired",
        "unfit/service-provider",
        "unfit/self-signed",
    ] {
        let client = RaoicClient::new(
            &world.pki,
            world.idp.ports["raoic"],
            world.credential(name).ok().as_ref(),
        )?;
        assert!(client.send(token.seal()).await.is_err(), "{name}");
    }
    assert_eq!(
        world.api.redeem(token.fiscal_code(), PASSPHRASE).await?.0,
        404
    );

    let raoic = world.raoic_client(&world.idp)?;
    let reply = jws_part(&raoic.client.get(&raoic.url).send().await?.text().await?, 1);
    assert_eq!(
        [&reply["responseCode"], &reply["sub"], &reply["aud"]],
        [&json!(4), &json!(""), &json!("")]
    );
    Ok(())
}
