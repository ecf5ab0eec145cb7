// SPDX-License-Identifier: Apache-2.0
//! Tests in Chromium what happens around the citizen's pages: a shared browser, and the way onward.

use axum::Router;
use axum::extract::RawQuery;
use axum::response::{Html, Redirect};
use axum::routing::get;
use rao_tests::browser::{Browser, PHONE};
use tokio::net::TcpListener;

use super::pages::{give_fiscal_code, give_passphrase, upload};
use crate::idp::citizen_pages::MOBILE;
use crate::prelude::*;

/// Serves `router` on a port of its own, and returns its origin.
async fn serve(router: Router) -> Result<String> {
    let socket = TcpListener::bind("127.0.0.1:0").await?;
    let origin = format!("http://{}", socket.local_addr()?);
    tokio::spawn(axum::serve(socket, router).into_future());
    Ok(origin)
}

/// Starts a back end that exchanges the hand-over code, and issues no identity yet. Its page says
/// whether the exchange worked.
async fn start_onboarding(world: &mut World) -> Result<()> {
    let api = world.api.clone();
    let page = async move |RawQuery(query): RawQuery| {
        let body = json!({ "code": query.unwrap_or_default().replace("code=", "") });
        let reply = api
            .call(Method::POST, "/v1/handovers", body.to_string())
            .await;
        let status = reply.map_or(0, |(status, _)| status);
        Html(format!("<main id=onboarding>{status}</main>"))
    };
    let origin = serve(Router::new().route("/", get(page))).await?;
    world.idp.set("pages.return_url", origin);
    Ok(())
}

async fn reach_summary(world: &World, phone: &Browser) -> Result<()> {
    let token = world.mint()?.model_b(1, 0);
    world.api.upload(token.seal()).await?;
    give_fiscal_code(world, phone, token.fiscal_code()).await?;
    give_passphrase(phone, &PASSPHRASE[..6], &PASSPHRASE[6..]).await?;
    let sms = world.mailbox.wait_for(MOBILE, 1).await?;
    phone.fill("code", &sms.text[..6]).await?;
    phone.submit("\n").await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn return_address_may_redirect_to_another_host() -> Result<()> {
    let login = Router::new().route("/", get(async || Html("<p id=credentials>")));
    let login = serve(login).await?;
    let onward = get(async move || Redirect::to(&login));
    let mut world = new_world(Storage::Sqlite).await?;
    world.idp.set(
        "pages.return_url",
        serve(Router::new().route("/", onward)).await?,
    );
    let (_idp, phone) = tokio::try_join!(world.idp.serve(), Browser::start(PHONE))?;
    reach_summary(&world, &phone).await?;
    phone.click("main button").await?;
    phone.wait_for("#credentials").await?;
    phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn paper_half_is_not_offered_for_another_file() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, phone) = tokio::try_join!(world.idp.serve(), Browser::start(PHONE))?;
    let (mint, pages) = (world.mint()?, world.idp.url("web"));
    let offered_for_file_of = async |person| {
        phone.client.goto(&format!("{pages}/upload")).await?;
        upload(
            &world,
            &phone,
            "token.txt",
            mint.model_b(person, 0).seal().as_bytes(),
        )
        .await?;
        phone.wait_for("#paper").await?;
        phone
            .run_script("return document.getElementById('paper').value")
            .await
    };

    // The QR code of a receipt for model b names no fiscal code, and leads to the upload.
    phone.client.goto(&format!("{pages}/#paper=Qw4zzT")).await?;
    phone.wait_for("#file").await?;
    assert_eq!(offered_for_file_of(1).await?, "Qw4zzT");
    assert_eq!(offered_for_file_of(2).await?, "");

    give_fiscal_code(&world, &phone, &Citizen::numbered(1).fiscal_code).await?;
    phone.fill("paper", "Qw4#zT").await?;
    assert_eq!(offered_for_file_of(3).await?, "");
    phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn two_taps_on_the_summary_reach_the_onboarding() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    start_onboarding(&mut world).await?;
    let (_idp, phone) = tokio::try_join!(world.idp.serve(), Browser::start(PHONE))?;
    reach_summary(&world, &phone).await?;
    phone.set_network(true, 150).await?;
    for has_script in [true, false] {
        if !has_script {
            phone.block_scripts().await?;
        }
        for gap in [50, 250] {
            phone
                .open(&format!("{}/summary", world.idp.url("web")))
                .await?;
            let taps = format!(
                "const button = document.querySelector('main button');
                 setTimeout(() => button.click()); setTimeout(() => button.click(), {gap})"
            );
            phone
                .navigate_by(async { phone.run_script(&taps).await.map(drop) })
                .await?;
            assert_eq!(
                phone.text("#onboarding").await?,
                "200",
                "{has_script} {gap}"
            );
        }
    }
    phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn back_from_a_cut_onboarding_leads_there_again() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    start_onboarding(&mut world).await?;
    let (_idp, phone) = tokio::try_join!(world.idp.serve(), Browser::start(PHONE))?;
    reach_summary(&world, &phone).await?;
    phone.click("main button").await?;
    phone.reload().await?;
    assert_eq!(phone.text("#onboarding").await?, "404");
    phone.go_back().await?;
    phone.click("#onward button").await?;
    assert_eq!(phone.text("#onboarding").await?, "200");
    phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn each_tab_keeps_its_person_and_its_paper_half() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, phone) = tokio::try_join!(world.idp.serve(), Browser::start(PHONE))?;
    let (hers, his) = (world.mint()?.model_b(1, 0), world.mint()?.model_b(2, 0));
    let her_tab = phone.client.window().await?;
    let his_tab = phone.client.new_window(true).await?.handle;
    for (tab, token, half) in [(&her_tab, &hers, "Qw4#zT"), (&his_tab, &his, "Hs4#zT")] {
        phone.client.switch_to_window(tab.clone()).await?;
        phone
            .open(&format!("{}/upload", world.idp.url("web")))
            .await?;
        upload(&world, &phone, "token.txt", token.seal().as_bytes()).await?;
        phone.fill("paper", half).await?;
    }
    phone.client.switch_to_window(her_tab).await?;
    give_passphrase(&phone, "Qw4#zT", "Gue55a").await?;
    assert_eq!(phone.text("#person").await?, hers.fiscal_code());

    phone.client.switch_to_window(his_tab).await?;
    phone.reload().await?;
    eventually("his tab names him again", async || {
        let shown = "return document.readyState === 'complete' && document.getElementById('person').textContent";
        Ok(phone.run_script(shown).await.is_ok_and(|code| code == his.fiscal_code()))
    })
    .await?;
    assert_eq!(phone.value("paper").await?, "Hs4#zT");
    let (_, reply) = world.api.redeem(his.fiscal_code(), "wrong").await?;
    assert_eq!(reply["attemptsLeft"], 4);
    phone.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn switching_language_keeps_every_answer() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, phone) = tokio::try_join!(world.idp.serve(), Browser::start(PHONE))?;
    let (token, pages) = (world.mint()?.model_b(1, 0).seal(), world.idp.url("web"));
    let type_and_switch = async |answers: &[(&str, &str)]| {
        for (id, typed) in answers {
            phone.fill(id, typed).await?;
        }
        for language in ["de", "fr"] {
            phone.click(&format!("a[lang={language}]")).await?;
            phone.wait_for(&format!("html[lang={language}]")).await?;
        }
        for (id, typed) in answers {
            assert_eq!(phone.value(id).await?, *typed);
        }
        let stored = phone.run_script("return sessionStorage.getItem('typing')");
        assert_eq!(stored.await?, Value::Null);
        anyhow::Ok(())
    };
    for (path, id) in [("fiscal-code", "fiscal_code"), ("paste", "text")] {
        phone.open(&format!("{pages}/{path}")).await?;
        type_and_switch(&[(id, "MLDRNT80")]).await?;
    }

    let file = world.folder.path().join("token.txt");
    fs::write(&file, token)?;
    phone.open(&format!("{pages}/upload")).await?;
    let chooser = phone.wait_for("#file").await?;
    chooser.send_keys(&file.to_string_lossy()).await?;
    type_and_switch(&[]).await?;
    phone.click("main button").await?;

    type_and_switch(&[("paper", &PASSPHRASE[..6]), ("email", &PASSPHRASE[6..])]).await?;
    phone.click("main button").await?;
    type_and_switch(&[("code", "123")]).await?;
    phone.close().await
}
