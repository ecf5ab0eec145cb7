// SPDX-License-Identifier: Apache-2.0
//! Tests in Chromium how much work an identification is: its keystrokes and its scrolling.

use jiff::ToSpan;
use rao_service::clock;
use rao_tests::browser_clerk::{BrowserClerk, mrz};

use crate::prelude::*;

fn in_years(years: i64, format: &str) -> String {
    clock::today()
        .saturating_add(years.years())
        .strftime(format)
        .to_string()
}

/// Types the email address and the mobile number, and submits the form. The address
/// completes to a real domain, but email is sent only to the stand-in.
async fn type_contacts(clerk: &BrowserClerk, user: &str, mobile: &str) -> Result<()> {
    assert_fits_window(clerk).await?;
    clerk.submit(&format!("{user}@l\n{mobile}\n")).await
}

/// Confirms the contacts and chooses the IdP on the review page, seals, prints and hands over the
/// receipt, and waits for the next empty form. Returns the request's path.
async fn seal_print_and_hand_over(clerk: &BrowserClerk) -> Result<String> {
    assert_fits_window(clerk).await?;
    clerk
        .submit(&format!(" \t \t{}\n", clerk.login.pin))
        .await?;
    let path = clerk.client.current_url().await?.path().to_owned();
    clerk.submit("\n").await?;
    clerk
        .run_script("window.print = () => document.body.classList.add('printed')")
        .await?;
    clerk.press("\n").await?;
    clerk.wait_for(".printed").await?;
    clerk.press("\t\n").await?;
    clerk.check_accessibility("counter-receipt-asking").await?;
    clerk.submit("\t\n").await?;
    clerk.await_focus("fiscalNumber").await.map(|()| path)
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn keystroke_counts_match_operator_guide() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let clerk = BrowserClerk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    let [issued, card_expiry, expiry] = [-3, 3, 6].map(|years| in_years(years, "%d%m%y"));
    clerk.open("/identify").await?;
    clerk.take_keystrokes();

    clerk.press("mldrnt80h57l885t\n").await?;
    clerk.await_value("placeOfBirth", "Vignola (MO)").await?;
    clerk.press(&format!(
        "0800123456784\n{card_expiry}\nmaldovini\nrenata\ncb48213zk\n\n{issued}\n{expiry}\nvia Roma 12\n00129\n\n"
    ))
    .await?;
    type_contacts(&clerk, "rmaldovini", "3470001234").await?;
    let review = clerk.text("main").await?;
    for fact in [
        "Via Roma 12, 00129 Roma (RM)",
        "80380000800123456784",
        "Comune di Roma",
        "rmaldovini@libero.it",
        &in_years(6, "%d/%m/%Y"),
    ] {
        assert_contains(&review, fact);
    }
    let request = seal_print_and_hand_over(&clerk).await?;
    let by_keyboard = clerk.take_keystrokes();

    let citizen = Citizen::named("Željka", "Ćurčinović", "CRCZJK");
    world.anpr.register(&citizen);
    clerk
        .ask_anpr(&format!("{}\ta\n", citizen.fiscal_code))
        .await?;
    clerk
        .type_as_scanner(&mrz("CB48213ZK", "CURCINOVIC<<ZELJKA"))
        .await?;
    clerk.await_focus("idCardIssuer").await?;
    clerk.check_accessibility("counter-form-read").await?;
    clerk.press(&format!("\n{issued}\n")).await?;
    type_contacts(&clerk, "zcurcinovi", "3470001235").await?;
    assert_contains(&clerk.text("main").await?, "Ćurčinović");
    seal_print_and_hand_over(&clerk).await?;
    let with_anpr_and_reader = clerk.take_keystrokes();

    clerk.open(&request).await?;
    clerk.submit("\n").await?;
    clerk.check_accessibility("counter-form-repeat").await?;
    clerk.submit("\n").await?;
    clerk.check_accessibility("counter-review-repeat").await?;
    clerk.press(" \t").await?;
    seal_print_and_hand_over(&clerk).await?;
    let counts = [by_keyboard, with_anpr_and_reader, clerk.take_keystrokes()];

    let guide = include_str!("../../../docs/guida-operatore.md");
    let stated: Vec<usize> = guide
        .lines()
        .filter_map(|line| line.strip_suffix(" |")?.rsplit("| ").next()?.parse().ok())
        .collect();
    assert_eq!(stated, counts);
    assert!(counts[0] <= 140 && counts[1] <= 70 && counts[2] <= 25);
    assert_eq!(
        query_number(
            &world.office,
            "SELECT COUNT(*) FROM requests WHERE receipt = 'handed_over' AND outcome = 'delivered'"
        )
        .await?,
        3
    );
    clerk.browser.close().await
}

/// Checks that the page's last button is in view without scrolling.
async fn assert_fits_window(clerk: &BrowserClerk) -> Result<()> {
    let below = "return document.querySelector('#review, #seal button').getBoundingClientRect().bottom + scrollY - innerHeight";
    let below = clerk
        .run_script(below)
        .await?
        .as_f64()
        .context("no button")?;
    assert!(
        below <= 0.0,
        "the button is {below} pixels below the window"
    );
    Ok(())
}
