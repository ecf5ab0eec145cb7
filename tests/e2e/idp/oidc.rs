// SPDX-License-Identifier: Apache-2.0
//! Tests the OpenID Connect endpoints over plain HTTP. The expected replies are those of RFC 6749, RFC 6750
//! and OpenID Connect Core.

use std::collections::BTreeMap;

use rao_demo::client::Page;
use url::Url;

use super::citizen_pages::{MOBILE, submit_passphrase};
use crate::prelude::*;

on_both_databases!(code_works_once_across_replicas);

/// The example of RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const SECRET: &str = "a+secret:with%20odd/signs";
const CALLBACK: &str = "https://app.example.it/cb";

async fn world_with_client(storage: Storage, spend: &str) -> Result<World> {
    let mut world = new_world(storage).await?;
    rao_service::files::create(&world.idp.folder.join("app.secret"), SECRET.as_bytes())?;
    let client = format!(
        "[[oidc.client]]\nid = 'app'\nsecret_file = 'app.secret'\nredirect_uris = ['{CALLBACK}']\n\
         initiate_login_uri = 'https://app.example.it/login'\nspend = '{spend}'\n"
    );
    append_settings(&world.idp, &client)?;
    let issuer = world.idp.url("web");
    world.idp.set("web.public_url", issuer);
    Ok(world)
}

fn request(state: &str) -> String {
    format!(
        "/oidc/authorize?client_id=app&redirect_uri={CALLBACK}&response_type=code&scope=openid&state={state}\
         &code_challenge={CHALLENGE}&code_challenge_method=S256"
    )
}

/// Takes the person with this number from the upload to the summary.
pub(super) async fn reach_summary(world: &World, browser: &mut Session, person: u32) -> Result<()> {
    let earlier = world.mailbox.messages_to(MOBILE).len();
    browser.get("/upload").await?;
    let token = world.mint()?.model_b(person, 0).seal();
    browser
        .upload("/upload", &[], "file", token.as_bytes())
        .await?;
    submit_passphrase(browser).await?;
    let sms = world.mailbox.wait_for(MOBILE, earlier + 1).await?;
    let summary = browser.post("/phone", &[("code", &sms.text[..6])]).await?;
    assert_eq!(summary.path, "/summary");
    Ok(())
}

/// Returns the query of a redirect to another site, with its address under the name `to`.
fn redirect(page: &Page) -> Result<BTreeMap<String, String>> {
    let url: Url = page
        .headers
        .get("location")
        .context("no redirect")?
        .to_str()?
        .parse()?;
    let address = ("to".to_owned(), url[..url::Position::AfterPath].to_owned());
    Ok(url.query_pairs().into_owned().chain([address]).collect())
}

async fn confirm(browser: &mut Session) -> Result<BTreeMap<String, String>> {
    redirect(&browser.post("/summary", &[]).await?)
}

fn token_request(origin: &str, code: &str) -> reqwest::RequestBuilder {
    http().post(format!("{origin}/oidc/token")).form(&[
        ("grant_type", "authorization_code"),
        ("code", code),
        ("redirect_uri", CALLBACK),
        ("code_verifier", VERIFIER),
    ])
}

async fn exchange(origin: &str, code: &str) -> Result<Value> {
    let reply = token_request(origin, code)
        .basic_auth("app", Some(SECRET))
        .send()
        .await?;
    assert_eq!(reply.headers()["cache-control"], "no-store");
    Ok(reply.json().await?)
}

async fn fiscal_number_of(world: &World, code: &str) -> Result<String> {
    let tokens = exchange(&world.idp.url("web"), code).await?;
    let claims = jws_part(
        tokens["id_token"]
            .as_str()
            .with_context(|| tokens.to_string())?,
        1,
    );
    Ok(text(&claims["fiscal_number"]).replace("TINIT-", ""))
}

async fn code_works_once_across_replicas(storage: Storage) -> Result<()> {
    let world = world_with_client(storage, "at_exchange").await?;
    let replicas = [world.idp.clone(), world.idp.replica()?];
    let _services = try_join_all(replicas.iter().map(|replica| replica.serve())).await?;
    let origins = replicas.each_ref().map(|replica| replica.url("web"));
    let mut browser = Session::new(origins[0].clone());
    assert_eq!(browser.get(&request("s1")).await?.path, "/?login");
    browser.origin = origins[1].clone();
    reach_summary(&world, &mut browser, 1).await?;
    let answer = confirm(&mut browser).await?;
    assert_eq!(
        [&answer["to"], &answer["state"], &answer["iss"]],
        [CALLBACK, "s1", &origins[0]]
    );

    let replies =
        try_join_all((0..8).map(|turn| exchange(&origins[turn % 2], &answer["code"]))).await?;
    let (granted, refused): (Vec<_>, Vec<_>) =
        replies.iter().partition(|reply| reply["error"].is_null());
    assert!(
        granted.len() == 1
            && refused
                .iter()
                .all(|reply| reply["error"] == "invalid_grant")
    );
    let key_id = &jws_part(text(&granted[0]["id_token"]), 0)["kid"];
    for origin in &origins {
        let keys: Value = http()
            .get(format!("{origin}/oidc/jwks"))
            .send()
            .await?
            .json()
            .await?;
        assert_eq!(&keys["keys"][0]["kid"], key_id);
    }
    // The client has not said that it created the identity, so the page does not say so.
    assert_contains(
        &browser.get("/summary").await?.text,
        "non sappiamo se hai concluso",
    );
    Ok(())
}

#[tokio::test]
async fn endpoints_do_not_exist_without_a_client() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    for path in [
        "/.well-known/openid-configuration",
        "/oidc/jwks",
        &request("s"),
    ] {
        assert_eq!(browser.get(path).await?.status, 404);
    }
    Ok(())
}

#[tokio::test]
async fn bad_request_is_redirected_only_to_a_registered_address() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    for (old, new, cause) in [
        ("=app", "=other", "client_id"),
        ("/cb", "/cb/", "redirect_uri"),
    ] {
        let page = browser.get(&request("s").replace(old, new)).await?;
        assert_eq!((page.status, page.headers.get("location")), (400, None));
        assert_contains(
            page.between("id=\"cause\"", "</").unwrap_or_default(),
            cause,
        );
    }
    let answer = redirect(&browser.get(&request("s").replace("S256", "plain")).await?)?;
    assert_eq!(
        [&answer["to"], &answer["error"], &answer["state"]],
        [CALLBACK, "invalid_request", "s"]
    );
    Ok(())
}

#[tokio::test]
async fn request_may_be_posted_and_may_name_a_language() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    let form = request("s").replace("/oidc/authorize?", "ui_locales=es+de-AT&");
    let posted = http()
        .post(format!("{}/oidc/authorize", browser.origin))
        .body(form)
        .send()
        .await?;
    let first = browser.get(posted.headers()["location"].to_str()?).await?;
    assert_contains(&first.text, "<html lang=\"de\">");
    Ok(())
}

#[tokio::test]
async fn token_and_userinfo_errors_have_their_status_and_challenge() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, origin) = (world.idp.serve().await?, world.idp.url("web"));
    let (token, userinfo) = (
        format!("{origin}/oidc/token"),
        format!("{origin}/oidc/userinfo"),
    );
    let as_client = || http().post(&token).basic_auth("app", Some(SECRET));
    let encoded_secret = "a%2Bsecret%3Awith%2520odd%2Fsigns";
    for (request, expected) in [
        (token_request(&origin, "x"), "401 invalid_client Basic"),
        (
            token_request(&origin, "x").basic_auth("app", Some("wrong")),
            "401 invalid_client Basic",
        ),
        (
            http()
                .post(&token)
                .form(&[("client_id", "app"), ("client_secret", SECRET)]),
            "401 invalid_client Basic",
        ),
        (
            as_client().form(&[("client_id", "other")]),
            "401 invalid_client Basic",
        ),
        (
            token_request(&origin, "x").basic_auth("app", Some(encoded_secret)),
            "400 invalid_grant ",
        ),
        (
            as_client().form(&[("grant_type", "refresh_token")]),
            "400 unsupported_grant_type ",
        ),
        (
            as_client().form(&[("grant_type", "authorization_code")]),
            "400 invalid_request ",
        ),
        (
            as_client().form(&[("client_assertion", "a.b.c")]),
            "400 invalid_request ",
        ),
        (as_client().json(&json!({})), "400 invalid_request "),
        (http().get(&token), "405 invalid_request "),
        (http().get(&userinfo), "401  Bearer"),
        (
            http().get(&userinfo).bearer_auth("x"),
            "401 invalid_token Bearer",
        ),
        (
            http().post(&userinfo).form(&[("access_token", "x")]),
            "401 invalid_token Bearer",
        ),
    ] {
        let reply = request.send().await?;
        let challenge = reply
            .headers()
            .get("www-authenticate")
            .map_or(Ok(""), |value| value.to_str())?;
        let (status, scheme) = (
            reply.status().as_u16(),
            challenge.split(' ').next().unwrap_or_default().to_owned(),
        );
        let body: Value = reply.json().await.unwrap_or_default();
        assert_eq!(
            format!(
                "{status} {} {scheme}",
                body["error"].as_str().unwrap_or_default()
            ),
            expected
        );
    }
    Ok(())
}

#[tokio::test]
async fn oidc_request_may_have_16_kib() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    for (size, is_too_large) in [(16 * 1024, false), (16 * 1024 + 1, true)] {
        let query = "x".repeat(size);
        let page = browser.get(&format!("/oidc/authorize?{query}")).await?;
        assert_eq!(page.status == 413, is_too_large);
        let reply = token_request(&browser.origin, "")
            .body(query)
            .send()
            .await?
            .text()
            .await?;
        assert_eq!(reply.contains("larger than 16 KiB"), is_too_large);
    }
    Ok(())
}

#[tokio::test]
async fn request_in_a_second_tab_does_not_get_the_journey_of_the_first() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    browser.get(&request("first")).await?;
    reach_summary(&world, &mut browser, 1).await?;
    assert_eq!(browser.get(&request("second")).await?.path, "/?login");
    assert_eq!(confirm(&mut browser).await?["state"], "first");
    // The client may have forgotten a request that was answered, so it is asked for a new one.
    assert_eq!(
        confirm(&mut browser).await?["to"],
        "https://app.example.it/login"
    );

    reach_summary(&world, &mut browser, 2).await?;
    let answer = confirm(&mut browser).await?;
    assert_eq!(answer["state"], "second");
    assert_eq!(
        fiscal_number_of(&world, &answer["code"]).await?,
        Citizen::numbered(2).fiscal_code
    );

    // Both requests are answered, so a third person's journey answers neither.
    reach_summary(&world, &mut browser, 3).await?;
    assert_eq!(
        confirm(&mut browser).await?["to"],
        "https://app.example.it/login"
    );
    Ok(())
}

#[tokio::test]
async fn confirmation_answers_only_the_next_request_of_the_client() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    reach_summary(&world, &mut browser, 1).await?;
    assert_eq!(browser.get(&request("too-early")).await?.path, "/?login");
    let onward = confirm(&mut browser).await?;
    assert_eq!(
        [&onward["to"], &onward["iss"]],
        ["https://app.example.it/login", &browser.origin]
    );
    let answer = redirect(&browser.get(&request("own")).await?)?;
    assert_eq!(answer["state"], "own");
    assert_eq!(
        fiscal_number_of(&world, &answer["code"]).await?,
        Citizen::numbered(1).fiscal_code
    );
    assert_eq!(browser.get(&request("next-person")).await?.path, "/?login");

    confirm(&mut browser).await?;
    assert_eq!(
        browser.get(&(request("s") + "&prompt=login")).await?.path,
        "/?login"
    );
    Ok(())
}

#[tokio::test]
async fn link_from_an_email_does_not_answer_an_abandoned_request() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    for (person, site, destination) in [
        (1, "same-origin", CALLBACK),
        (2, "cross-site", "https://app.example.it/login"),
    ] {
        browser
            .headers
            .insert("sec-fetch-site", "cross-site".parse()?);
        browser.get(&request("s")).await?;
        browser.headers.insert("sec-fetch-site", site.parse()?);
        browser.get("/?lang=it").await?;
        browser.headers.clear();
        reach_summary(&world, &mut browser, person).await?;
        assert_eq!(confirm(&mut browser).await?["to"], destination);
    }
    Ok(())
}

#[tokio::test]
async fn exit_at_the_summary_is_access_denied() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    browser.get(&request("s")).await?;
    reach_summary(&world, &mut browser, 1).await?;
    let answer = redirect(&browser.post("/summary", &[("action", "end")]).await?)?;
    assert_eq!([&answer["error"], &answer["state"]], ["access_denied", "s"]);
    assert_eq!(browser.get("/summary").await?.path, "/?expired");
    Ok(())
}

#[tokio::test]
async fn link_with_a_state_still_leads_to_the_api() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let (_idp, mut browser) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    browser.get(&request("abandoned")).await?;
    browser.get("/?state=abc").await?;
    reach_summary(&world, &mut browser, 1).await?;
    let body = json!({ "code": confirm(&mut browser).await?["code"] }).to_string();
    assert_eq!(
        world.api.call(Method::POST, "/v1/handovers", body).await?.1["state"],
        "abc"
    );
    Ok(())
}

#[tokio::test]
async fn running_service_follows_a_rotation() -> Result<()> {
    let world = world_with_client(Storage::Sqlite, "by_api").await?;
    let _idp = world.idp.serve().await?;
    let before = world.idp.run_ok(&["oidc", "keys"]).await?;
    let after = world.idp.run_ok(&["oidc", "rotate"]).await?;
    assert_eq!(after["signingKeyId"], before["jwks"]["keys"][1]["kid"]);
    let served = http()
        .get(format!("{}/oidc/jwks", world.idp.url("web")))
        .send()
        .await?;
    assert_eq!(served.json::<Value>().await?, after["jwks"]);
    Ok(())
}

#[tokio::test]
async fn doctor_names_a_missing_secret_and_init_creates_it() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let settings = fs::read_to_string(world.idp.config())?.replace("return_url", "# return_url");
    let client = format!(
        "[[oidc.client]]\nid = 'app'\nsecret_file = 's'\nredirect_uris = ['{CALLBACK}']\nspend = 'by_api'"
    );
    fs::write(world.idp.config(), settings + &client)?;
    assert_contains(&doctor_says(&world.idp, "client app").await?, "cannot read");
    world.idp.run_ok(&["init"]).await?;
    assert_contains(
        &doctor_says(&world.idp, "client app").await?,
        "no log-in was tried",
    );
    assert_contains(
        &doctor_says(&world.idp, "hand-over").await?,
        "initiate_login_uri",
    );
    Ok(())
}
