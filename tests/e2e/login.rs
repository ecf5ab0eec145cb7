//! Tests single sign-on at the counter, through OpenID Connect and the SPID/CIE federation.

use rao_demo::cie::{CLIENT_ID, claims_of};
use rao_tests::gate::{leave, log_in};
use tokio::process::Child;

use crate::prelude::*;

on_both_databases!(cie_opens_a_session_that_the_register_explains_and_a_log_out_revokes);

async fn with_oidc() -> Result<World> {
    let mut world = world(Storage::Sqlite).await?;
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

async fn with_cie(storage: Storage) -> Result<(World, Child)> {
    let world = world(storage).await?;
    world.offer_cie()?;
    let office = world.office.serve().await?;
    world.register_with_cie().await.map(|()| (world, office))
}

fn admin() -> String {
    Clerk::administrator_in_person().fiscal_code
}

async fn last(world: &World, kind: &str) -> Result<Value> {
    entries(&world.office)
        .await?
        .into_iter()
        .rfind(|entry| entry["kind"] == kind)
        .map(|mut entry| entry["details"].take())
        .context("no such entry")
}

async fn cie_opens_a_session_that_the_register_explains_and_a_log_out_revokes(
    storage: Storage,
) -> Result<()> {
    let (world, _office) = with_cie(storage).await?;
    let login = Clerk::administrator(&world).await?.login;
    let (session, page) = log_in(world.office.url("web"), "federation", &admin()).await?;
    assert_eq!(page.path, "/admin");
    let mut clerk = Clerk { login, session };
    let review = clerk.review(&Citizen::numbered(1), &[]).await?;
    assert_has(
        &clerk.seal(&review, "email", &[("pin", "")]).await?.text,
        "Il PIN non è corretto",
    );
    clerk.seal(&review, "email", &[]).await?;
    assert_eq!(
        [
            &last(&world, "logged-in").await?["method"],
            &last(&world, "token-issued").await?["loggedInBy"]
        ],
        ["federation"; 2]
    );
    assert_has(
        &clerk.session.get("/admin/register").await?.text,
        "Con CIE o SPID",
    );

    let messages = last(&world, "operator-identified").await?["messages"].take();
    let names = "authenticationRequest authenticationResponse tokenRequest tokenResponse userinfoRequest userinfoResponse";
    assert!(
        names.split(' ').all(|name| !messages[name].is_null())
            && messages["trustChain"][2].is_string(),
        "{messages}"
    );
    assert!(world.cie.state().revoked.is_empty());
    clerk.session.post("/logout", &[]).await?;
    eventually("the revocation is recorded", async || {
        Ok(last(&world, "access-revoked").await.is_ok())
    })
    .await?;
    assert_eq!(
        world.cie.state().revoked,
        [text(&messages["userinfoRequest"]["bearer"])]
    );
    Ok(())
}

#[tokio::test]
async fn only_the_browser_that_left_can_come_back_and_only_once() -> Result<()> {
    let world = with_oidc().await?;
    let _office = world.office.serve().await?;
    Clerk::administrator(&world).await?;
    let (mut own, mut other) = (
        Session::new(world.office.url("web")),
        Session::new(world.office.url("web")),
    );
    let callback = leave(&mut own, "oidc", &admin()).await?;
    leave(&mut other, "oidc", &admin()).await?;
    assert_has(
        &other.get(&callback).await?.text,
        "non è stato avviato da questo browser",
    );
    assert_has(
        text(&last(&world, "log-in-refused").await?["detail"]),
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

    let late = leave(&mut other, "oidc", &admin()).await?;
    execute(
        &world.office,
        "UPDATE login_steps SET expires_at = expires_at - 900",
    )
    .await?;
    assert_eq!(other.get(&late).await?.status, 403);
    Ok(())
}

#[tokio::test]
async fn a_log_in_finds_one_usable_account_and_makes_none() -> Result<()> {
    let world = with_oidc().await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut administrator = Clerk::administrator(&world).await?;
    let said =
        async |code: &str| anyhow::Ok(log_in(world.office.url("web"), "oidc", code).await?.1.text);
    assert_has(&said(&person.fiscal_code).await?, "nessun account attivo");
    assert_has(&said("").await?, "annullato");
    assert_eq!(
        number(&world.office, "SELECT COUNT(*) FROM operators").await?,
        1
    );

    administrator.invite(&world, "una", &person).await?;
    administrator
        .send_invitation("altra", &person, &[("email", "altra@example.it")])
        .await?;
    assert_has(&said(&person.fiscal_code).await?, "più account");
    execute(&world.office, "UPDATE operators SET link_expires_at = 1").await?;
    assert_has(&said(&person.fiscal_code).await?, "Nuova identificazione");
    administrator.manage("una", "suspend", &[]).await?;
    assert_has(&said(&person.fiscal_code).await?, "nessun account attivo");
    Ok(())
}

#[tokio::test]
async fn an_invited_operator_chooses_only_a_pin_and_has_no_password() -> Result<()> {
    let world = with_oidc().await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut administrator = Clerk::administrator(&world).await?;
    administrator.send_invitation("nuova", &person, &[]).await?;
    let pin = [("pin", "481927"), ("pin_again", "481927")];
    let (mut before_reset, _) =
        log_in(world.office.url("web"), "oidc", &person.fiscal_code).await?;
    world.mailbox.wait_for(&person.email, 1).await?;
    administrator.manage("nuova", "reset", &[]).await?;
    assert_eq!(before_reset.post("/welcome", &pin).await?.path, "/login");

    let link = rao_tests::counter::link_in(&world.mailbox.wait_for(&person.email, 2).await?.text)?;
    let (mut session, page) = log_in(world.office.url("web"), "oidc", &person.fiscal_code).await?;
    assert!(page.path == "/welcome" && !page.text.contains("name=\"password\""));
    assert_eq!(
        session.clone().get("/identify").await?.path,
        "/login",
        "there is no session before the PIN"
    );
    assert_has(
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
    clerk.serve(&Citizen::numbered(1), "email").await.map(drop)
}

#[tokio::test]
async fn an_account_that_is_found_by_its_address_stays_with_the_first_user_who_had_it() -> Result<()>
{
    let mut world = with_oidc().await?;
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
        .bend(&[("id_token/claims/upn", person.email.to_uppercase().into())]);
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
async fn with_passwords_off_only_the_command_line_leads_past_a_provider_that_is_down() -> Result<()>
{
    let mut world = with_oidc().await?;
    let (earlier, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut old = Clerk::administrator(&world).await?;
    old.send_invitation("nuova", &person, &[]).await?;
    let invitation =
        rao_tests::counter::link_in(&world.mailbox.wait_for(&person.email, 1).await?.text)?;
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
            old.log_in_afresh(1).await?.status,
            old.session.get("/password").await?.status
        ],
        [404, 404]
    );
    assert_has(
        &old.session.get("/login/oidc").await?.text,
        "Comune non risponde",
    );

    let pin = [("pin", "481927"), ("pin_again", "481927")];
    let link = url::Url::parse(text(
        &world.office.done(&["operators", "admin", "admin"]).await?["link"],
    ))?;
    old.session.get(link.path()).await?;
    let mailed = url::Url::parse(&invitation)?;
    assert_has(
        &old.session.post(mailed.path(), &pin).await?.text,
        "Entra con Comune",
    );
    assert_eq!(old.session.post(link.path(), &pin).await?.path, "/admin");
    assert_eq!(last(&world, "logged-in").await?["method"], "command-line");
    Ok(())
}

#[tokio::test]
async fn an_identification_survives_a_log_in_through_the_provider() -> Result<()> {
    let world = with_oidc().await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let form = clerk.start().await?;
    execute(&world.office, "DELETE FROM sessions").await?;
    let asked = clerk.fill(&form, &citizen, &[]).await?;
    let [draft, typed] =
        ["draft", "typed"].map(|name| asked.value(name).unwrap_or_default().replace("&#38;", "&"));
    let onward = clerk
        .session
        .post("/login/oidc", &[("draft", &draft), ("typed", &typed)])
        .await?;
    let back =
        rao_tests::gate::at_provider(&onward.headers["refresh"].to_str()?[7..], &admin()).await?;
    assert_has(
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
async fn keys_are_rolled_over_only_once_they_are_registered() -> Result<()> {
    let (world, _office) = with_cie(Storage::Sqlite).await?;
    Clerk::administrator(&world).await?;
    let can_log_in = async || {
        anyhow::Ok(
            log_in(world.office.url("web"), "federation", &admin())
                .await?
                .1
                .path
                == "/admin",
        )
    };
    let switch = ["federation", "roll", "--switch"];
    assert_has(&world.office.run(&switch).await?.stdout, "no new keys");
    let both = world.office.done(&["federation", "roll"]).await?;
    assert_has(
        &world.office.run(&switch).await?.stdout,
        "not registered yet",
    );
    assert!(can_log_in().await?);
    world.cie.register(&world.office.url("web")).await?;
    assert_eq!(
        world.office.done(&switch).await?["jwks"]["keys"],
        json!([both["jwks"]["keys"][1]])
    );
    world.office.done(&["keyring", "rotate"]).await?;
    assert!(can_log_in().await?);
    Ok(())
}

#[tokio::test]
async fn resolve_answers_only_from_a_chain_that_is_held() -> Result<()> {
    let (world, _office) = with_cie(Storage::Sqlite).await?;
    let (mut visitor, cie) = (Session::new(world.office.url("web")), &world.cie);
    assert_has(
        &leave(&mut visitor, "federation", "ANYBODY").await?,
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
async fn doctor_judges_both_modes() -> Result<()> {
    let mut world = with_oidc().await?;
    world.offer_cie()?;
    let _office = world.office.serve().await?;
    assert_has(
        &world.office.run(&["doctor"]).await?.stdout,
        "register what `federation keys` prints",
    );
    world.register_with_cie().await?;
    let report = world.office.run(&["doctor"]).await?.stdout;
    for finding in [
        "/login/oidc/callback",
        "vouches for CIE di prova",
        "vouches for this office",
    ] {
        assert_has(&report, finding);
    }
    world.cie.bend(&[("anchor/key", json!("stranger"))]);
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
        assert_has(&report.stdout, finding);
    }
    Ok(())
}
