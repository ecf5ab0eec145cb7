//! Tests the counter's scripts in Chromium: the number of keystrokes in an identification, and that
//! no typed input is lost.

use jiff::ToSpan;
use rao_service::clock;
use rao_tests::browser_clerk::BrowserClerk;

use crate::prelude::*;

fn in_years(years: i64, format: &str) -> String {
    clock::today()
        .saturating_add(years.years())
        .strftime(format)
        .to_string()
}

/// Returns the three rows of an identity card's machine-readable zone (MRZ), with the invented
/// citizens' date of birth. `<` is replaced by `;`, which is what a scanner types under an Italian
/// keyboard layout.
fn mrz(names: &str) -> String {
    let checked = |field: &str| {
        let weighed = field
            .chars()
            .zip([7, 3, 1].into_iter().cycle())
            .map(|(c, weight)| c.to_digit(36).unwrap_or(0) * weight);
        format!("{field}{}", weighed.sum::<u32>() % 10)
    };
    let [number, birth, expiry] = ["CB48213ZK", "800617", &in_years(6, "%y%m%d")].map(checked);
    let last = checked(&format!("{number:<<25}{birth}{expiry:<<18}"))
        .pop()
        .unwrap_or_default();
    format!("C<ITA{number:<<25}\n{birth}F{expiry}ITA{last:<>12}\t{names:<<30}\n").replace('<', ";")
}

/// Types the email address and the mobile number twice each, and submits the form. The address
/// completes to a real domain, but email is sent only to the stand-in.
async fn type_contacts(clerk: &BrowserClerk, user: &str, mobile: &str) -> Result<()> {
    clerk
        .submit(&format!("{user}@l\n{user}@l\n{mobile}\n{mobile}\n"))
        .await
}

/// Chooses the IdP on the review page, seals, prints and hands over the receipt, and waits for the
/// next empty form. Returns the request's path.
async fn seal_print_and_hand_over(clerk: &BrowserClerk) -> Result<String> {
    clerk.submit(&format!(" \t\t{}\n", clerk.login.pin)).await?;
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
        .submit(&format!("{}\ta\n", citizen.fiscal_code))
        .await?;
    clerk.type_as_scanner(&mrz("CURCINOVIC<<ZELJKA")).await?;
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
    assert!(counts[0] <= 170 && counts[1] <= 110 && counts[2] <= 25);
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

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn input_survives_reload_language_change_and_login() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let clerk = BrowserClerk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    clerk.open("/identify").await?;
    clerk.fill("familyName", "Maldovini").await?;
    clerk
        .navigate_by(async { Ok(clerk.client.refresh().await?) })
        .await?;
    clerk.fill("name", "Renata").await?;
    clerk.click("header a[lang=en]").await?;

    let first_tab = clerk.client.window().await?;
    clerk
        .client
        .switch_to_window(clerk.client.new_window(true).await?.handle)
        .await?;
    clerk.open("/requests").await?;
    clerk.click("form[action='/logout'] button").await?;
    clerk.log_in_again(1).await?;
    clerk.client.switch_to_window(first_tab).await?;
    clerk.fill("postalCode", "00129").await?;
    clerk.click("nav a[href='/identify']").await?;
    clerk.click(".reminder a").await?;
    assert_eq!(
        [
            clerk.value("familyName").await?,
            clerk.value("name").await?,
            clerk.value("postalCode").await?
        ],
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
async fn scanner_and_suggestions_fill_only_unambiguous_values() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let clerk = BrowserClerk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    clerk.open("/identify").await?;
    clerk
        .type_as_scanner(&mrz("MALDOVINI<<RENATA").replacen("800617", "800618", 1))
        .await?;
    assert_contains(&clerk.text("#mrz-error").await?, "passalo di nuovo");
    clerk.type_as_scanner(&mrz("MALDOVINI<<RENATA")).await?;
    clerk.await_focus("fiscalNumber").await?;
    assert_eq!(
        [
            clerk.value("fiscalNumber").await?,
            clerk.value("familyName").await?,
            clerk.value("idCardDocNumber").await?
        ],
        ["", "Maldovini", "CB48213ZK"]
    );

    clerk
        .press("MLDRNT80H57L885T\n80380000800123456784\t")
        .await?;
    clerk
        .await_value("identificationSerialCode", "80380000800123456784")
        .await?;
    clerk.fill("addressNumber", "3").await?;
    clerk.fill("addressName", "p.zza Nuova 5\t").await?;
    clerk.await_value("addressNumber", "5").await?;
    assert_eq!(
        [
            clerk.value("addressType").await?,
            clerk.value("addressName").await?
        ],
        ["Piazza", "Nuova"]
    );
    for (typed, keys, first, taken) in [
        ("forl", "\t", "Forlì (FC)", "Forlì (FC)"),
        ("forl", "\u{e00c}\t", "Forlì (FC)", "forl"),
        ("livo", "\t", "Livo (", "livo"),
        ("bolonga", "\t", "Bologna (BO)", "bolonga"),
        ("bolonga", "↓\t", "Bologna (BO)", "Bologna (BO)"),
    ] {
        clerk.fill("municipality", typed).await?;
        eventually(first, async || {
            Ok(clerk.text("#municipality-list").await?.starts_with(first))
        })
        .await?;
        clerk.press(keys).await?;
        assert_eq!(clerk.value("municipality").await?, taken);
    }
    clerk.browser.close().await
}
