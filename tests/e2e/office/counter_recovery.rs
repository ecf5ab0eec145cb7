// SPDX-License-Identifier: Apache-2.0
//! Tests how a clerk recovers from mistakes and interruptions at the counter. The tests use plain
//! HTTP, and therefore no JavaScript.

use rao_demo::client::Page;
use rao_demo::loopback::{Server, free_port};
use rao_demo::smtp::UNKNOWN_DOMAIN;
use rao_tests::clerk::find_link;

use crate::prelude::*;

on_both_databases!(
    reprint_requires_sealing_clerk_and_pin,
    any_clerk_can_find_and_repeat_request,
    newer_request_stops_delivery_in_progress,
    warns_about_contacts_that_belong_to_others,
);

fn count_requests(page: &Page) -> usize {
    page.text.matches("<a href=\"/requests/").count()
}

async fn reprint_requires_sealing_clerk_and_pin(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &person).await?;
    let request = clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    let (half, receipt) = (
        clerk.paper_half(&request).await?,
        format!("{}/receipt", request.path),
    );
    let old = clerk.login.clone();
    let change = [
        ("current", old.password.as_str()),
        ("current_pin", &old.pin),
        ("pin", "739155"),
        ("pin_again", "739155"),
    ];
    clerk.session.post("/account", &change).await?;
    clerk.log_in_again(0).await?;
    assert!(clerk.paper_half(&request).await.is_err());
    assert!(
        !clerk
            .session
            .get(&format!("{receipt}.pdf"))
            .await?
            .bytes
            .starts_with(b"%PDF")
    );
    assert_contains(
        &clerk
            .session
            .post(&receipt, &[("pin", &old.pin)])
            .await?
            .text,
        "Il PIN non è corretto",
    );
    clerk.session.post(&receipt, &[("pin", "739155")]).await?;
    assert_eq!(clerk.paper_half(&request).await?, half);

    let pin = admin.login.pin.clone();
    assert_contains(
        &admin.session.post(&receipt, &[("pin", &pin)]).await?.text,
        "Può stamparla solo carla",
    );
    assert_contains(
        &admin
            .session
            .post(&format!("{}/handed-over", request.path), &[])
            .await?
            .text,
        "Può stamparla solo carla",
    );
    admin.manage_account("carla", "reset", &[]).await?;
    let mut usurper = Clerk::enrol(
        &world,
        "carla",
        &find_link(&world.mailbox.wait_for(&person.email, 3).await?.text)?,
    )
    .await?;
    let pin = usurper.login.pin.clone();
    assert_contains(
        &usurper.session.post(&receipt, &[("pin", &pin)]).await?.text,
        "non si apre più",
    );
    Ok(())
}

#[tokio::test]
async fn flags_receipt_never_handed_over() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let served = clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    clerk
        .session
        .post(&format!("{}/handed-over", served.path), &[])
        .await?;
    let stranded = clerk.serve_citizen(&Citizen::numbered(2), "email").await?;
    execute_sql(
        &world.office,
        "UPDATE receipts SET expires_at = expires_at - 3600",
    )
    .await?;
    assert!(
        clerk.paper_half(&stranded).await.is_err(),
        "its hour is over"
    );
    let list = clerk.session.get("/requests?outcome=due_sheet").await?;
    assert!(count_requests(&list) == 1 && list.text.contains("Consegna non confermata"));
    let export = clerk.session.get("/requests.csv").await?.text;
    assert_eq!(
        export
            .lines()
            .skip(1)
            .map(|row| row.split(';').nth(10))
            .collect::<Vec<_>>(),
        [Some("\"Consegna non confermata\""), Some("\"Consegnata\"")]
    );
    assert_contains(&clerk.session.get("/identify").await?.text, &stranded.path);
    Ok(())
}

#[tokio::test]
async fn rejected_email_blocks_handover_until_acknowledged() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let request = clerk
        .serve_citizen(
            &Citizen {
                email: format!("a@{UNKNOWN_DOMAIN}"),
                ..Citizen::numbered(1)
            },
            "email",
        )
        .await?;
    let handed_over = format!("{}/handed-over", request.path);
    let stopped = clerk.session.post(&handed_over, &[]).await?;
    assert_eq!(stopped.path, request.path);
    assert_contains(
        &stopped.text,
        "Il server di posta ha rifiutato l'indirizzo.",
    );
    assert_contains(
        stopped
            .between("<details class=\"raw\">", "</details>")
            .context("nothing is folded")?,
        "no such mailbox",
    );
    for page in [
        stopped,
        clerk
            .session
            .get(&format!("{}/receipt", request.path))
            .await?,
    ] {
        assert_contains(&page.text, "Trattieni la persona");
    }
    assert_contains(
        &clerk
            .session
            .post(&handed_over, &[("seen", "refusal")])
            .await?
            .text,
        "è stata rifiutata: senza, non potrà",
    );
    Ok(())
}

async fn any_clerk_can_find_and_repeat_request(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut first = Clerk::administrator(&world).await?;
    let mut colleague = first.invite(&world, "dario", &Citizen::numbered(9)).await?;
    world.anpr.register(&citizen);
    let review = first
        .review(&citizen, &[("identificationType", "ANPR")])
        .await?;
    let request = first.seal(&review, "email", &[]).await?;
    let id = &request.path["/requests/".len()..];
    let mut tabs = Vec::new();
    for typed in [
        citizen.fiscal_code.as_str(),
        id,
        &id[..8].to_uppercase(),
        &id[..7],
        "MLDRNT80H57L885T",
        "",
    ] {
        tabs.push(
            colleague
                .session
                .post("/requests", &[("fiscal_code", typed)])
                .await?,
        );
    }
    assert_eq!(
        tabs.iter().map(count_requests).collect::<Vec<_>>(),
        [1, 1, 1, 0, 0, 0]
    );
    let english = tabs[0]
        .between("<a href=\"?", "\"")
        .context("no language link")?
        .replace("&#38;", "&");
    assert_eq!(
        count_requests(
            &colleague
                .session
                .get(&format!("/requests?{english}"))
                .await?
        ),
        1,
        "each tab keeps its own"
    );
    colleague.session.get("/requests?lang=it").await?;

    world.mailbox.wait_for(&citizen.email, 1).await?;
    first.wait_for_text(&request.path, "Email inviata").await?;
    colleague
        .session
        .post(&format!("{}/mail", request.path), &[])
        .await?;
    world.mailbox.wait_for(&citizen.email, 2).await?;
    let form = colleague
        .session
        .post(&format!("{}/repeat", request.path), &[])
        .await?;
    assert_eq!(form.value("email"), Some(citizen.email.as_str()));
    let review = colleague
        .session
        .get(&format!("{}/review", form.path))
        .await?;
    assert_eq!(review.path, form.path, "the old answer is not taken along");
    let review = colleague
        .submit_form(&form.path, &citizen, &[("identificationType", "ANPR")])
        .await?;
    assert_contains(
        &colleague.seal(&review, "email", &[]).await?.text,
        "Conferma tutti i punti",
    );
    let repeated = colleague
        .seal(&review, "email", &[("accept-0", "on")])
        .await?;
    assert_contains(&repeated.text, "Ho visto di nuovo la persona");
    assert_contains(
        first
            .session
            .get(&request.path)
            .await?
            .between("Sostituita:", "</div>")
            .context("not replaced")?,
        &repeated.path,
    );

    let entries = register_entries(&world.office).await?;
    let count = |kind: &str| {
        entries
            .iter()
            .filter(|entry| entry["kind"] == kind && entry["details"]["operator"] == "dario")
            .count()
    };
    assert_eq!(
        [
            "requests-searched",
            "request-opened",
            "request-repeated",
            "anpr-queried"
        ]
        .map(count),
        [4, 1, 1, 1]
    );
    Ok(())
}

#[tokio::test]
async fn cancelling_withdraws_email_and_receipt() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.mail_server = None;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    for (person, way, truth) in [
        (1, "email", "nessun server di posta ha accettato"),
        (2, ENTITY_ID, "era già uscito"),
    ] {
        let request = clerk.serve_citizen(&Citizen::numbered(person), way).await?;
        clerk
            .session
            .post(&format!("{}/cancel", request.path), &[])
            .await?;

        eventually(truth, async || {
            Ok(clerk.session.get(&request.path).await?.text.contains(truth))
        })
        .await?;
        clerk
            .session
            .post(&format!("{}/mail", request.path), &[])
            .await?;
        assert!(clerk.paper_half(&request).await.is_err());
    }
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM outbox").await?,
        0
    );
    assert_eq!(
        clerk
            .session
            .get("/requests.csv")
            .await?
            .text
            .matches("\"Annullata\"")
            .count(),
        2
    );
    Ok(())
}

async fn newer_request_stops_delivery_in_progress(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    let (port, citizen) = (free_port()?, Citizen::numbered(1));
    world
        .office
        .set("idp.0.raoic_url", format!("https://127.0.0.1:{port}/raoic"))
        .set("delivery_timeout_seconds", 60);
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    // The first connection hangs, and later ones are relayed to the IdP.
    let target = world.idp.ports["raoic"];
    let _line = Server::start(port, async move |socket| {
        let _hanging = socket.accept().await;
        while let Ok((mut client, _)) = socket.accept().await {
            if let Ok(mut server) = tokio::net::TcpStream::connect(("127.0.0.1", target)).await {
                let _ended = tokio::io::copy_bidirectional(&mut client, &mut server).await;
            }
        }
    })
    .await?;
    let mut first = Clerk::administrator(&world).await?;
    let mut second = first.clone();
    let mistyped = Citizen {
        email: "stranger@example.it".to_owned(),
        ..citizen.clone()
    };
    let (old, new) = tokio::try_join!(first.serve_citizen(&mistyped, ENTITY_ID), async {
        eventually("the first is sealed", async || {
            Ok(query_number(&world.office, "SELECT COUNT(*) FROM requests").await? == 1)
        })
        .await?;
        second.serve_citizen(&citizen, ENTITY_ID).await
    })?;
    assert_contains(&old.text, "L'invio è stato fermato");
    let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
    let passphrase = second.paper_half(&new).await? + mail.second_half().context("no half")?;
    assert_eq!(
        world.api.redeem(&citizen.fiscal_code, &passphrase).await?.0,
        200
    );
    assert!(
        world.mailbox.messages_to(&mistyped.email).is_empty()
            && first.paper_half(&old).await.is_err()
    );
    Ok(())
}

#[tokio::test]
async fn delivered_tokens_of_one_person_have_distinct_iat() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, file) = (world.idp.serve().await?, Citizen::numbered(1).file());
    try_join_all((0..3).map(|_| world.issue(&file, &["--idp", ENTITY_ID]))).await?;
    let mut issued = register_entries(&world.office).await?;
    issued.retain(|entry| entry["kind"] == "token-issued");
    let seconds: Vec<_> = issued
        .iter()
        .map(|entry| entry["details"]["data"]["info"]["issueInstant"].as_i64())
        .collect();
    assert!(
        seconds.len() == 3 && seconds.is_sorted_by(|earlier, later| earlier < later),
        "{seconds:?}"
    );
    Ok(())
}

#[tokio::test]
async fn reports_changes_submitted_after_sealing() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let review = clerk.review(&citizen, &[]).await?;
    clerk.seal(&review, "email", &[]).await?;
    assert_contains(
        &clerk.seal(&review, ENTITY_ID, &[]).await?.text,
        "già sigillata con un'altra scelta",
    );
    let corrected = Citizen {
        email: "right@example.it".to_owned(),
        ..citizen
    };
    let form = clerk
        .submit_form(&review.path.replace("/review", ""), &corrected, &[])
        .await?;
    assert_contains(&form.text, "la correzione non è stata applicata");
    assert_eq!(form.value("email"), Some("right@example.it"));
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        1
    );
    Ok(())
}

#[tokio::test]
async fn draft_input_survives_login_in_another_tab() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let (path, old_csrf) = (
        clerk.start_identification().await?,
        clerk.session.csrf.clone(),
    );
    clerk.session.post("/logout", &[]).await?;
    clerk.session.csrf = old_csrf.clone();
    assert_contains(
        clerk
            .submit_form(&path, &citizen, &[])
            .await?
            .value("typed")
            .context("no log-in")?,
        &citizen.fiscal_code,
    );
    clerk.log_in_again(0).await?;
    clerk.session.csrf = old_csrf;
    assert_eq!(
        clerk
            .submit_form(&path, &citizen, &[])
            .await?
            .value("email"),
        Some(citizen.email.as_str())
    );
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM drafts").await?,
        0
    );

    // The second autosave arrives out of order, and the third comes from another tab. Neither may
    // overwrite the name.
    for (edit, changed, name) in [
        ("2", "familyName", "Rossi"),
        ("1", "familyName", "Ross"),
        ("3", "postalCode", ""),
    ] {
        clerk
            .session
            .post(
                &format!("{path}/typing"),
                &[("edit", edit), ("changed", changed), ("familyName", name)],
            )
            .await?;
    }
    let form = clerk.session.get(&path).await?;
    assert_eq!(
        (form.value("familyName"), form.text.contains("aria-invalid")),
        (Some("Rossi"), false)
    );
    assert_contains(
        &clerk.session.get("/identify").await?.text,
        "lasciata a metà: Rossi",
    );
    assert!(
        !clerk
            .session
            .post(&format!("{path}/discard"), &[])
            .await?
            .text
            .contains("Rossi")
    );
    Ok(())
}

async fn warns_about_contacts_that_belong_to_others(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    let _office = world
        .office
        .set("own_contacts", "['347 000 0001', 'urp@example.it']")
        .serve()
        .await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let [first, second, colleague] = [1, 2, 9].map(Citizen::numbered);
    clerk
        .send_invitation("carla", &colleague, &[("mobile", "+39 347 000 0002")])
        .await?;
    clerk.serve_citizen(&first, "email").await?;
    let mut warnings = async |citizen: &Citizen, email: &str, phone: &str| {
        let typed = [
            ("email", email),
            ("emailAgain", email),
            ("phoneNumber", phone),
            ("phoneNumberAgain", phone),
        ];
        let review = clerk.review(citizen, &typed).await?.text;
        anyhow::Ok(
            [
                "è dell'ufficio",
                "è di un operatore",
                "con un altro codice fiscale",
            ]
            .map(|words| review.matches(words).count()),
        )
    };
    assert_eq!(
        warnings(&second, "URP+x@example.it", "3470000001").await?,
        [2, 0, 0]
    );
    assert_eq!(
        warnings(&second, &colleague.email, "3470000002").await?,
        [0, 2, 0]
    );
    assert_eq!(
        warnings(&second, &first.email, "3470001234").await?,
        [0, 0, 2]
    );
    assert_eq!(warnings(&first, &first.email, "3470001234").await?, [0; 3]);
    assert_eq!(
        warnings(&colleague, &colleague.email, "3470000002").await?,
        [0; 3]
    );
    assert_eq!(
        world.issue(&Citizen::numbered(3).file(), &[]).await?.0,
        0,
        "issue has no such warning"
    );
    execute_sql(
        &world.office,
        "UPDATE requests SET created_at = created_at - 2592001",
    )
    .await?;
    assert_eq!(warnings(&second, &first.email, "3470001234").await?, [0; 3]);
    Ok(())
}
