// SPDX-License-Identifier: Apache-2.0
//! Tests in Chromium the pages that report an outcome, and what they do when it changes.

use rao_demo::smtp::UNKNOWN_DOMAIN;
use rao_tests::browser_clerk::BrowserClerk;
use rao_tests::faults::Fault;
use rao_tests::faults::smtp::{FaultySmtp, SmtpReply};

use super::pages::pdf_text;
use crate::prelude::*;

/// Returns the path of the request whose page or receipt is open.
async fn request_path(clerk: &BrowserClerk) -> Result<String> {
    let url = clerk.client.current_url().await?;
    Ok(url.path().trim_end_matches("/receipt").to_owned())
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn open_receipt_gives_way_to_a_cancellation() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let smtp = FaultySmtp::start(&mut world).await?;
    let _office = world.office.serve().await?;
    let mut other_desk = Clerk::administrator(&world).await?;
    let clerk = BrowserClerk::log_in(&world, &other_desk.login, 0).await?;
    smtp.switch.set(SmtpReply::EndOfData, Fault::Lose);
    clerk.identify(&Citizen::numbered(1), &[]).await?;
    clerk.seal("email").await?;
    clerk.wait_for("#mail-state .badge + .badge").await?;
    assert_contains(&clerk.text("#mail-state").await?, "Esito sconosciuto");
    clerk.check_accessibility("counter-request-unknown").await?;

    clerk.click("a[href$='/receipt']").await?;
    let path = request_path(&clerk).await?;
    let cancel = async {
        other_desk
            .session
            .post(&format!("{path}/cancel"), &[])
            .await
            .map(drop)
    };
    clerk.navigate_by(cancel).await?;
    assert_contains(&clerk.text("#outcome").await?, "Non consegnare il foglio");
    clerk
        .check_accessibility("counter-request-cancelled-unknown")
        .await?;
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn restored_typing_remembers_whose_it_was() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let dario = admin.invite(&world, "dario", &Citizen::numbered(9)).await?;
    let mut clerk = BrowserClerk::log_in(&world, &admin.login, 0).await?;
    clerk.open("/identify").await?;
    let form = clerk.client.current_url().await?.path().to_owned();
    execute_sql(&world.office, "DELETE FROM sessions").await?;
    clerk.fill("familyName", "Maldovini").await?;

    clerk.login = dario.login;
    clerk.log_in_again(0).await?;
    clerk.open(&form).await?;
    clerk.await_value("familyName", "Maldovini").await?;
    clerk.click("#review").await?;
    assert_contains(
        &clerk.text("main").await?,
        "nella sessione di un collega (admin)",
    );
    clerk.check_accessibility("counter-form-taken-over").await?;
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium, pdftotext and axe-core: set RAO_TEST_AXE"]
async fn printed_reports_name_the_comune() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    for person in [1, 1, 2] {
        admin
            .serve_citizen(&Citizen::numbered(person), "email")
            .await?;
    }
    let nowhere = format!("carla@{UNKNOWN_DOMAIN}");
    admin
        .send_invitation("carla", &Citizen::numbered(9), &[("email", &nowhere)])
        .await?;
    admin
        .wait_for_text("/admin/operators", "no such mailbox")
        .await?;
    execute_sql(&world.office, "UPDATE operators SET link_expires_at = 0").await?;
    let clerk = BrowserClerk::log_in(&world, &admin.login, 0).await?;
    for (name, path, last_column) in [
        ("dashboard", "/admin", "Persone"),
        ("report", "/admin/statistics", "Persone"),
        ("requests", "/requests", "Ricevuta"),
        ("accounts", "/admin/operators", "Azioni"),
    ] {
        clerk.open(path).await?;
        clerk
            .check_accessibility(&format!("counter-{name}-outcomes"))
            .await?;
        let printed = pdf_text(&world, &format!("{name}.pdf"), &clerk.print().await?).await?;
        assert_contains(&printed, "Comune di Prova");
        assert_contains(&printed, last_column);
    }
    clerk.browser.close().await
}
