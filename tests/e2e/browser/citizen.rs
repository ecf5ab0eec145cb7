//! Tests in Chromium what happens around the citizen's pages: a shared browser, and the way onward.

use axum::Router;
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
    let token = world.mint()?.model_b(1, 0);
    world.api.upload(token.seal()).await?;

    give_fiscal_code(&world, &phone, token.fiscal_code()).await?;
    give_passphrase(&phone, &PASSPHRASE[..6], &PASSPHRASE[6..]).await?;
    phone
        .fill("code", &world.mailbox.wait_for(MOBILE, 1).await?.text[..6])
        .await?;
    phone.submit("\n").await?;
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
