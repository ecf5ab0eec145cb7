//! Tests the counter's scripts in Chromium: the number of keystrokes in an identification, and that
//! no typed input is lost.

use jiff::ToSpan;
use rao_service::clock;
use rao_tests::desk::Desk;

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
fn zone(names: &str) -> String {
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
async fn type_contacts(desk: &Desk, user: &str, mobile: &str) -> Result<()> {
    desk.submit(&format!("{user}@l\n{user}@l\n{mobile}\n{mobile}\n"))
        .await
}

/// Chooses the IdP on the review page, seals, prints and hands over the receipt, and waits for the
/// next empty form. Returns the request's path.
async fn seal_print_and_hand_over(desk: &Desk) -> Result<String> {
    desk.submit(&format!(" \t\t{}\n", desk.login.pin)).await?;
    let path = desk.client.current_url().await?.path().to_owned();
    desk.submit("\n").await?;
    desk.script("window.print = () => document.body.classList.add('printed')")
        .await?;
    desk.press("\n").await?;
    desk.wait_for(".printed").await?;
    desk.press("\t\n").await?;
    desk.inspect("counter-receipt-asking").await?;
    desk.submit("\t\n").await?;
    desk.await_focus("fiscalNumber").await.map(|()| path)
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn an_identification_takes_as_many_keys_as_the_guide_says() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let desk = Desk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    let [issued, card_expiry, expiry] = [-3, 3, 6].map(|years| in_years(years, "%d%m%y"));
    desk.open("/identify").await?;
    desk.take_keystrokes();

    desk.press("mldrnt80h57l885t\n").await?;
    desk.await_value("placeOfBirth", "Vignola (MO)").await?;
    desk.press(&format!(
        "0800123456784\n{card_expiry}\nmaldovini\nrenata\ncb48213zk\n\n{issued}\n{expiry}\nvia Roma 12\n00129\n\n"
    ))
    .await?;
    type_contacts(&desk, "rmaldovini", "3470001234").await?;
    let review = desk.text("main").await?;
    for fact in [
        "Via Roma 12, 00129 Roma (RM)",
        "80380000800123456784",
        "Comune di Roma",
        "rmaldovini@libero.it",
        &in_years(6, "%d/%m/%Y"),
    ] {
        assert_has(&review, fact);
    }
    let request = seal_print_and_hand_over(&desk).await?;
    let by_keyboard = desk.take_keystrokes();

    let citizen = Citizen::named("Željka", "Ćurčinović", "CRCZJK");
    world.anpr.register(&citizen);
    desk.submit(&format!("{}\ta\n", citizen.fiscal_code))
        .await?;
    desk.scan(&zone("CURCINOVIC<<ZELJKA")).await?;
    desk.await_focus("idCardIssuer").await?;
    desk.inspect("counter-form-read").await?;
    desk.press(&format!("\n{issued}\n")).await?;
    type_contacts(&desk, "zcurcinovi", "3470001235").await?;
    assert_has(&desk.text("main").await?, "Ćurčinović");
    seal_print_and_hand_over(&desk).await?;
    let with_anpr_and_reader = desk.take_keystrokes();

    desk.open(&request).await?;
    desk.submit("\n").await?;
    desk.inspect("counter-form-repeat").await?;
    desk.submit("\n").await?;
    desk.inspect("counter-review-repeat").await?;
    desk.press(" \t").await?;
    seal_print_and_hand_over(&desk).await?;
    let counts = [by_keyboard, with_anpr_and_reader, desk.take_keystrokes()];

    let guide = include_str!("../../docs/guida-operatore.md");
    let stated: Vec<usize> = guide
        .lines()
        .filter_map(|line| line.strip_suffix(" |")?.rsplit("| ").next()?.parse().ok())
        .collect();
    assert_eq!(stated, counts);
    assert!(counts[0] <= 170 && counts[1] <= 110 && counts[2] <= 25);
    assert_eq!(
        number(
            &world.office,
            "SELECT COUNT(*) FROM requests WHERE receipt = 'handed_over' AND outcome = 'delivered'"
        )
        .await?,
        3
    );
    desk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn nothing_typed_is_lost_to_a_reload_the_language_or_a_log_in_elsewhere() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let desk = Desk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    desk.open("/identify").await?;
    desk.fill("familyName", "Maldovini").await?;
    desk.leave_by(async { Ok(desk.client.refresh().await?) })
        .await?;
    desk.fill("name", "Renata").await?;
    desk.click("header a[lang=en]").await?;

    let first_tab = desk.client.window().await?;
    desk.client
        .switch_to_window(desk.client.new_window(true).await?.handle)
        .await?;
    desk.open("/requests").await?;
    desk.click("form[action='/logout'] button").await?;
    desk.log_in_again(1).await?;
    desk.client.switch_to_window(first_tab).await?;
    desk.fill("postalCode", "00129").await?;
    desk.click("nav a[href='/identify']").await?;
    desk.click(".reminder a").await?;
    assert_eq!(
        [
            desk.value("familyName").await?,
            desk.value("name").await?,
            desk.value("postalCode").await?
        ],
        ["Maldovini", "Renata", "00129"]
    );
    assert_eq!(
        desk.script("return sessionStorage.length").await?,
        0,
        "nothing stays in the browser"
    );
    desk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn a_reader_and_the_suggestions_help_without_guessing() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let desk = Desk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    desk.open("/identify").await?;
    desk.scan(&zone("MALDOVINI<<RENATA").replacen("800617", "800618", 1))
        .await?;
    assert_has(&desk.text("#mrz-error").await?, "passalo di nuovo");
    desk.scan(&zone("MALDOVINI<<RENATA")).await?;
    desk.await_focus("fiscalNumber").await?;
    assert_eq!(
        [
            desk.value("fiscalNumber").await?,
            desk.value("familyName").await?,
            desk.value("idCardDocNumber").await?
        ],
        ["", "Maldovini", "CB48213ZK"]
    );

    desk.press("MLDRNT80H57L885T\n80380000800123456784\t")
        .await?;
    desk.await_value("identificationSerialCode", "80380000800123456784")
        .await?;
    desk.fill("addressNumber", "3").await?;
    desk.fill("addressName", "p.zza Nuova 5\t").await?;
    desk.await_value("addressNumber", "5").await?;
    assert_eq!(
        [
            desk.value("addressType").await?,
            desk.value("addressName").await?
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
        desk.fill("municipality", typed).await?;
        eventually(first, async || {
            Ok(desk.text("#municipality-list").await?.starts_with(first))
        })
        .await?;
        desk.press(keys).await?;
        assert_eq!(desk.value("municipality").await?, taken);
    }
    desk.browser.close().await
}
