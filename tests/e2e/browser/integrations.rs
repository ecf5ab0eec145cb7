// SPDX-License-Identifier: Apache-2.0
//! Follows one citizen in Chromium from the demo's back office to its OpenID Connect onboarding.

use rao_tests::browser::{Browser, LAPTOP, PHONE};

use super::pages::{give_fiscal_code, give_passphrase};
use crate::prelude::*;

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn demo_leads_from_the_back_office_to_the_oidc_onboarding() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.offer_back_office()?;
    world.offer_oidc()?;
    let (_office, _idp, browser) = tokio::try_join!(
        world.office.serve(),
        world.idp.serve(),
        Browser::start(LAPTOP)
    )?;
    let Clerk { login, session } = Clerk::administrator(&world).await?;
    world.guide.work_as(login.clone(), session);
    let (start, citizen) = (
        format!("{}/start", world.stand_ins.url()),
        Citizen::named("Željka", "Ćurčinović", "CRCZJK"),
    );

    browser.open(&start).await?;
    browser.click("#send").await?;
    browser
        .check_accessibility("counter-form-from-back-office")
        .await?;
    browser.click("#back-office button").await?;
    browser.open(&start).await?;
    browser.click("#send").await?;
    browser.click("#review").await?;
    browser
        .wait_for(&format!("[value='{ENTITY_ID}']"))
        .await?
        .click()
        .await?;
    browser.wait_for(".read-back input").await?.click().await?;
    browser.fill("pin", &login.pin).await?;
    browser.click("#seal button").await?;
    browser.wait_for("#mail-state .good").await?;
    browser
        .open(&format!("{}/receipt", browser.client.current_url().await?))
        .await?;
    let paper = browser
        .text("#half")
        .await?
        .replace(char::is_whitespace, "");
    browser
        .open(&format!("{}/drafts/unknown", world.office.url("web")))
        .await?;
    browser.check_accessibility("counter-draft-closed").await?;
    browser.open(&start).await?;
    browser
        .check_accessibility("demo-guide-with-drafts")
        .await?;
    let states = browser.text("#drafts").await?;
    assert!(
        states.contains("sealed") && states.contains("cancelled"),
        "{states}"
    );

    browser.resize(PHONE).await?;
    browser
        .open(&format!(
            "{}/oidc/authorize?client_id=other",
            world.idp.url("web")
        ))
        .await?;
    browser.check_accessibility("citizen-bad-link").await?;
    let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
    give_fiscal_code(&world, &browser, &citizen.fiscal_code).await?;
    give_passphrase(&browser, &paper, mail.second_half().context("no half")?).await?;
    let sms = world.mailbox.wait_for("+393470002000", 1).await?;
    browser.fill("code", &sms.text[..6]).await?;
    browser.submit("\n").await?;
    browser.click("main button").await?;
    browser.wait_for("#issued").await?;
    assert_contains(&browser.text("pre").await?, &citizen.fiscal_code);
    browser
        .open(&format!("{}/summary", world.idp.url("web")))
        .await?;
    browser.check_accessibility("citizen-handed-over").await?;
    browser.close().await
}
