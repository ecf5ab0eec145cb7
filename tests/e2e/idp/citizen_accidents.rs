// SPDX-License-Identifier: Apache-2.0
//! Tests ordinary accidents on the citizen's pages, over plain HTTP and so without JavaScript.

use rao_demo::client::Page;
use rao_demo::loopback;
use rao_service::clock;
use rao_tests::faults::Fault;
use rao_tests::faults::sms::FaultyGateway;

use super::citizen_pages::{submit_passphrase, upload_in_new_session};
use crate::prelude::*;

on_both_databases!(
    each_tab_tries_its_own_token,
    late_gateway_keeps_the_code_and_the_box
);

const WRONG: [&str; 2] = ["Wr2n#g", "Gue55!"];

/// Sends the form of `tab`, which may have been open for a while.
async fn send_from(session: &mut Session, tab: &Page, [paper, email]: [&str; 2]) -> Result<Page> {
    let journey = tab.value("journey").context("no form")?;
    let fields = [("journey", journey), ("paper", paper), ("email", email)];
    session.post("/passphrase", &fields).await
}

async fn paste(session: &mut Session, text: &str) -> Result<Page> {
    session.get("/paste").await?;
    session.post("/paste", &[("text", text)]).await
}

async fn each_tab_tries_its_own_token(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let (hers, his) = (mint.model_b(1, 0), mint.model_b(2, 0));
    let (mut session, her_tab) = upload_in_new_session(world.idp.url("web"), &hers).await?;
    let his_tab = paste(&mut session, &his.seal()).await?;

    for (tab, own, other) in [(&her_tab, &hers, &his), (&his_tab, &his, &hers)] {
        let page = send_from(&mut session, tab, WRONG).await?;
        assert_contains(&page.text, "Hai ancora 4 ");
        assert!(page.text.contains(own.fiscal_code()) && !page.text.contains(other.fiscal_code()));
    }
    let right = [&PASSPHRASE[..6], &PASSPHRASE[6..]];
    let page = send_from(&mut session, &her_tab, right).await?;
    assert!(page.path == "/phone" && page.text.contains(hers.fiscal_code()));
    session.csrf = his_tab.value("csrf").context("no form")?.to_owned();
    let page = send_from(&mut session, &his_tab, right).await?;
    assert_eq!(page.path, "/outcome/stale_form");
    Ok(())
}

#[tokio::test]
async fn passphrase_form_works_only_in_its_own_browser() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (_, tab) = upload_in_new_session(world.idp.url("web"), &token).await?;
    let mut other = Session::new(world.idp.url("web"));
    other.get("/").await?;
    assert_eq!(
        send_from(&mut other, &tab, WRONG).await?.path,
        "/outcome/stale_form"
    );
    Ok(())
}

#[tokio::test]
async fn passphrase_form_outlives_an_idle_journey() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, tab) = upload_in_new_session(world.idp.url("web"), &token).await?;
    execute_sql(&world.idp, "DELETE FROM journeys").await?;
    let right = [&PASSPHRASE[..6], &PASSPHRASE[6..]];
    assert_eq!(send_from(&mut session, &tab, right).await?.path, "/phone");
    Ok(())
}

#[tokio::test]
async fn only_the_holder_of_a_file_sees_its_time() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let (file, delivered) = (mint.model_b(1, 5 * 3600), mint.model_a(2));
    let time = clock::day_and_time(file.claims["iat"].as_i64().context("no iat")?);
    let (mut session, page) = upload_in_new_session(world.idp.url("web"), &file).await?;
    assert_contains(&page.text, &time);

    let mut look_up = async |code| session.post("/fiscal-code", &[("fiscal_code", code)]).await;
    let page = look_up(file.fiscal_code()).await?;
    assert!(page.text.contains(&time[..10]) && !page.text.contains(&time));

    world
        .raoic_client(&world.idp)?
        .send(delivered.seal())
        .await?;
    let page = look_up(delivered.fiscal_code()).await?;
    assert!(page.text.contains(delivered.fiscal_code()) && !page.text.contains("file-date"));
    Ok(())
}

#[tokio::test]
async fn api_gives_the_damage_as_part_of_the_reason() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, whole) = (world.idp.serve().await?, world.mint()?.model_b(1, 0).seal());
    let signature = whole.rfind('.').context("no signature")? + 1;
    let (_, reply) = world.api.upload(&whole[..signature + 100]).await?;
    assert_eq!(reply["responseCode"], 3);
    assert_contains(text(&reply["reason"]), "lacks its end");
    Ok(())
}

async fn late_gateway_keeps_the_code_and_the_box(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    let gateway = FaultyGateway::start(&mut world).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    gateway.switch.set((), Fault::Delay);
    for page in [
        submit_passphrase(&mut session).await?,
        session.get("/phone").await?,
    ] {
        assert_contains(&page.text, "Non sappiamo se l'SMS è partito");
        assert!(page.value("code").is_some() && !page.text.contains("Abbiamo inviato"));
    }
    let page = session
        .post("/phone", &[("code", &gateway.last_code()?)])
        .await?;
    assert_eq!(page.path, "/summary");
    Ok(())
}

#[tokio::test]
async fn unreachable_gateway_announces_no_message() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world
        .idp
        .set("sms.url", loopback::url(loopback::free_port()?));
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    let page = submit_passphrase(&mut session).await?;
    assert_contains(&page.text, "Non è stato possibile inviare l'SMS");
    assert!(page.value("code").is_none());
    Ok(())
}

#[tokio::test]
async fn message_and_typing_survive_a_switch_of_language_but_not_another_page() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, tab) = upload_in_new_session(world.idp.url("web"), &token).await?;
    send_from(&mut session, &tab, WRONG).await?;
    for (language, message) in [("de", "nicht korrekt"), ("en", "not correct")] {
        let page = session.get(&format!("/passphrase?lang={language}")).await?;
        assert_contains(&page.text, message);
        assert_eq!(page.value("email"), Some(WRONG[1]));
    }
    session.get("/?lang=de").await?;
    let page = session.get("/passphrase?lang=de").await?;
    assert_eq!(page.value("email"), Some(""));
    Ok(())
}

#[tokio::test]
async fn summary_names_bilingual_places_in_the_language_of_the_page() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    truncate_settings_at(&world.idp, "[sms]")?;
    let token = world.mint()?.model_b(1, 0);
    let token = token
        .with_data("person.placeOfBirth", "A326")
        .with_data("person.countyOfBirth", "AO")
        .with_data("person.address.municipality", "A952")
        .with_data("person.address.county", "BZ");
    let _idp = world.idp.serve().await?;
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    submit_passphrase(&mut session).await?;
    for (language, places) in [
        ("it", ["Aosta (AO)", "Bolzano (BZ)"]),
        ("de", ["Aosta (AO)", "Bozen (BZ)"]),
        ("fr", ["Aoste (AO)", "Bolzano (BZ)"]),
    ] {
        let page = session.get(&format!("/summary?lang={language}")).await?;
        places
            .iter()
            .for_each(|place| assert_contains(&page.text, place));
    }
    Ok(())
}

#[tokio::test]
async fn exit_button_leaves_nothing_for_the_next_user() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    truncate_settings_at(&world.idp, "[sms]")?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    submit_passphrase(&mut session).await?;
    session.post("/summary", &[("action", "end")]).await?;
    assert_eq!(session.get("/summary").await?.path, "/?expired");
    Ok(())
}

#[tokio::test]
async fn page_does_not_offer_a_message_that_a_limit_would_refuse() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    submit_passphrase(&mut session).await?;
    execute_sql(
        &world.idp,
        "UPDATE rate_limits SET uses = 3; DELETE FROM phone_codes",
    )
    .await?;
    let page = session.get("/phone").await?;
    assert!(page.text.contains("Attendi un quarto d'ora") && !page.text.contains("Chiedine uno"));
    Ok(())
}

#[tokio::test]
async fn summary_of_a_finished_activation_is_no_refusal() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    truncate_settings_at(&world.idp, "[sms]")?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    submit_passphrase(&mut session).await?;
    session.post("/summary", &[]).await?;
    world.register_identity(token.fiscal_code()).await?;
    for page in [
        session.get("/summary").await?,
        session.post("/summary", &[]).await?,
    ] {
        assert_eq!((page.status, page.path.as_str()), (200, "/outcome/done"));
    }
    Ok(())
}
