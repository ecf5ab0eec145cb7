//! Tests the IdP: `/raoic`, the back-end API, and the lifecycle of a token.

use rao_tests::raoic::Raoic;
use rao_tests::world::{files_under, signal};
use rao_token::LIFETIME_SECONDS;

use crate::prelude::*;

on_both_databases!(
    a_token_is_replaced_redeemed_and_spent,
    wrong_passphrases_stay_counted_whatever_happens_to_the_token,
    unused_tokens_are_erased_at_expiry,
    a_revocation_stops_stored_tokens_and_open_connections,
    identities_load_in_bulk,
);

async fn a_token_is_replaced_redeemed_and_spent(storage: Storage) -> Result<()> {
    let world = world(storage).await?;
    let (_idp, raoic, mint) = (
        world.idp.serve().await?,
        world.raoic(&world.idp)?,
        world.mint()?,
    );
    let (first, second) = (mint.direct(1).encrypted(), mint.direct(1));
    let (person, sealed, identity) = (
        first.person(),
        second.seal(),
        format!("/v1/identities/{}", first.person()),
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
                mint.direct(2)
                    .claim("sub", first.claims["sub"].clone())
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
            raoic.send(mint.direct(1).seal()).await?,
            world.api.redeem(person, PASSPHRASE).await?.1["responseCode"].as_i64()
        ),
        (2, Some(2))
    );
    assert_eq!(world.api.call(Method::DELETE, &identity, "").await?.0, 204);
    assert_eq!(
        [
            raoic.send(sealed.clone()).await?,
            raoic.send(first.seal()).await?,
            raoic.send(mint.direct(1).seal()).await?
        ],
        [4, 4, 1]
    );

    let entries = entries(&world.idp).await?;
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
        assert!(kinds(&entries).contains(&kind), "{kind}");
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

async fn wrong_passphrases_stay_counted_whatever_happens_to_the_token(
    storage: Storage,
) -> Result<()> {
    let world = world(storage).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let now = rao_tests::mint::now();
    let token = mint.upload(1, 0).issued_at(now).encrypted();
    let guess = async || anyhow::Ok(world.api.redeem(token.person(), "wrong").await?.1);
    let upload = async |token: &rao_tests::mint::Token| {
        anyhow::Ok(world.api.upload(token.seal()).await?.1["responseCode"].clone())
    };

    assert_eq!(
        (upload(&token).await?, &guess().await?["attemptsLeft"]),
        (json!(1), &json!(4))
    );
    let respelt = token
        .clone()
        .claim("iss", "Y19oNTAx.MDNBYiEzNFQ")
        .claim("jti", uuid::Uuid::new_v4().to_string());
    assert_eq!(
        (upload(&respelt).await?, &guess().await?["attemptsLeft"]),
        (json!(1), &json!(3))
    );
    assert_eq!(
        [
            upload(&mint.upload(1, 0).issued_at(now)).await?,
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
            &world.api.redeem(token.person(), PASSPHRASE).await?.1["responseCode"],
            &upload(&token).await?,
            &upload(&mint.upload(1, 0)).await?
        ],
        [6, 6, 1]
    );
    assert_eq!(
        kinds(&entries(&world.idp).await?)
            .iter()
            .filter(|kind| **kind == "passphrase-wrong")
            .count(),
        5
    );
    Ok(())
}

async fn unused_tokens_are_erased_at_expiry(storage: Storage) -> Result<()> {
    let world = world(storage).await?;
    let (mut idp, mint) = (world.idp.serve().await?, world.mint()?);
    let [unused, redeemed] = [1, 2].map(|person| mint.upload(person, LIFETIME_SECONDS - 6));
    for token in [&unused, &redeemed] {
        assert_eq!(world.api.upload(token.seal()).await?.0, 200);
    }
    assert_eq!(
        world.api.redeem(redeemed.person(), PASSPHRASE).await?.0,
        200
    );
    eventually("the token expires", async || {
        Ok(world.api.redeem(redeemed.person(), PASSPHRASE).await?.1["responseCode"] == 7)
    })
    .await?;

    idp.kill().await?;
    idp = world.idp.serve().await?;
    eventually("it is erased", async || {
        Ok(number(&world.idp, "SELECT COUNT(sealed) FROM tokens").await? == 0)
    })
    .await?;
    assert_eq!(
        world.api.redeem(unused.person(), PASSPHRASE).await?.1["responseCode"],
        7,
        "the citizen is still told why"
    );
    let erased: Vec<_> = entries(&world.idp)
        .await?
        .into_iter()
        .filter(|entry| entry["kind"] == "token-erased")
        .collect();
    assert_eq!(
        (erased.len(), text(&erased[0]["fiscalNumber"])),
        (1, unused.person())
    );

    idp.kill().await?;
    assert_ne!(
        number(&world.idp, "SELECT COUNT(*) FROM redemptions").await?,
        0,
        "it may still become evidence"
    );
    execute(
        &world.idp,
        "UPDATE tokens SET expires_at = expires_at - 7776000, review_at = 0",
    )
    .await?;
    execute(
        &world.idp,
        "UPDATE redemptions SET kept_until = kept_until - 7776000",
    )
    .await?;
    let _idp = world.idp.serve().await?;
    eventually("no row is left after ninety days", async || {
        Ok(number(
            &world.idp,
            "SELECT (SELECT COUNT(*) FROM tokens) + (SELECT COUNT(*) FROM redemptions)",
        )
        .await?
            == 0)
    })
    .await
}

async fn a_revocation_stops_stored_tokens_and_open_connections(storage: Storage) -> Result<()> {
    let world = world(storage).await?;
    let (_idp, raoic, token) = (
        world.idp.serve().await?,
        world.raoic(&world.idp)?,
        world.mint()?.direct(1),
    );
    assert_eq!(raoic.send(token.seal()).await?, 1);
    let (_, redeemed) = world.api.redeem(token.person(), PASSPHRASE).await?;
    certs_test::revoke(&world.pki, &world.pki.join("office.pem"))?;
    eventually("the stored token stops", async || {
        Ok(world.api.redeem(token.person(), PASSPHRASE).await?.1["responseCode"] == 3)
    })
    .await?;

    let identity = format!(
        "/v1/identities/{}?redemption={}",
        token.person(),
        text(&redeemed["redemptionId"])
    );
    assert_eq!(
        world.api.call(Method::PUT, &identity, "").await?.1["error"],
        "seal-revoked"
    );
    let (_, status) = world
        .api
        .call(Method::GET, &format!("/v1/people/{}", token.person()), "")
        .await?;
    assert_eq!(status["token"]["state"], "revoked");

    let fit = world
        .credential("ca/public-ca")?
        .issue(&certs_test::Profile::office("c_h501"))?;
    assert_eq!(
        raoic.send(Mint::new(&fit)?.direct(2).seal()).await?,
        3,
        "the client is judged on every request"
    );
    assert_eq!(
        Raoic::new(&world.pki, world.idp.ports["raoic"], Some(&fit))?
            .send(Mint::new(&fit)?.direct(2).seal())
            .await?,
        1
    );
    Ok(())
}

async fn identities_load_in_bulk(storage: Storage) -> Result<()> {
    let world = world(storage).await?;
    let _idp = world.idp.serve().await?;
    let redeemed = world.mint()?.upload(5, 0).seal();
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
    assert_has(
        &world
            .idp
            .run(&["identities", "import", "list.csv"])
            .await?
            .stderr,
        "line 1: loaded, but",
    );
    let (raoic, mint) = (world.raoic(&world.idp)?, world.mint()?);
    assert_eq!(
        [
            raoic.send(mint.direct(1199).seal()).await?,
            raoic.send(mint.direct(700).seal()).await?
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
    assert!(
        entries(&world.idp)
            .await?
            .iter()
            .any(|entry| entry["details"]["tokens"] == json!([redeemed]))
    );
    Ok(())
}

#[tokio::test]
async fn only_an_office_s_seal_gets_through_the_handshake() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.direct(1));
    for name in [
        "none",
        "idp",
        "unfit/revoked",
        "unfit/expired",
        "unfit/service-provider",
        "unfit/self-signed",
    ] {
        let client = Raoic::new(
            &world.pki,
            world.idp.ports["raoic"],
            world.credential(name).ok().as_ref(),
        )?;
        assert!(client.send(token.seal()).await.is_err(), "{name}");
    }
    assert_eq!(world.api.redeem(token.person(), PASSPHRASE).await?.0, 404);

    let raoic = world.raoic(&world.idp)?;
    let reply = part(&raoic.client.get(&raoic.url).send().await?.text().await?, 1);
    assert_eq!(
        [&reply["responseCode"], &reply["sub"], &reply["aud"]],
        [&json!(4), &json!(""), &json!("")]
    );
    Ok(())
}

#[tokio::test]
async fn the_claims_follow_both_profiles() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let claims = async |token: rao_tests::mint::Token| {
        world.api.upload(token.seal()).await?;
        anyhow::Ok(world.api.redeem(token.person(), PASSPHRASE).await?.1["claims"].take())
    };
    let citizen = Citizen::numbered(1);
    let expected = json!({
        "spid": {
            "given_name": citizen.name, "family_name": citizen.family_name, "birthdate": "1980-06-17", "gender": "female",
            "place_of_birth": { "locality": "L885", "region": "MO" },
            "https://attributes.eid.gov.it/fiscal_number": format!("TINIT-{}", citizen.fiscal_code),
            "document_details": { "type": "cartaIdentita", "document_number": "CB48213ZK", "issuer": { "name": "comuneVignola" }, "date_of_issuance": "2023-03-20", "date_of_expiry": "2032-06-17" },
            "phone_number": "+393470001234", "email": citizen.email,
            "address": { "street_address": "Via Inventata 3/b", "postal_code": "00129", "locality": "Roma", "region": "RM", "country_code": "IT" },
        },
        "cie": {
            "given_name": citizen.name, "family_name": citizen.family_name, "birthdate": "1980-06-17", "gender": "femmina",
            "place_of_birth": { "locality": "Vignola", "region": "MO", "country": "IT" },
            "fiscal_number": citizen.fiscal_code,
            "document_details": { "type": "cie", "document_number": "CB48213ZK", "issuer": { "name": "mint", "country_code": "ITA" }, "date_of_issuance": "2023-03-20", "date_of_expiry": "2032-06-17" },
            "phone_number": "+393470001234", "phone_number_verified": false, "email": citizen.email, "email_verified": false,
            "address": { "street_address": "Via Inventata 3/b", "postal_code": "00129", "locality": "Roma", "region": "RM", "country": "IT" },
        },
    });
    assert_eq!(claims(mint.upload(1, 0)).await?, expected);

    let changes = [
        ("address.municipality", "Z112"),
        ("address.county", "EE"),
        ("address.nation", "Z112"),
        ("placeOfBirth", "Z118"),
        ("countyOfBirth", "EE"),
        ("nationOfBirth", "Z118"),
        ("idCard.idCardType", "passaporto"),
    ];
    let abroad = claims(
        changes
            .iter()
            .fold(mint.upload(2, 0), |token, (path, value)| {
                token.datum(&format!("person.{path}"), *value)
            }),
    )
    .await?;
    assert_eq!(
        abroad["spid"]["address"],
        json!({ "street_address": "Via Inventata 3/b", "postal_code": "00129", "country_code": "DE" })
    );
    assert_eq!(
        (
            abroad["cie"].get("place_of_birth"),
            abroad["cie"].get("document_details")
        ),
        (None, None)
    );
    Ok(())
}

#[tokio::test]
async fn every_described_route_is_served_and_all_but_three_need_the_key() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let (_, description) = world.api.call(Method::GET, "/openapi.json", "").await?;
    let stranger = rao_demo::town::Api {
        key: "0".repeat(64),
        ..world.api.clone()
    };
    for (path, item) in description["paths"].as_object().context("no paths")? {
        for (method, operation) in item
            .as_object()
            .context("no item")?
            .iter()
            .filter(|(key, _)| *key != "parameters")
        {
            let (method, path) = (
                method.to_uppercase().parse::<Method>()?,
                path.replace("{fiscalNumber}", "MLDRNT80H57L885T"),
            );
            let (status, reply) = world.api.call(method.clone(), &path, "{}").await?;
            assert!(
                operation["responses"].get(status.to_string()).is_some()
                    && reply["error"] != "no-such-route",
                "{method} {path}: {status}"
            );
            assert_eq!(
                stranger.call(method, &path, "{}").await?.0 == 401,
                !["/healthz", "/readyz", "/metrics"].contains(&path.as_str()),
                "{path}"
            );
        }
    }
    Ok(())
}

#[tokio::test]
async fn metrics_and_logs_tell_what_happened_and_a_shutdown_finishes_its_requests() -> Result<()> {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let world = world(Storage::Sqlite).await?;
    let (mut idp, raoic) = (world.idp.serve().await?, world.raoic(&world.idp)?);
    let reply = raoic
        .client
        .post(&raoic.url)
        .body(world.mint()?.direct(1).claim("aud", "x").seal())
        .send()
        .await?;
    let metrics = http()
        .get(format!("{}/metrics", world.api.url))
        .send()
        .await?
        .text()
        .await?;
    for line in [
        "rao_tokens_total{model=\"a\",code=\"4\",check=\"4\"} 1",
        "\nrao_ready 1",
        "rao_crl_age_seconds{issuer=",
        "rao_seal_expiry_seconds",
        "rao_request_duration_seconds_count{listener=\"raoic\"} 1",
    ] {
        assert_has(&metrics, line);
    }
    let lines = world
        .idp
        .log()
        .lines()
        .map(serde_json::from_str)
        .collect::<Result<Vec<Value>, _>>()?;
    let refusal = lines
        .iter()
        .find(|line| line["message"] == "token refused")
        .context("no log line")?;
    assert_eq!(
        refusal["span"]["id"],
        reply.headers()["x-request-id"].to_str()?
    );

    let (token, mut stream) = (
        world.mint()?.upload(2, 0).seal(),
        tokio::net::TcpStream::connect(("127.0.0.1", world.idp.ports["api"])).await?,
    );
    let head = format!(
        "POST /v1/uploads HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {}\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n",
        world.api.key,
        token.len()
    );
    stream.write_all(head.as_bytes()).await?;
    stream
        .read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()])
        .await?;
    signal(&idp, "TERM").await?;
    eventually("the shutdown begins", async || {
        Ok(world.idp.log().contains("shutting down"))
    })
    .await?;
    stream.write_all(token.as_bytes()).await?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await?;
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    assert!(idp.wait().await?.success());
    Ok(())
}

#[tokio::test]
async fn verify_names_the_failed_check_without_a_database() -> Result<()> {
    let world = World::uninitialised(carrier(), Storage::Sqlite).await?;
    let token = world.mint()?.upload(1, 1000);
    fs::write(world.idp.folder.join("token.txt"), token.seal())?;
    fs::write(
        world.idp.folder.join("passphrase"),
        format!("\u{feff}{PASSPHRASE}\r\n"),
    )?;
    let opened = world
        .idp
        .done(&[
            "verify",
            "token.txt",
            "--model",
            "b",
            "--passphrase-file",
            "passphrase",
        ])
        .await?;
    assert_eq!(
        [
            &opened["responseCode"],
            &opened["failedCheck"],
            &opened["data"]
        ],
        [&json!(1), &Value::Null, &token.data]
    );
    let refused = world
        .idp
        .run(&["verify", "token.txt", "--model", "a"])
        .await?;
    assert_has(
        &refused.stdout,
        "check 3 seal       ok\ncheck 4 audience   FAILED: aud is not this IdP's entityID\ncheck 5 freshness  not reached",
    );
    assert!(refused.status == 1 && !world.idp.folder.join("data.db").exists());
    Ok(())
}
