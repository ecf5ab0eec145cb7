// SPDX-License-Identifier: Apache-2.0
//! Tests in Chromium that nothing typed or pressed at the counter is lost in silence.

use rao_demo::anpr::Fault;

use super::open_form;
use crate::prelude::*;

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn input_survives_reload_language_change_and_login() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.fill("familyName", "Maldovini").await?;
    clerk.reload().await?;
    clerk.fill("name", "Renata").await?;
    clerk.click("header a[lang=en]").await?;

    let first_tab = clerk.open_tab("/requests").await?;
    clerk.click("form[action='/logout'] button").await?;
    clerk.log_in_again(1).await?;
    clerk.client.switch_to_window(first_tab).await?;
    clerk.fill("postalCode", "00129").await?;
    clerk.click("nav a[href='/identify']").await?;
    clerk.click(".reminder a").await?;
    assert_eq!(
        clerk.values(["familyName", "name", "postalCode"]).await?,
        ["Maldovini", "Renata", "00129"]
    );
    assert_eq!(
        clerk.run_script("return sessionStorage.length").await?,
        0,
        "nothing stays in the browser"
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn reload_and_back_after_an_error_repeat_nothing() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    let citizen = Citizen::numbered(1);
    world.anpr.state().fault = Some(Fault::InactivePurpose);
    clerk.retype("email", &citizen.email).await?;
    clerk.retype("fiscalNumber", &citizen.fiscal_code).await?;
    clerk.ask_anpr("\ta\n").await?;
    assert_contains(&clerk.text("[role=alert]").await?, "tessera sanitaria");
    clerk.reload().await?;
    assert_eq!(clerk.value("email").await?, citizen.email);

    clerk.retype("identificationType", "t").await?;
    clerk.complete_form(&citizen).await?;
    clerk.confirm_review("email").await?;
    clerk.retype("pin", "000000").await?;
    clerk.submit("\n").await?;
    assert_contains(&clerk.text("#pin-error").await?, "non è corretto");
    assert_eq!(
        clerk
            .run_script("return document.querySelector('#seal [name=way]:checked').value + document.querySelectorAll('#seal [type=checkbox]:not(:checked)').length").await?, "email0"
    );
    for _ in 0..5 {
        clerk.reload().await?;
    }
    while clerk
        .client
        .current_url()
        .await?
        .path()
        .ends_with("/review")
    {
        clerk.go_back().await?;
    }
    assert_eq!(clerk.value("email").await?, citizen.email);
    let entries = register_entries(&world.office).await?;
    let tries = entry_kinds(&entries)
        .into_iter()
        .filter(|kind| ["operator-secret-wrong", "anpr-queried"].contains(kind));
    assert_eq!(tries.count(), 2);
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn correction_after_the_session_ended_survives_the_login() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    clerk.identify(&Citizen::numbered(1), &[]).await?;
    clerk.click("#seal a").await?;
    execute_sql(&world.office, "DELETE FROM sessions").await?;
    clerk.retype("email", "right@example.it").await?;
    assert_contains(&clerk.text("#unsaved").await?, "la sessione è terminata");
    clerk.check_accessibility("counter-form-expired").await?;
    clerk.click("#unsaved a").await?;
    clerk.type_login(1).await?;
    clerk.click("#review").await?;
    assert_contains(&clerk.text("#contacts").await?, "right@example.it");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn review_that_lacks_unsaved_typing_leads_to_the_form() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    clerk.identify(&Citizen::numbered(1), &[]).await?;
    let review = clerk.client.current_url().await?;
    clerk.click("#seal a").await?;
    execute_sql(&world.office, "DELETE FROM sessions").await?;
    clerk.retype("email", "right@example.it").await?;
    clerk.wait_for("#unsaved").await?;
    clerk.open(review.path()).await?;
    clerk.type_login(1).await?;
    clerk.wait_for("#identify").await?;
    clerk.await_value("email", "right@example.it").await?;
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn offline_form_says_so_and_saves_later() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    clerk.set_network(false, 0).await?;
    clerk.retype("familyName", "Maldovini").await?;
    assert_contains(&clerk.text("#unsaved").await?, "il servizio non risponde");
    clerk.wait_for("#review").await?.click().await?;
    assert_eq!(clerk.value("familyName").await?, "Maldovini");
    clerk.set_network(true, 0).await?;
    clerk.await_saved().await?;
    clerk.wait_for("main:not(:has(#unsaved))").await?;
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM drafts").await?,
        1
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn cancellation_that_was_not_carried_out_says_so() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    clerk.identify(&Citizen::numbered(1), &[]).await?;
    clerk.seal("email").await?;
    let request = clerk.client.current_url().await?;
    clerk
        .wait_for("#mail-state:not([data-waiting]), .badge.good")
        .await?;
    clerk
        .run_script("document.getElementById('cancel').open = true")
        .await?;
    clerk.set_network(false, 0).await?;
    clerk.wait_for("#cancel button").await?.click().await?;
    assert_contains(&clerk.text("#not-sent").await?, "non è stato inviato");
    clerk.set_network(true, 0).await?;

    execute_sql(&world.office, "DELETE FROM sessions").await?;
    clerk.click("#cancel button").await?;
    assert_contains(
        &clerk.text("[role=alert]").await?,
        "il comando non è stato eseguito",
    );
    clerk.reload().await?;
    clerk.type_login(1).await?;
    assert_eq!(clerk.client.current_url().await?.path(), request.path());
    assert_contains(&clerk.text("main > .notice").await?, "non è stato eseguito");
    clerk
        .check_accessibility("counter-request-not-done")
        .await?;
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn log_out_in_an_older_tab_ends_the_session() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.open("/requests").await?;
    let older_tab = clerk.open_tab("/requests").await?;
    clerk.click("form[action='/logout'] button").await?;
    clerk.log_in_again(1).await?;
    clerk.client.switch_to_window(older_tab).await?;
    clerk.click("form[action='/logout'] button").await?;
    clerk.open("/requests").await?;
    assert_eq!(clerk.client.current_url().await?.path(), "/login");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn double_click_with_a_wrong_pin_costs_one_try() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    clerk.identify(&Citizen::numbered(1), &[]).await?;
    clerk.confirm_review("email").await?;
    clerk.retype("pin", "000000").await?;
    clerk.set_network(true, 1000).await?;
    let twice = "const button = document.querySelector('#seal button'); button.click(); setTimeout(() => button.click(), 200)";
    clerk
        .navigate_by(async { clerk.run_script(twice).await.map(drop) })
        .await?;
    assert_contains(&clerk.text("#pin-error").await?, "non è corretto");
    let entries = register_entries(&world.office).await?;
    let tries = entry_kinds(&entries)
        .into_iter()
        .filter(|kind| *kind == "operator-secret-wrong");
    assert_eq!(tries.count(), 1);
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn submit_from_an_older_tab_keeps_the_other_tabs_correction() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.identify(&Citizen::numbered(1), &[]).await?;
    clerk.click("#seal a").await?;
    let older_tab = clerk
        .open_tab(clerk.client.current_url().await?.path())
        .await?;
    clerk.retype("email", "right@example.it").await?;
    clerk.await_saved().await?;
    clerk.client.switch_to_window(older_tab).await?;
    clerk.click("#review").await?;
    assert_contains(&clerk.text("#contacts").await?, "right@example.it");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn open_form_outlives_its_expired_draft() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    clerk.retype("familyName", "Maldovini\t").await?;
    clerk.await_saved().await?;
    execute_sql(&world.office, "DELETE FROM drafts").await?;
    clerk.press("Renata").await?;
    clerk.await_saved().await?;
    clerk.reload().await?;
    assert_eq!(
        clerk.values(["familyName", "name"]).await?,
        ["Maldovini", "Renata"]
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn corrected_field_loses_its_error_and_the_language_stays() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk
        .identify(&Citizen::numbered(1), &[("email", "r@libero.i")])
        .await?;
    clerk.wait_for("#errors").await?;
    clerk.retype("email", "r@example.it").await?;
    clerk.wait_for("main:not(:has(#errors, .error))").await?;
    clerk.click("#review").await?;
    clerk
        .wait_for("#language")
        .await?
        .select_by_value("de")
        .await?;
    clerk.click("#seal a").await?;
    clerk.click("#review").await?;
    assert_eq!(clerk.value("language").await?, "de");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn anpr_result_is_unknown_after_a_lost_or_malformed_reply() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    for reply in [
        "Promise.reject(new TypeError())",
        "Promise.resolve(new Response('<html>'))",
        "Promise.resolve(new Response('', { status: 502 }))",
    ] {
        clerk.open("/identify").await?;
        let replace_reply = format!(
            "const send = fetch;
             window.fetch = (path, options) => path.endsWith('/anpr') ? {reply} : send(path, options)"
        );
        clerk.run_script(&replace_reply).await?;
        let code = Citizen::numbered(1).fiscal_code;
        clerk.retype("fiscalNumber", &code).await?;
        clerk.ask_anpr("\ta\n").await?;
        assert_contains(
            &clerk.text("#anpr-error").await?,
            "Non si sa se ANPR ha risposto, perché lo sportello non lo ha confermato",
        );
    }
    clerk.browser.close().await
}
