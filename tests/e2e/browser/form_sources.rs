// SPDX-License-Identifier: Apache-2.0
//! Tests in Chromium that the form's conveniences never change what the clerk typed, and that a value
//! goes when its source goes.

use rao_tests::browser_clerk::{BrowserClerk, mrz};

use super::open_form;
use crate::prelude::*;

const RENATA: &str = "MLDRNT80H57L885T";

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn second_anpr_answer_replaces_the_first() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    let (first, second) = (
        Citizen::numbered(1),
        Citizen::named("Željka", "Ćurčinović", "CRCZJK"),
    );
    world.anpr.register(&first);
    register_at(
        &world,
        &second,
        json!({ "toponimo": { "specie": "VIA", "denominazioneToponimo": "TRAVERSA 2" }, "numeroCivico": { "numero": "15" } }),
    );
    clerk
        .ask_anpr(&format!("{}\ta\n", first.fiscal_code))
        .await?;
    assert_eq!(clerk.value("addressName").await?, "INVENTATA");
    assert_eq!(clerk.text("#name-hint").await?, "Da ANPR");

    clerk.retype("fiscalNumber", &second.fiscal_code).await?;
    clerk.await_value("familyName", "").await?;
    assert_eq!(clerk.value("addressName").await?, "");
    clerk.ask_anpr("\n").await?;
    assert_eq!(
        clerk
            .values(["name", "addressName", "addressNumber"])
            .await?,
        ["ŽELJKA", "TRAVERSA 2", "15"]
    );
    clerk.complete_form(&second).await?;
    assert_contains(
        &clerk.text(".facts").await?,
        "Via Traversa 2 15, 00129 Roma",
    );
    assert_eq!(
        clerk
            .run_script("return document.querySelectorAll('.warnings').length")
            .await?,
        0
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn foreign_address_from_anpr_keeps_its_number() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    let citizen = Citizen::numbered(1);
    let mut subject = rao_demo::anpr::subject(&citizen);
    subject["residenza"] = json!([{ "tipoIndirizzo": "4", "localitaEstera": { "indirizzoEstero": {
        "cap": "75016",
        "localita": { "descrizioneLocalita": "PARIS 16", "descrizioneStato": "FRANCIA", "codiceStato": "215" },
        "toponimo": { "denominazione": "RUE DE PASSY", "numeroCivico": "42" },
    } } }]);
    world
        .anpr
        .state()
        .people
        .insert(citizen.fiscal_code.clone(), vec![subject]);
    clerk
        .ask_anpr(&format!("{}\ta\n", citizen.fiscal_code))
        .await?;
    clerk.complete_form(&citizen).await?;
    assert_contains(
        &clerk.text(".facts").await?,
        "Rue De Passy, Paris 16 42, 75016 Francia",
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn misread_scan_removes_the_earlier_documents_values() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.press(&format!("{RENATA}\t")).await?;
    clerk.retype("familyName", "Maldovini\t").await?;
    let others_card = mrz("CA00000AA", "ROSSI<<BIANCA");
    clerk.type_as_scanner(&others_card).await?;
    clerk.await_value("idCardDocNumber", "CA00000AA").await?;
    assert_eq!(
        clerk.values(["familyName", "name"]).await?,
        ["Maldovini", "Bianca"]
    );
    assert_contains(
        &clerk.text("#familyName-hint").await?,
        "Nel documento letto: Rossi",
    );
    clerk
        .check_accessibility("counter-form-disagreement")
        .await?;

    clerk.await_focus("identificationSerialCode").await?;
    clerk
        .type_as_scanner(&others_card.replacen("800617", "800618", 1))
        .await?;
    assert_contains(&clerk.text("#mrz-error").await?, "passalo di nuovo");
    assert_eq!(
        clerk
            .values([
                "familyName",
                "name",
                "idCardDocNumber",
                "idCardType",
                "idCardExpirationDate"
            ])
            .await?,
        ["Maldovini", "", "", "", ""]
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn corrected_fiscal_code_questions_typed_birth_data() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.press("MLDRNT80H57L885X\t").await?;
    assert_contains(
        &clerk.text("#fiscalNumber-error").await?,
        "lettera di controllo",
    );
    clerk.retype("dateOfBirth", "18/06/1980\tModena\t").await?;
    clerk.retype("fiscalNumber", RENATA).await?;
    clerk.await_value("gender", "F").await?;
    assert_eq!(
        clerk.values(["dateOfBirth", "placeOfBirth"]).await?,
        ["18/06/1980", "Modena"]
    );
    assert_contains(
        &clerk.text("#placeOfBirth-hint").await?,
        "Nel codice fiscale: Vignola (MO)",
    );

    clerk
        .wait_for("#dateOfBirth-hint button")
        .await?
        .click()
        .await?;
    clerk.wait_for("#dateOfBirth:not([data-differs])").await?;
    assert_eq!(clerk.value("dateOfBirth").await?, "17/06/1980");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn street_that_ends_in_a_number_is_not_split() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.retype("addressType", "Via\tRagazzi del 99\t").await?;
    clerk.await_saved().await?;
    clerk.press("7").await?;
    clerk.complete_form(&Citizen::numbered(1)).await?;
    assert_contains(&clerk.text(".facts").await?, "Via Ragazzi del 99 7, 00129");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn place_changes_only_when_a_suggestion_is_chosen() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    for (typed, keys, first, taken) in [
        ("Berna", "\t", "Bernalda (MT)", "Berna"),
        ("Berna", "\n", "Bernalda (MT)", "Berna"),
        ("forl", "↓\t", "Forlì (FC)", "Forlì (FC)"),
        ("bolonga", "↓\n", "Bologna (BO)", "Bologna (BO)"),
        ("\u{e003}", "\t", "Roma (RM)", ""),
        ("", "\n", "Roma (RM)", "Roma (RM)"),
    ] {
        clerk.retype("municipality", typed).await?;
        clerk.await_first_suggestion("municipality", first).await?;
        clerk.press(keys).await?;
        clerk.await_saved().await?;
        assert_eq!(clerk.value("municipality").await?, taken, "{typed}");
    }
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn late_suggestions_keep_the_selected_place() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.retype("municipality", "forl").await?;
    clerk
        .await_first_suggestion("municipality", "Forlì (FC)")
        .await?;
    clerk.set_network(true, 500).await?;
    clerk
        .run_script("document.getElementById('municipality-list-0').className = 'earlier'")
        .await?;
    clerk.press("i↓").await?;
    clerk.wait_for("#municipality-list-0:not(.earlier)").await?;
    clerk.press("\t").await?;
    assert_eq!(clerk.value("municipality").await?, "Forlì (FC)");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn scan_changes_no_list_that_has_the_focus() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    for (scan, field, value) in [
        (
            mrz("CB48213ZK", "MALDOVINI<<RENATA"),
            "idCardDocNumber",
            "CB48213ZK",
        ),
        (format!("{RENATA}\n"), "fiscalNumber", RENATA),
    ] {
        clerk.retype("identificationType", "").await?;
        clerk.type_as_scanner(&scan).await?;
        clerk.await_value(field, value).await?;
        assert_scan_left_health_card(&clerk).await?;
    }
    clerk.retype("identificationType", "").await?;
    clerk.type_as_scanner("CRCZJK80H57L885A\n").await?;
    assert_contains(&clerk.text("#scan").await?, "CRCZJK80H57L885A");
    assert_eq!(clerk.value("fiscalNumber").await?, RENATA);
    assert_scan_left_health_card(&clerk).await?;
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn repeat_of_a_replaced_request_has_the_latest_data() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.identify(&Citizen::numbered(1), &[]).await?;
    clerk.seal("email").await?;
    let replaced = clerk.client.current_url().await?;
    clerk.click("#repeat button").await?;
    clerk.retype("email", "right@example.it").await?;
    clerk.submit("\n").await?;
    clerk.seal("email").await?;
    clerk.open(replaced.path()).await?;
    clerk.click("#repeat button").await?;
    assert_eq!(
        clerk.values(["email", "idCardIssuer"]).await?,
        ["right@example.it", "Comune di Vignola"]
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn tab_skips_the_offer_beside_a_field() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    let citizen = Citizen::numbered(1);
    world.anpr.register(&citizen);
    clerk
        .ask_anpr(&format!("{}\ta\n", citizen.fiscal_code))
        .await?;
    clerk.retype("addressName", "Garibaldo\t").await?;
    clerk.wait_for("#addressName-hint button").await?;
    clerk.retype("addressName", "Garibaldi\t12\n").await?;
    assert_eq!(
        clerk.values(["addressName", "addressNumber"]).await?,
        ["Garibaldi", "12"]
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn late_anpr_answer_leaves_the_focus_and_the_typing() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    let citizen = Citizen::numbered(1);
    world.anpr.register(&citizen);
    clerk.set_network(true, 500).await?;
    clerk
        .press(&format!("{}\ta\n", citizen.fiscal_code))
        .await?;
    clerk.retype("name", "Ri").await?;
    clerk.ask_anpr("").await?;
    clerk.press("ta").await?;
    assert_eq!(
        clerk.values(["name", "addressName"]).await?,
        ["Rita", "INVENTATA"]
    );
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn scan_keeps_what_was_typed_just_before_it() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    clerk.retype("phoneNumber", "3471234567").await?;
    tokio::time::sleep(Duration::from_millis(150)).await;
    clerk
        .type_as_scanner(&mrz("CB48213ZK", "MALDOVINI<<RENATA"))
        .await?;
    clerk.await_value("idCardDocNumber", "CB48213ZK").await?;
    assert_eq!(clerk.value("phoneNumber").await?, "3471234567");
    clerk.browser.close().await
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn barcode_goes_to_the_fiscal_code() -> Result<()> {
    let (_world, _office, clerk) = open_form().await?;
    // The keys come from a script, because the driver's can be as slow as a person's.
    let scan = |id: &str, code: &str| {
        format!(
            "const field = document.getElementById('{id}');
             field.focus();
             for (const data of '{code}') {{
               const event = new InputEvent('beforeinput', {{ data, bubbles: true, cancelable: true }});
               if (field.dispatchEvent(event)) field.value += data;
             }}"
        )
    };
    clerk.retype("email", "r@example.it\t").await?;
    tokio::time::sleep(Duration::from_millis(150)).await;
    clerk.run_script(&scan("email", "CRCZJK80H57L885K")).await?;
    assert_eq!(
        clerk.values(["email", "fiscalNumber"]).await?,
        ["r@example.it", "CRCZJK80H57L885K"]
    );
    clerk.run_script(&scan("fiscalNumber", RENATA)).await?;
    assert_eq!(clerk.value("fiscalNumber").await?, RENATA);
    clerk.run_script(&scan("name", "Giovannibattista")).await?;
    assert_eq!(clerk.value("name").await?, "Giovannibattista");
    clerk.browser.close().await
}

async fn assert_scan_left_health_card(clerk: &BrowserClerk) -> Result<()> {
    clerk.await_saved().await?;
    assert_eq!(clerk.value("identificationType").await?, "TS");
    Ok(())
}

/// Adds a citizen to ANPR, with these members of her address changed.
fn register_at(world: &World, citizen: &Citizen, address: Value) {
    let mut subject = rao_demo::anpr::subject(citizen);
    for (name, value) in address.as_object().into_iter().flatten() {
        subject["residenza"][0]["indirizzo"][name] = value.clone();
    }
    world
        .anpr
        .state()
        .people
        .insert(citizen.fiscal_code.clone(), vec![subject]);
}
