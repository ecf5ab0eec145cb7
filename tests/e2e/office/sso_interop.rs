// SPDX-License-Identifier: Apache-2.0
//! Tests single sign-on in Chromium, against the stand-in and two third-party providers.

use std::process::Stdio;

use rao_demo::loopback::{self, free_port};
use rao_tests::browser::{Browser, LAPTOP};
use tokio::process::{Child, Command};

use crate::prelude::*;

const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../.ci/peers");

async fn start_peer(peer: &mut Command, ready: &str) -> Result<Child> {
    let mut peer = peer
        .env("NO_PROXY", "127.0.0.1")
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    while http().get(ready).send().await.is_err() {
        anyhow::ensure!(peer.try_wait()?.is_none(), "the peer has ended");
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    Ok(peer)
}

/// Invites an administrator, and clicks the provider's button on the login page.
async fn start_sso_login(world: &World, method: &str) -> Result<Browser> {
    let code = Clerk::administrator_person().fiscal_code;
    world
        .office
        .run_ok(&[
            "operators",
            "admin",
            "demo",
            "--name",
            "Operatrice Demo",
            "--fiscal-code",
            &code,
        ])
        .await?;
    let browser = Browser::start(LAPTOP).await?;
    browser.client.goto(&world.office.url("web")).await?;
    browser
        .check_accessibility(&format!("counter-login-{method}"))
        .await?;
    browser
        .click(&format!("[href='/login/{method}']"))
        .await
        .map(|()| browser)
}

/// Returns how many access tokens the provider has confirmed as revoked.
async fn count_revocations(world: &World) -> Result<usize> {
    let is_confirmed =
        |entry: &&Value| entry["details"]["messages"]["revocationResponse"]["status"] == 200;
    Ok(register_entries(&world.office)
        .await?
        .iter()
        .filter(is_confirmed)
        .count())
}

async fn choose_pin(browser: &Browser) -> Result<()> {
    browser.wait_for("#pin_again").await?;
    browser.check_accessibility("counter-first-pin").await?;
    browser.submit("481927\t481927\n").await?;
    browser
        .wait_for("[href='/admin/operators']")
        .await
        .map(drop)
}

#[tokio::test]
#[ignore = "needs Chromium, Node and the packages of .ci/package.json"]
async fn logs_in_through_npm_oidc_provider() -> Result<()> {
    let (mut world, port, secret) = (
        new_world(Storage::Sqlite).await?,
        free_port()?,
        "a secret+with:signs%",
    );
    let redirect = format!("{}/login/oidc/callback", world.office.url("web"));
    let arguments = [
        &format!("{PEERS}/provider.mjs"),
        &port.to_string(),
        &redirect,
        secret,
    ];
    let _peer = start_peer(
        Command::new("node").args(arguments).stderr(Stdio::null()),
        &loopback::url(port),
    )
    .await?;
    rao_service::files::create(&world.office.folder.join("oidc.secret"), secret.as_bytes())?;
    world
        .office
        .set("login.oidc.name", "l'account del Comune")
        .set("login.oidc.issuer", loopback::url(port));
    world
        .office
        .set("login.oidc.client_id", "sportello")
        .set("login.oidc.client_secret_file", "oidc.secret")
        .set("login.oidc.require_auth_time", true);
    assert_contains(&world.office.run(&["doctor"]).await?.stdout, &redirect);
    let _office = world.office.serve().await?;
    let browser = start_sso_login(&world, "oidc").await?;
    browser
        .submit(&format!(
            "{}\tany\n",
            Clerk::administrator_person().fiscal_code
        ))
        .await?;
    browser.click("button").await?;
    choose_pin(&browser).await?;
    browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium, and RAO_TEST_FEDERATION naming a Python with .ci/peers/requirements.txt"]
async fn logs_in_through_pypi_spid_cie_oidc() -> Result<()> {
    for profile in ["cie", "spid"] {
        let (mut world, port) = (new_world(Storage::Sqlite).await?, free_port()?);
        world.offer_cie()?;
        let keys = world.office.run_ok(&["federation", "keys"]).await?;
        let mut peer = Command::new(std::env::var("RAO_TEST_FEDERATION")?);
        peer.arg(format!("{PEERS}/federation.py"))
            .arg(&world.office.folder)
            .args([&port.to_string(), profile]);
        peer.args([
            text(&keys["entityId"]),
            &keys["jwks"].to_string(),
            &Clerk::administrator_person().fiscal_code,
        ]);
        let _peer = start_peer(&mut peer, &loopback::url(port)).await?;
        let _office = world
            .office
            .set("login.federation.trust_anchor", loopback::url(port))
            .serve()
            .await?;

        let browser = start_sso_login(&world, "federation").await?;
        for logins in [1, 2] {
            browser
                .wait_for("#id_username")
                .await?
                .send_keys("operator")
                .await?;
            browser.fill("id_password", "password").await?;
            browser.click("#submit").await?;
            browser.click("#agree").await?;
            if logins == 1 {
                choose_pin(&browser).await?;
            }
            browser.click("form[action='/logout'] button").await?;
            // The office revokes the token in the background, and this provider then deletes the
            // browser's session. That would break a login that had already begun.
            let is_revoked = async || Ok(count_revocations(&world).await? == logins);
            eventually("the provider has revoked every token", is_revoked).await?;
            browser.click("[href='/login/federation']").await?;
        }
        assert_contains(
            &world.office.run(&["doctor"]).await?.stdout,
            "confirms this office",
        );
        browser.close().await?;
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn csp_allows_sso_from_interrupted_form() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.offer_cie()?;
    let _office = world.office.serve().await?;
    world.register_with_cie().await?;
    world.cie.state().fiscal_code = Clerk::administrator_person().fiscal_code;
    let browser = start_sso_login(&world, "federation").await?;
    browser.check_accessibility("demo-cie").await?;
    browser.click("#agree").await?;
    choose_pin(&browser).await?;
    browser.click("[href='/account']").await?;
    browser
        .check_accessibility("counter-account-without-password")
        .await?;
    browser.click("[href='/identify']").await?;
    browser.fill("familyName", "Maldovini").await?;
    execute_sql(&world.office, "DELETE FROM sessions").await?;
    browser.click("#review").await?;
    browser
        .check_accessibility("counter-login-interrupted")
        .await?;
    browser
        .wait_for("[formaction='/login/federation']")
        .await?
        .click()
        .await?;
    browser.wait_for("#agree").await?;
    browser.click("#agree").await?;
    browser.wait_for("#familyName[value=Maldovini]").await?;
    browser.close().await
}
