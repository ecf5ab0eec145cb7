// SPDX-License-Identifier: Apache-2.0
//! Tests single sign-on at the counter, through OpenID Connect and the SPID/CIE federation.

use rao_demo::cie::{CLIENT_ID, claims_of};
use rao_tests::sso::{log_in, log_in_until_callback};
use tokio::process::Child;

use crate::prelude::*;

on_both_databases!(cie_login_is_recorded_and_logout_revokes_token);

pub(crate) async fn world_with_oidc() -> Result<World> {
    let mut world = new_world(Storage::Sqlite).await?;
    rao_service::files::create(
        &world.office.folder.join("oidc.secret"),
        world.cie.secret.as_bytes(),
    )?;
    let issuer = world.cie.provider.clone();
    world
        .office
        .set("login.oidc.name", "Comune")
        .set("login.oidc.issuer", issuer);
    world
        .office
        .set("login.oidc.client_id", CLIENT_ID)
        .set("login.oidc.client_secret_file", "oidc.secret");
    Ok(world)
}

pub(super) async fn world_with_cie(storage: Storage) -> Result<(World, Child)> {
    let world = new_world(storage).await?;
    world.offer_cie()?;
    let office = world.office.serve().await?;
    world.register_with_cie().await.map(|()| (world, office))
}

pub(crate) fn admin_fiscal_code() -> String {
    Clerk::administrator_person().fiscal_code
}

pub(super) async fn last_entry_details(world: &World, kind: &str) -> Result<Value> {
    register_entries(&world.office)
        .await?
        .into_iter()
        .rfind(|entry| entry["kind"] == kind)
        .map(|mut entry| entry["details"].take())
        .context("no such entry")
}

async fn cie_login_is_recorded_and_logout_revokes_token(storage: Storage) -> Result<()> {
    let (world, _office) = world_with_cie(storage).await?;
    let login = Clerk::administrator(&world).await?.login;
    let (session, page) =
        log_in(world.office.url("web"), "federation", &admin_fiscal_code()).await?;
    assert_eq!(page.path, "/admin");
    let mut clerk = Clerk { login, session };
    let review = clerk.review(&Citizen::numbered(1), &[]).await?;
    assert_contains(
        &clerk.seal(&review, "email", &[("pin", "")]).await?.text,
        "Il PIN non è corretto",
    );
    clerk.seal(&review, "email", &[]).await?;
    assert_eq!(
        [
            &last_entry_details(&world, "logged-in").await?["method"],
            &last_entry_details(&world, "token-issued").await?["loggedInBy"]
        ],
        ["federation"; 2]
    );
    assert_contains(
        &clerk.session.get("/admin/register").await?.text,
        "Con CIE o SPID",
    );

    let messages = last_entry_details(&world, "operator-identified").await?["messages"].take();
    let names = "authenticationRequest authenticationResponse tokenRequest tokenResponse \
         userinfoRequest userinfoResponse";
    assert!(
        names.split(' ').all(|name| !messages[name].is_null())
            && messages["trustChain"][2].is_string(),
        "{messages}"
    );
    assert!(world.cie.state().revoked.is_empty());
    clerk.session.post("/logout", &[]).await?;
    eventually("the revocation is recorded", async || {
        Ok(last_entry_details(&world, "access-revoked").await.is_ok())
    })
    .await?;
    assert_eq!(
        world.cie.state().revoked,
        [text(&messages["userinfoRequest"]["bearer"])]
    );
    Ok(())
}

#[tokio::test]
async fn callback_works_once_in_originating_browser() -> Result<()> {
    let world = world_with_oidc().await?;
    let _office = world.office.serve().await?;
    Clerk::administrator(&world).await?;
    let (mut own, mut other) = (
        Session::new(world.office.url("web")),
        Session::new(world.office.url("web")),
    );
    let callback = log_in_until_callback(&mut own, "oidc", &admin_fiscal_code()).await?;
    log_in_until_callback(&mut other, "oidc", &admin_fiscal_code()).await?;
    assert_contains(
        &other.get(&callback).await?.text,
        "non è stato avviato da questo browser",
    );
    assert_contains(
        text(&last_entry_details(&world, "log-in-refused").await?["detail"]),
        "begun no such log-in",
    );
    let mut before = own.clone();
    assert_eq!(own.get(&callback).await?.path, "/admin");
    assert_eq!(
        (
            before.get(&callback).await?.status,
            before.get("/admin").await?.path
        ),
        (403, "/login".to_owned())
    );

    let late = log_in_until_callback(&mut other, "oidc", &admin_fiscal_code()).await?;
    execute_sql(
        &world.office,
        "UPDATE login_steps SET expires_at = expires_at - 900",
    )
    .await?;
    assert_eq!(other.get(&late).await?.status, 403);
    Ok(())
}

#[tokio::test]
async fn login_requires_exactly_one_usable_account() -> Result<()> {
    let world = world_with_oidc().await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut administrator = Clerk::administrator(&world).await?;
    let said =
        async |code: &str| anyhow::Ok(log_in(world.office.url("web"), "oidc", code).await?.1.text);
    assert_contains(&said(&person.fiscal_code).await?, "nessun account attivo");
    assert_contains(&said("").await?, "annullato");
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM operators").await?,
        1
    );

    administrator.invite(&world, "una", &person).await?;
    administrator
        .send_invitation("altra", &person, &[("email", "altra@example.it")])
        .await?;
    assert_contains(&said(&person.fiscal_code).await?, "Nuova identificazione");
    execute_sql(&world.office, "UPDATE operators SET link_expires_at = 1").await?;
    administrator.manage_account("una", "suspend", &[]).await?;
    assert_contains(&said(&person.fiscal_code).await?, "nessun account attivo");

    let twice = Citizen::numbered(8);
    for name in ["terza", "quarta"] {
        let email = format!("{name}@example.it");
        administrator
            .send_invitation(name, &twice, &[("email", &email)])
            .await?;
    }
    assert_contains(&said(&twice.fiscal_code).await?, "più account");
    Ok(())
}

#[tokio::test]
async fn invited_sso_operator_sets_only_a_pin() -> Result<()> {
    let world = world_with_oidc().await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut administrator = Clerk::administrator(&world).await?;
    administrator.send_invitation("nuova", &person, &[]).await?;
    let pin = [("pin", "481927"), ("pin_again", "481927")];
    let (mut before_reset, _) =
        log_in(world.office.url("web"), "oidc", &person.fiscal_code).await?;
    world.mailbox.wait_for(&person.email, 1).await?;
    administrator.manage_account("nuova", "reset", &[]).await?;
    assert_eq!(before_reset.post("/welcome", &pin).await?.path, "/login");

    let link = rao_tests::clerk::find_link(&world.mailbox.wait_for(&person.email, 2).await?.text)?;
    let (mut session, page) = log_in(world.office.url("web"), "oidc", &person.fiscal_code).await?;
    assert!(page.path == "/welcome" && !page.text.contains("name=\"password\""));
    assert_eq!(
        session.clone().get("/identify").await?.path,
        "/login",
        "there is no session before the PIN"
    );
    assert_contains(
        &session
            .post("/welcome", &[("pin", "111111"), ("pin_again", "111111")])
            .await?
            .text,
        "non tutte uguali",
    );
    assert!(
        session
            .post("/welcome", &pin)
            .await?
            .path
            .starts_with("/identify/")
    );
    assert_eq!(
        session.get(url::Url::parse(&link)?.path()).await?.status,
        404
    );

    let change = [
        ("current_pin", "481927"),
        ("pin", "572938"),
        ("pin_again", "572938"),
        ("password", "a password of 12 or more"),
    ];
    assert_eq!(
        session.post("/account", &change).await?.path,
        "/account?changed"
    );
    assert!(
        !session
            .get("/account")
            .await?
            .text
            .contains("name=\"password\"")
    );
    let mut clerk = Clerk {
        login: rao_demo::client::Login {
            pin: "572938".to_owned(),
            ..administrator.login
        },
        session,
    };
    clerk
        .serve_citizen(&Citizen::numbered(1), "email")
        .await
        .map(drop)
}

#[tokio::test]
async fn email_match_binds_account_to_first_subject() -> Result<()> {
    let mut world = world_with_oidc().await?;
    world
        .office
        .set("login.oidc.claim", "upn")
        .set("login.oidc.matches", "email");
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    Clerk::administrator(&world)
        .await?
        .invite(&world, "una", &person)
        .await?;
    world
        .cie
        .set_overrides(&[("id_token/claims/upn", person.email.to_uppercase().into())]);
    for (user, expected) in [("FIRST", 200), ("SECOND", 403), ("FIRST", 200)] {
        assert_eq!(
            log_in(world.office.url("web"), "oidc", user)
                .await?
                .1
                .status,
            expected
        );
    }
    Ok(())
}

#[tokio::test]
async fn command_line_link_works_when_provider_is_down() -> Result<()> {
    let mut world = world_with_oidc().await?;
    let (earlier, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut old = Clerk::administrator(&world).await?;
    old.send_invitation("nuova", &person, &[]).await?;
    let invitation =
        rao_tests::clerk::find_link(&world.mailbox.wait_for(&person.email, 1).await?.text)?;
    drop(earlier);
    world.office = world.office.replica()?;
    world.cie.state().is_down = true;
    let _office = world.office.set("login.passwords", false).serve().await?;
    old.session.origin = world.office.url("web");
    assert_eq!(
        old.session.get("/admin").await?.path,
        "/login",
        "a password's session has ended"
    );
    assert_eq!(
        [
            old.log_in_again(1).await?.status,
            old.session.get("/password").await?.status
        ],
        [404, 404]
    );
    assert_contains(
        &old.session.get("/login/oidc").await?.text,
        "Comune non risponde",
    );

    let pin = [("pin", "481927"), ("pin_again", "481927")];
    let link = url::Url::parse(text(
        &world
            .office
            .run_ok(&["operators", "admin", "admin"])
            .await?["link"],
    ))?;
    old.session.get(link.path()).await?;
    let mailed = url::Url::parse(&invitation)?;
    assert_contains(
        &old.session.post(mailed.path(), &pin).await?.text,
        "Entra con Comune",
    );
    assert_eq!(old.session.post(link.path(), &pin).await?.path, "/admin");
    assert_eq!(
        last_entry_details(&world, "logged-in").await?["method"],
        "command-line"
    );
    Ok(())
}

#[tokio::test]
async fn draft_survives_a_cancelled_and_a_completed_login() -> Result<()> {
    let world = world_with_oidc().await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let form = clerk.start_identification().await?;
    execute_sql(&world.office, "DELETE FROM sessions").await?;
    let asked = clerk.submit_form(&form, &citizen, &[]).await?;
    let [draft, typed] =
        ["draft", "typed"].map(|name| asked.value(name).unwrap_or_default().replace("&#38;", "&"));
    let first = clerk
        .session
        .post("/login/oidc", &[("draft", &draft), ("typed", &typed)])
        .await?;
    let back =
        rao_tests::sso::log_in_at_provider(&first.headers["refresh"].to_str()?[7..], "").await?;
    let cancelled = clerk
        .session
        .get(&back[url::Position::BeforePath..])
        .await?;
    let [draft, typed] = ["draft", "typed"].map(|name| {
        cancelled
            .value(name)
            .unwrap_or_default()
            .replace("&#38;", "&")
    });
    let onward = clerk
        .session
        .post("/login/oidc", &[("draft", &draft), ("typed", &typed)])
        .await?;
    let back = rao_tests::sso::log_in_at_provider(
        &onward.headers["refresh"].to_str()?[7..],
        &admin_fiscal_code(),
    )
    .await?;
    assert_contains(
        &clerk
            .session
            .get(&back[url::Position::BeforePath..])
            .await?
            .text,
        &citizen.family_name,
    );
    Ok(())
}

#[tokio::test]
async fn federation_keys_switch_only_after_registration() -> Result<()> {
    let (world, _office) = world_with_cie(Storage::Sqlite).await?;
    Clerk::administrator(&world).await?;
    let can_log_in = async || {
        anyhow::Ok(
            log_in(world.office.url("web"), "federation", &admin_fiscal_code())
                .await?
                .1
                .path
                == "/admin",
        )
    };
    let switch = ["federation", "roll", "--switch"];
    assert_contains(&world.office.run(&switch).await?.stdout, "no new keys");
    let both = world.office.run_ok(&["federation", "roll"]).await?;
    assert_contains(
        &world.office.run(&switch).await?.stdout,
        "not registered yet",
    );
    assert!(can_log_in().await?);
    world
        .cie
        .set_overrides(&[("member/claims/jwks", both["jwks"].clone())]);
    assert_contains(
        &world.office.run(&switch).await?.stdout,
        "signing and encryption keys",
    );
    assert_eq!(both["coreJwks"]["keys"].as_array().map(Vec::len), Some(4));
    world.cie.set_overrides(&[]);
    world.cie.register(&world.office.url("web")).await?;
    assert_eq!(
        world.office.run_ok(&switch).await?["jwks"]["keys"],
        json!([both["jwks"]["keys"][1]])
    );
    world.office.run_ok(&["keyring", "rotate"]).await?;
    assert!(can_log_in().await?);
    Ok(())
}

#[tokio::test]
async fn resolve_answers_only_from_cached_chains() -> Result<()> {
    let (world, _office) = world_with_cie(Storage::Sqlite).await?;
    let (mut visitor, cie) = (Session::new(world.office.url("web")), &world.cie);
    assert_contains(
        &log_in_until_callback(&mut visitor, "federation", "ANYBODY").await?,
        "code=",
    );
    for name in ["anchor", "trust_anchor"] {
        let resolved = claims_of(
            &visitor
                .get(&format!(
                    "/resolve?sub={}&{name}={}",
                    cie.provider, cie.anchor
                ))
                .await?
                .text,
        );
        let resolved = resolved.context("no JWT")?;
        assert!(
            resolved["metadata"]["openid_provider"]["issuer"] == cie.provider
                && resolved["trust_chain"][2].is_string()
        );
    }
    for (query, status) in [
        (format!("sub={0}&anchor={0}", cie.anchor), 404),
        (format!("sub={0}&anchor={0}", cie.provider), 404),
        (String::new(), 400),
    ] {
        assert_eq!(
            visitor.get(&format!("/resolve?{query}")).await?.status,
            status
        );
    }
    Ok(())
}

#[tokio::test]
async fn doctor_checks_oidc_and_federation() -> Result<()> {
    let mut world = world_with_oidc().await?;
    world.offer_cie()?;
    let _office = world.office.serve().await?;
    assert_contains(
        &world.office.run(&["doctor"]).await?.stdout,
        "register what `federation keys` prints",
    );
    world.register_with_cie().await?;
    let report = world.office.run(&["doctor"]).await?.stdout;
    for finding in [
        "/login/oidc/callback",
        "confirms CIE di prova",
        "confirms this office",
    ] {
        assert_contains(&report, finding);
    }
    world
        .cie
        .set_overrides(&[("anchor/key", json!("stranger"))]);
    let report = world
        .office
        .set("login.oidc.client_secret_file", "mail.password")
        .run(&["doctor"])
        .await?;
    assert_eq!(report.status, 1);
    for finding in [
        "refuses the client's id or secret",
        "the anchor's configuration: no trusted key",
    ] {
        assert_contains(&report.stdout, finding);
    }
    Ok(())
}
