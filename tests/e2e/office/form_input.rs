// SPDX-License-Identifier: Apache-2.0
//! Tests the identification form over plain HTTP, as a browser without scripts sends it.

use rao_demo::anpr::Fault;
use rao_demo::client::Page;
use rao_tests::browser_clerk::mrz;

use crate::prelude::*;

on_both_databases!(clerk_finds_only_own_requests_by_family_name);

async fn open_counter() -> Result<(World, tokio::process::Child, Clerk)> {
    let world = new_world(Storage::Sqlite).await?;
    let office = world.office.serve().await?;
    let clerk = Clerk::administrator(&world).await?;
    Ok((world, office, clerk))
}

/// Returns the fields that the review wants confirmed.
fn warned_fields(review: &Page) -> Vec<&str> {
    (0..9)
        .map_while(|index| review.value(&format!("accept-{index}")))
        .collect()
}

/// Sends a form back with the values that it shows, and with `changes`.
async fn resubmit(clerk: &mut Clerk, form: &Page, changes: &[(&str, &str)]) -> Result<Page> {
    let filled = form
        .value("filled")
        .context("no form")?
        .replace("&#38;", "&");
    let shown = [
        "fiscalNumber",
        "familyName",
        "name",
        "dateOfBirth",
        "addressName",
        "addressNumber",
    ]
    .map(|name| (name, form.value(name).unwrap_or_default()));
    clerk
        .session
        .post(
            &form.path,
            &[changes, &shown, &[("filled", &filled)]].concat(),
        )
        .await
}

#[tokio::test]
async fn second_anpr_answer_replaces_only_what_was_not_typed() -> Result<()> {
    let (world, _office, mut clerk) = open_counter().await?;
    let [first, second] = [
        Citizen::numbered(1),
        Citizen::named("Sara", "Fontanazzi", "FNTSRA"),
    ];
    let path = clerk.start_identification().await?;
    let mut form = clerk.session.get(&path).await?;
    for citizen in [&first, &second] {
        world.anpr.register(citizen);
        let asking = [
            ("fiscalNumber", citizen.fiscal_code.as_str()),
            ("action", "anpr"),
            ("name", "Rita"),
        ];
        form = resubmit(&mut clerk, &form, &asking).await?;
    }
    assert_eq!(
        [form.value("familyName"), form.value("name")],
        [Some("FONTANAZZI"), Some("Rita")]
    );
    assert_eq!(
        form.between("id=\"name-hint\">", "<"),
        Some("In ANPR: SARA")
    );
    Ok(())
}

#[tokio::test]
async fn late_anpr_reply_does_not_undo_later_typing() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.office.set("anpr.timeout_seconds", 2);
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let (path, mut first_tab) = (clerk.start_identification().await?, clerk.session.clone());
    let [first, second] = [1, 2].map(Citizen::numbered);
    world.anpr.state().fault = Some(Fault::Hang);
    let asking = [
        ("fiscalNumber", first.fiscal_code.as_str()),
        ("action", "anpr"),
    ];
    let going_on = async {
        eventually("the first form is saved", async || {
            Ok(query_number(&world.office, "SELECT COUNT(*) FROM drafts").await? == 1)
        })
        .await?;
        clerk.submit_form(&path, &second, &[]).await
    };
    tokio::try_join!(first_tab.post(&path, &asking), going_on)?;
    assert_eq!(
        clerk.session.get(&path).await?.value("fiscalNumber"),
        Some(second.fiscal_code.as_str())
    );
    Ok(())
}

#[tokio::test]
async fn contacts_typed_once_must_be_confirmed_by_the_citizen() -> Result<()> {
    let (_world, _office, mut clerk) = open_counter().await?;
    let review = clerk
        .review(
            &Citizen::numbered(1),
            &[("emailAgain", ""), ("phoneNumberAgain", "")],
        )
        .await?;
    assert_eq!(warned_fields(&review), ["contacts"]);
    assert_eq!(clerk.seal(&review, "email", &[]).await?.path, review.path);
    let request = clerk.seal(&review, "email", &[("accept-0", "on")]).await?;
    assert_contains(
        &request.text,
        "<dt>Recapiti confermati</dt><dd>La persona ha letto email e cellulare",
    );
    Ok(())
}

#[tokio::test]
async fn review_questions_only_what_is_doubtful() -> Result<()> {
    let (_world, _office, mut clerk) = open_counter().await?;
    let citizen = Citizen::named("Renata", "Maldovini", "MLDRNT");
    let foreign_card = mrz("L01X00T47", "MALDOVINI<<RENATA");
    type Changes<'a> = &'a [(&'a str, &'a str)];
    let cases: [(Changes<'_>, &[&str]); 6] = [
        (&[("postalCode", "20124")], &["postalCode"]),
        (
            &[("idCardDocNumber", "YB4410273")],
            &["idCardDocNumber", "idCardType"],
        ),
        (&[("idCardDocNumber", "YB4410273"), ("idCardType", "")], &[]),
        (&[("idCardDocNumber", "L01X00T47")], &["idCardDocNumber"]),
        (
            &[("idCardDocNumber", "L01X00T47"), ("mrz", &foreign_card)],
            &[],
        ),
        (&[("addressName", "Roma 12")], &["addressName"]),
    ];
    for (changes, warned) in cases {
        assert_eq!(
            warned_fields(&clerk.review(&citizen, changes).await?),
            warned,
            "{changes:?}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn form_too_large_for_a_cookie_survives_the_login() -> Result<()> {
    let (world, _office, mut clerk) = open_counter().await?;
    let (path, long) = (clerk.start_identification().await?, "x".repeat(1000));
    execute_sql(&world.office, "DELETE FROM sessions").await?;
    let changes = ["name", "familyName", "addressName"].map(|name| (name, long.as_str()));
    let page = clerk
        .submit_form(&path, &Citizen::numbered(1), &changes)
        .await?;
    let (login, typed) = (
        &clerk.login,
        page.value("typed")
            .context("no login page")?
            .replace("&#38;", "&"),
    );
    let fields = [
        ("username", login.username.as_str()),
        ("password", &login.password),
        ("code", &login.code(0)?),
        ("draft", page.value("draft").unwrap_or_default()),
        ("typed", &typed),
    ];
    assert_eq!(
        clerk.session.post("/login", &fields).await?.value("name"),
        Some(long.as_str())
    );
    Ok(())
}

#[tokio::test]
async fn another_site_cannot_log_a_clerk_out() -> Result<()> {
    let (_world, _office, mut clerk) = open_counter().await?;
    let mut forged = Session {
        csrf: String::new(),
        ..clerk.session.clone()
    };
    forged
        .headers
        .insert("sec-fetch-site", "same-site".parse()?);
    assert_eq!(forged.post("/logout", &[]).await?.status, 403);
    assert_eq!(clerk.session.get("/requests").await?.path, "/requests");
    Ok(())
}

async fn clerk_finds_only_own_requests_by_family_name(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    let own = clerk
        .serve_citizen(&Citizen::named("Željka", "Ćurčinović", "CRCZJK"), "email")
        .await?;
    let colleagues = admin
        .serve_citizen(&Citizen::named("Renata", "Maldovini", "MLDRNT"), "email")
        .await?;
    let mut search = async |typed| {
        clerk
            .session
            .post("/requests", &[("fiscal_code", typed)])
            .await
    };
    let found = search("curcino").await?;
    assert!(found.text.contains(&own.path) && !found.path.contains("curcino"));
    assert_contains(&search("Curcinovic Zeljka").await?.text, &own.path);
    let not_found = search("maldovini").await?.text;
    assert!(!not_found.contains(&colleagues.path) && !not_found.contains(&own.path));
    assert_contains(&not_found, "tra le ultime 5000");
    Ok(())
}

#[tokio::test]
async fn search_tells_a_mistyped_fiscal_code_from_an_unknown_one() -> Result<()> {
    let (_world, _office, mut clerk) = open_counter().await?;
    for (typed, said) in [
        ("MLDRNT80H57L885T", "è scritto in modo valido"),
        ("MLDRNT80H57L886T", "la lettera di controllo non torna"),
        ("MLDRNT80H57L88T", "servono 16 caratteri"),
    ] {
        assert_contains(
            &clerk
                .session
                .post("/requests", &[("fiscal_code", typed)])
                .await?
                .text,
            said,
        );
    }
    Ok(())
}
