// SPDX-License-Identifier: Apache-2.0
//! Tests the IdP's pages for citizens over plain HTTP.

use rao_demo::client::Page;
use rao_tests::mint::TokenBuilder;

use crate::prelude::*;

on_both_databases!(
    handover_requires_passphrase_and_sms_and_works_once,
    limits_sms_attempts_and_sends
);

pub const MOBILE: &str = "+393470001234";

/// Uploads `token` in a new session. Returns the session and the resulting page.
pub async fn upload_in_new_session(
    origin: String,
    token: &TokenBuilder,
) -> Result<(Session, Page)> {
    let mut session = Session::new(origin);
    session.get("/?state=abc.123").await?;
    session.get("/upload").await?;
    let page = session
        .upload("/upload", &[], "file", token.seal().as_bytes())
        .await?;
    Ok((session, page))
}

pub async fn submit_passphrase(session: &mut Session) -> Result<Page> {
    session
        .post(
            "/passphrase",
            &[("paper", " Kx7 #mR"), ("email", "4$tw9Z\u{a0}")],
        )
        .await
}

/// Confirms the summary, and returns the request body for `/v1/handovers` with the code from the
/// redirect.
pub async fn confirm_summary(session: &mut Session) -> Result<String> {
    let onward: url::Url = session.post("/summary", &[]).await?.headers["location"]
        .to_str()?
        .parse()?;
    let query: Vec<_> = onward.query_pairs().collect();
    assert_eq!(
        (onward.path(), &*query[1].0, &*query[1].1),
        ("/onboarding", "state", "abc.123")
    );
    Ok(json!({ "code": query[0].1 }).to_string())
}

async fn handover_requires_passphrase_and_sms_and_works_once(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, citizen) = (world.idp.serve().await?, Citizen::numbered(1));
    let token = world
        .mint()?
        .model_b(1, 0)
        .with_data("person.address.addressName", "<script>");
    let (mut session, first) = upload_in_new_session(world.idp.url("web"), &token).await?;
    assert_contains(&first.text, "token correttamente ricevuto");
    let empty = session
        .post("/passphrase", &[("paper", "Kx7#mR"), ("email", " ")])
        .await?;
    let wrong = [("paper", "Kx7#mR"), ("email", "4$tw9z")];
    let mut second_tap = session.clone();
    let (once, twice) = tokio::try_join!(
        session.post("/passphrase", &wrong),
        second_tap.post("/passphrase", &wrong)
    )?;
    assert_eq!(
        [&empty, &once, &twice].map(|page| page.between("Hai ancora ", " ")),
        ["5", "4", "4"].map(Some)
    );
    let skipping = [
        session.get("/summary").await?,
        session.post("/summary", &[]).await?,
        session.get("/phone").await?,
    ];
    for page in [first, empty, once].iter().chain(&skipping) {
        assert!(
            page.path == "/passphrase"
                && [&citizen.family_name, &citizen.email]
                    .iter()
                    .all(|personal| !page.text.contains(*personal))
        );
    }

    let mut planted = session.clone();
    assert_eq!(submit_passphrase(&mut session).await?.path, "/phone");
    assert_eq!(
        [
            planted.get("/summary").await?.path,
            session.post("/summary", &[]).await?.path
        ],
        ["/passphrase", "/phone"]
    );
    let code = world.mailbox.wait_for(MOBILE, 1).await?.text[..6].to_owned();
    let summary = session
        .post(
            "/phone",
            &[("code", &format!("{} {}", &code[..3], &code[3..]))],
        )
        .await?;
    assert_contains(&summary.text, "Via &#60;script&#62; 3/b, 00129 Roma (RM)");
    assert_contains(
        summary.headers["content-security-policy"].to_str()?,
        "default-src 'none'",
    );
    assert_eq!(
        Session {
            csrf: planted.csrf,
            ..session.clone()
        }
        .post("/summary", &[])
        .await?
        .status,
        403
    );

    let exchange = async |code: &str| {
        world
            .api
            .call(Method::POST, "/v1/handovers", code.to_owned())
            .await
    };
    let old = confirm_summary(&mut session).await?;
    execute_sql(
        &world.idp,
        "UPDATE journeys SET code_expires_at = code_expires_at - 120",
    )
    .await?;
    assert_eq!(exchange(&old).await?.0, 404);
    let code = confirm_summary(&mut session).await?;
    let mut replies = try_join_all((0..4).map(|_| exchange(&code))).await?;
    replies.sort_by_key(|(status, _)| *status);
    assert_eq!(
        replies
            .iter()
            .map(|(status, _)| *status)
            .collect::<Vec<_>>(),
        [200, 404, 404, 404]
    );
    let reply = &replies[0].1;
    assert_eq!(
        [
            &reply["data"],
            &reply["state"],
            &reply["claims"]["cie"]["phone_number_verified"]
        ],
        [&token.data, &json!("abc.123"), &json!(true)]
    );
    assert_contains(&session.get("/summary").await?.text, "Hai già confermato");
    assert_eq!(
        entry_kinds(&register_entries(&world.idp).await?)[..7],
        [
            "token-received",
            "passphrase-wrong",
            "token-redeemed",
            "sms-sent",
            "phone-verified",
            "handover-code-unknown",
            "handed-over"
        ]
    );
    let metrics = http()
        .get(format!("{}/metrics", world.api.url))
        .send()
        .await?
        .text()
        .await?;
    for line in [
        "rao_sms_total{result=\"sent\"} 1",
        "rao_sms_total{result=\"verified\"} 1",
        "rao_handovers_total{result=\"1\"} 1",
        "rao_handovers_total{result=\"unknown-code\"} 4",
    ] {
        assert_contains(&metrics, line);
    }
    Ok(())
}

async fn limits_sms_attempts_and_sends(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, token) = (
        world.idp.serve().await?,
        world.mint()?.model_b(1, 0).encrypted(),
    );
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    let mut second_tap = session.clone();
    tokio::try_join!(
        submit_passphrase(&mut session),
        submit_passphrase(&mut second_tap)
    )?;
    assert_eq!(
        world.mailbox.messages_to(MOBILE).len(),
        1,
        "a double tap sends one message"
    );
    execute_sql(&world.idp, "UPDATE rate_limits SET uses = 1").await?;
    let code = async |number| {
        anyhow::Ok(world.mailbox.wait_for(MOBILE, number).await?.text[..6].to_owned())
    };
    let wrong = if code(1).await? == "000000" {
        "111111"
    } else {
        "000000"
    };
    for _ in 0..5 {
        assert_contains(
            &session.post("/phone", &[("code", wrong)]).await?.text,
            "Il codice non è corretto",
        );
    }
    assert_contains(
        &session
            .post("/phone", &[("code", &code(1).await?)])
            .await?
            .text,
        "non è più valido",
    );
    for expected in [
        "inviato un nuovo SMS",
        "inviato un nuovo SMS",
        "Attendi un quarto d'ora",
    ] {
        assert_contains(
            &session.post("/phone", &[("action", "send")]).await?.text,
            expected,
        );
    }
    let (mut again, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    assert_contains(
        &submit_passphrase(&mut again).await?.text,
        "finisce con 234",
    );
    assert_eq!(
        world.mailbox.messages_to(MOBILE).len(),
        3,
        "starting over gives no more"
    );
    assert_eq!(
        session
            .post("/phone", &[("code", &code(3).await?)])
            .await?
            .path,
        "/summary"
    );
    assert_contains(
        &again
            .post("/phone", &[("code", &code(3).await?)])
            .await?
            .text,
        "non è più valido",
    );
    Ok(())
}

#[tokio::test]
async fn handover_without_sms_is_unverified_and_checks_revocation() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    truncate_settings_at(&world.idp, "[sms]")?;
    let (_idp, mut codes) = (world.idp.serve().await?, Vec::new());
    for person in [1, 2] {
        let (mut session, _) =
            upload_in_new_session(world.idp.url("web"), &world.mint()?.model_b(person, 0)).await?;
        assert_eq!(submit_passphrase(&mut session).await?.path, "/summary");
        codes.push(confirm_summary(&mut session).await?);
    }
    assert_eq!(
        world
            .api
            .call(Method::POST, "/v1/handovers", codes.remove(0))
            .await?
            .1["claims"]["cie"]["phone_number_verified"],
        false
    );
    certs_test::revoke(&world.pki, &world.pki.join("office.pem"))?;
    eventually("the CRL is read", async || {
        Ok(world
            .api
            .redeem(&Citizen::numbered(1).fiscal_code, PASSPHRASE)
            .await?
            .0
            == 401)
    })
    .await?;
    assert_eq!(
        world
            .api
            .call(Method::POST, "/v1/handovers", codes.remove(0))
            .await?
            .1["responseCode"],
        3
    );
    Ok(())
}

#[tokio::test]
async fn rate_limits_trust_only_configured_proxies() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world
        .idp
        .set("pages.lookups_per_hour", 3)
        .set("pages.wrong_passphrases_per_hour", 2);
    let mut behind_proxy = world.idp.replica()?;
    let _services = tokio::try_join!(
        world.idp.serve(),
        behind_proxy
            .set("web.trusted_proxies", "['127.0.0.0/8']")
            .serve()
    )?;
    let token = world.mint()?.model_b(1, 0);
    world.api.upload(token.seal()).await?;
    let look_up = async |origin: String, forwarded: &str| {
        let mut session = Session::new(origin);
        session
            .headers
            .insert("x-forwarded-for", forwarded.parse()?);
        session.get("/fiscal-code").await?;
        anyhow::Ok((
            session
                .post("/fiscal-code", &[("fiscal_code", token.fiscal_code())])
                .await?
                .status,
            session,
        ))
    };
    for (forwarded, expected) in [
        ("192.0.2.1", 200),
        ("192.0.2.2", 200),
        ("192.0.2.3", 200),
        ("192.0.2.4", 429),
    ] {
        assert_eq!(look_up(world.idp.url("web"), forwarded).await?.0, expected);
    }
    let hops = [
        ("1.1.1.1, 2001:db8::1", 200),
        ("2.2.2.2, 2001:db8::2", 200),
        ("2001:db8::3, 127.0.0.9", 200),
        ("3.3.3.3, 2001:db8::4", 429),
        ("2001:db8:1::1", 200),
    ];
    for (forwarded, expected) in hops {
        assert_eq!(
            look_up(behind_proxy.url("web"), forwarded).await?.0,
            expected,
            "{forwarded}"
        );
    }
    let (_, mut session) = look_up(behind_proxy.url("web"), "192.0.2.9").await?;
    for (guess, expected) in [("a", 200), ("b", 200), ("c", 429)] {
        assert_eq!(
            session
                .post(
                    "/passphrase",
                    &[("paper", guess), ("email", guess), ("action", "anyway")]
                )
                .await?
                .status,
            expected
        );
    }
    assert_eq!(
        world.api.redeem(token.fiscal_code(), "d").await?.1["attemptsLeft"],
        2
    );
    Ok(())
}

#[tokio::test]
async fn exempt_addresses_skip_per_address_limits() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world
        .idp
        .set("pages.lookups_per_hour", 1)
        .set("pages.wrong_passphrases_per_hour", 1);
    world
        .idp
        .set("web.trusted_proxies", "['127.0.0.1']")
        .set("exempt.pages", "['192.0.2.0/29']");
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    world.api.upload(token.seal()).await?;
    let visit = async |forwarded: &str| {
        let mut session = Session::new(world.idp.url("web"));
        session
            .headers
            .insert("x-forwarded-for", forwarded.parse()?);
        session.get("/fiscal-code").await?;
        anyhow::Ok((
            session
                .post("/fiscal-code", &[("fiscal_code", token.fiscal_code())])
                .await?
                .status,
            session,
        ))
    };
    assert_eq!(
        [visit("192.0.2.9").await?.0, visit("192.0.2.9").await?.0],
        [200, 429]
    );
    assert_eq!(
        visit("192.0.2.7, 192.0.2.9").await?.0,
        429,
        "anybody can claim to be the help point"
    );
    assert_eq!(visit("192.0.2.9, 192.0.2.7").await?.0, 200);
    for guess in ["a", "b", "c"] {
        let (_, mut session) = visit("192.0.2.7").await?;
        assert_eq!(
            session
                .post(
                    "/passphrase",
                    &[("paper", guess), ("email", guess), ("action", "anyway")]
                )
                .await?
                .status,
            200
        );
    }
    assert_eq!(
        world.api.redeem(token.fiscal_code(), "d").await?.1["attemptsLeft"],
        1,
        "the token's own limit holds"
    );
    Ok(())
}

#[tokio::test]
async fn older_upload_reports_newer_token() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let newer = mint.model_b(1, 0);
    world.api.upload(newer.seal()).await?;
    let (_, page) = upload_in_new_session(world.idp.url("web"), &mint.model_b(1, 3600)).await?;
    assert_contains(&page.text, "Vale solo il più recente");
    assert_eq!(
        world.api.redeem(newer.fiscal_code(), PASSPHRASE).await?.1["data"],
        newer.data
    );
    Ok(())
}

#[tokio::test]
async fn pages_show_branding_and_explain_wrong_input() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    assert_contains(
        &world
            .idp
            .clone()
            .set("pages.colour", "#ffcc00")
            .run(&["serve"])
            .await?
            .stderr,
        "too light",
    );
    fs::write(world.idp.folder.join("logo.svg"), "<svg/>")?;
    let _idp = world
        .idp
        .set("pages.colour", "#7a1f3d")
        .set("pages.logo", "logo.svg")
        .set("pages.name", "Altro <IdP>")
        .serve()
        .await?;
    let mut session = Session::new(world.idp.url("web"));
    assert_contains(&session.get("/style.css").await?.text, "--brand: #7a1f3d");
    assert_eq!(
        session.get("/logo").await?.headers["content-type"],
        "image/svg+xml"
    );
    assert_contains(
        &session.get("/?lang=en").await?.text,
        "The sheet says Altro &#60;IdP&#62;,",
    );

    session.get("/upload").await?;
    let photo = |bytes| [b"\xff\xd8\xff".as_slice(), &vec![0; bytes]].concat();
    for (file, advice) in [
        (b"%PDF-1.7".to_vec(), "This is a PDF"),
        (photo(5 << 20), "This is a photo"),
        (photo(8 << 20), "too large"),
        (photo(12 << 20), "too large"),
    ] {
        assert_contains(
            &session.upload("/upload", &[], "file", &file).await?.text,
            advice,
        );
    }
    assert_eq!(
        session
            .post(
                "/paste",
                &[(
                    "text",
                    &format!("Ecco:\n{}\ngrazie", world.mint()?.model_b(1, 0).seal())
                )]
            )
            .await?
            .path,
        "/passphrase"
    );
    world
        .api
        .call(Method::PUT, "/v1/identities/MLDRNT80H57L885T", "")
        .await?;
    for (code, answer) in [
        ("MLDRNT80H57L885T", "We cannot find your request"),
        ("MLDRNT80H57L885A", "One character is wrong"),
        ("MLD", "does not look like"),
    ] {
        assert_contains(
            &session
                .post("/fiscal-code", &[("fiscal_code", code)])
                .await?
                .text,
            answer,
        );
    }
    Ok(())
}

#[tokio::test]
async fn refusals_by_a_rate_limit_are_in_the_metrics() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.idp.set("pages.lookups_per_hour", 1);
    world.idp.set("pages.wrong_passphrases_per_hour", 1);
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    for email in ["4$tw9z", "4$tw9y", "4$tw9x"] {
        session
            .post("/passphrase", &[("paper", "Kx7#mR"), ("email", email)])
            .await?;
    }
    upload_in_new_session(world.idp.url("web"), &token).await?;
    let metrics = http()
        .get(format!("{}/metrics", world.api.url))
        .send()
        .await?;
    let metrics = metrics.text().await?;
    assert_contains(
        &metrics,
        "rao_rate_limited_total{limit=\"wrong passphrases\"} 2",
    );
    assert_contains(&metrics, "rao_rate_limited_total{limit=\"lookups\"} 1");
    Ok(())
}
