// SPDX-License-Identifier: Apache-2.0
//! Tests the counter's normal use over plain HTTP, and therefore without JavaScript.

use rao_demo::smtp::{Security, UNKNOWN_DOMAIN};

use crate::prelude::*;

on_both_databases!(
    repeated_submissions_issue_one_request,
    email_survives_outage_and_crash,
    request_list_filters_paginates_and_exports
);

async fn repeated_submissions_issue_one_request(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_services, citizen) = (
        tokio::try_join!(world.office.serve(), world.idp.serve())?,
        Citizen::numbered(1),
    );
    let mut clerk = Clerk::administrator(&world).await?;
    let review = clerk.review(&citizen, &[]).await?;
    let clicks =
        try_join_all((0..3).map(async |_| clerk.clone().seal(&review, ENTITY_ID, &[]).await))
            .await?;
    let (request, form) = (&clicks[0], review.path.replace("/review", ""));
    let later = [
        clerk.session.get(&review.path).await?,
        clerk.seal(&review, ENTITY_ID, &[]).await?,
        clerk.session.get(&form).await?,
        clerk.submit_form(&form, &citizen, &[]).await?,
    ];
    assert!(
        clicks
            .iter()
            .chain(&later)
            .all(|page| page.path == request.path && page.path.starts_with("/requests/"))
    );
    assert_eq!(
        [
            query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
            query_number(&world.office, "SELECT COUNT(*) FROM drafts").await?
        ],
        [1, 0]
    );

    let (paper, mail) = (
        clerk.paper_half(request).await?,
        world.mailbox.wait_for(&citizen.email, 1).await?,
    );
    let second_half = mail.second_half().context("no half")?;
    assert_eq!(
        (
            &mail.attachment,
            mail.html.is_some(),
            mail.raw.contains(&paper)
        ),
        (&None, true, false)
    );
    assert_eq!(
        world
            .api
            .redeem(&citizen.fiscal_code, &format!("{paper}{second_half}"))
            .await?
            .0,
        200
    );
    for path in ["", "/receipt"] {
        assert!(
            !clerk
                .session
                .get(&format!("{}{path}", request.path))
                .await?
                .text
                .contains(second_half)
        );
    }
    assert!(
        clerk
            .session
            .get(&format!("{}/receipt.pdf", request.path))
            .await?
            .bytes
            .starts_with(b"%PDF")
    );
    clerk
        .session
        .post(&format!("{}/handed-over", request.path), &[])
        .await?;
    assert!(
        clerk.paper_half(request).await.is_err()
            && query_number(&world.office, "SELECT COUNT(*) FROM receipts").await? == 0
    );

    world.register_identity(&citizen.fiscal_code).await?;
    let refused = clerk.serve_citizen(&citizen, ENTITY_ID).await?;
    assert_contains(&refused.text, "ha già uno SPID");
    assert!(
        clerk.paper_half(&refused).await.is_err()
            && query_number(&world.office, "SELECT COUNT(*) FROM outbox").await? == 0
    );
    Ok(())
}

async fn email_survives_outage_and_crash(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    world.mail_server = None;
    let (mut office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let mistyped = clerk
        .serve_citizen(
            &Citizen {
                email: "stranger@example.it".to_owned(),
                ..citizen.clone()
            },
            "email",
        )
        .await?;
    let request = clerk.serve_citizen(&citizen, "email").await?;
    assert_contains(
        &clerk
            .session
            .post(&format!("{}/mail", mistyped.path), &[])
            .await?
            .text,
        "Nuovi invii fermati",
    );
    clerk.wait_for_text(&request.path, "Da ritentare").await?;
    assert_contains(
        &clerk
            .session
            .post("/admin/settings", &[("to", "a@example.it")])
            .await?
            .text,
        "non è partita",
    );
    assert_contains(
        &http()
            .get(format!("{}/metrics", world.office.url("metrics")))
            .send()
            .await?
            .text()
            .await?,
        "rao_outbox_depth{state=\"waiting\"} 1",
    );
    office.kill().await?;
    // Simulate a crash during a sending attempt, whose claim on the email has since expired.
    execute_sql(
        &world.office,
        "UPDATE outbox SET state = 'sending', next_attempt_at = 0",
    )
    .await?;

    world.start_mail_server(Security::Tls).await?;
    office = world.office.set("mail.security", "tls").serve().await?;
    let mail = world.mailbox.wait_for(&citizen.email, 1).await?;
    let (file_name, _) = mail.attachment.as_ref().context("no attachment")?;
    assert!(file_name.starts_with("pacchetto-") && file_name.ends_with(".txt"));
    let _idp = world.idp.serve().await?;
    assert_eq!(world.api.upload(&mail.raw).await?.0, 200);
    let passphrase = clerk.paper_half(&request).await? + mail.second_half().context("no half")?;
    assert_eq!(
        world.api.redeem(&citizen.fiscal_code, &passphrase).await?.0,
        200
    );

    clerk.wait_for_text(&request.path, "Email inviata").await?;
    clerk
        .session
        .post(
            &format!("{}/mail", request.path),
            &[("to", "other@example.it")],
        )
        .await?;
    assert_eq!(
        world.mailbox.wait_for(&citizen.email, 2).await?.attachment,
        mail.attachment
    );
    assert_contains(
        &clerk
            .session
            .post("/admin/settings", &[("to", "a@example.it")])
            .await?
            .text,
        "ha accettato",
    );

    let lost = clerk
        .serve_citizen(
            &Citizen {
                email: format!("a@{UNKNOWN_DOMAIN}"),
                ..Citizen::numbered(2)
            },
            "email",
        )
        .await?;
    clerk.wait_for_text(&lost.path, "no such mailbox").await?;
    assert_contains(
        &clerk.session.get("/admin").await?.text,
        "id=\"mail-failed\">1<",
    );
    assert_eq!(
        clerk
            .session
            .get("/requests?outcome=unsent_mail")
            .await?
            .text
            .matches("<a href=\"/requests/")
            .count(),
        1
    );

    office.kill().await?;
    execute_sql(
        &world.office,
        "UPDATE outbox SET expires_at = 0; UPDATE receipts SET expires_at = 0",
    )
    .await?;
    let _office = world.office.serve().await?;
    eventually("both halves and the token are erased", async || {
        Ok(query_number(
            &world.office,
            "SELECT (SELECT COUNT(*) FROM outbox) + (SELECT COUNT(*) FROM receipts)",
        )
        .await?
            == 0)
    })
    .await?;
    assert_contains(
        &clerk.session.get(&request.path).await?.text,
        "l'ufficio ha cancellato la sua copia",
    );
    assert!(
        !world.office.log().contains(UNKNOWN_DOMAIN)
            && world.mailbox.messages_to("stranger@example.it").is_empty()
    );
    Ok(())
}

async fn request_list_filters_paginates_and_exports(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    for person in 0..26 {
        admin
            .serve_citizen(&Citizen::numbered(person), "email")
            .await?;
    }
    fs::write(
        world.office.folder.join("citizen.json"),
        Citizen::named("Željka", "Ćurčinović", "CRCZJK")
            .file()
            .to_string(),
    )?;
    world
        .office
        .run_ok(&["issue", "citizen.json", "--operator", "=1+1;<b>"])
        .await?;
    let rows = |page: &rao_demo::client::Page| page.text.matches("<a href=\"/requests/").count();

    let first = admin.session.get("/requests").await?;
    let second = admin
        .session
        .get(
            &first
                .between("rel=\"next\" href=\"", "\"")
                .context("no next page")?
                .replace("&amp;", "&"),
        )
        .await?;
    assert_eq!(
        (
            rows(&first),
            rows(&second),
            second.text.contains("rel=\"next\""),
            first.text.contains("<b>")
        ),
        (25, 2, false, false)
    );
    let (wanted, today) = (
        Citizen::numbered(3).fiscal_code,
        rao_service::clock::today(),
    );
    let found = admin
        .session
        .post("/requests", &[("fiscal_code", &wanted.to_lowercase())])
        .await?;
    assert_eq!(
        (
            rows(&found),
            found.path.to_uppercase().contains(&wanted),
            found.value("fiscal_code")
        ),
        (1, false, Some(wanted.to_lowercase().as_str()))
    );
    let [before, after] = [today.yesterday()?.yesterday()?, today.tomorrow()?]
        .map(|day| day.strftime("%d/%m/%Y").to_string());
    let filters: [(&[(&str, &str)], usize); 5] = [
        (&[("outcome", "delivered")], 0),
        (
            &[("outcome", "by_mail"), ("from", &before), ("until", &after)],
            25,
        ),
        (&[("until", &before)], 0),
        (&[("from", &after)], 0),
        (&[("from", "ieri")], 0),
    ];
    for (filter, expected) in filters {
        assert_eq!(
            rows(&admin.session.post("/requests", filter).await?),
            expected,
            "{filter:?}"
        );
    }

    let csv = admin.session.get("/requests.csv").await?.text;
    assert!(
        csv.starts_with("\u{feff}\"Data e ora\";\"Cognome\";") && csv.matches("\r\n").count() == 28
    );
    assert_contains(&csv, "\"Ćurčinović\";\"Željka\";\"CRCZJK80H57L885");
    assert_contains(&csv, ";\"'=1+1;<b>\";");
    let dashboard = admin.session.get("/admin").await?;
    assert_contains(&dashboard.text, "Emesse: <strong>27</strong>");
    assert_contains(
        dashboard
            .between("<th scope=\"row\">admin</th>", "</tr>")
            .context("no row")?,
        "<strong>26</strong>",
    );
    Ok(())
}

#[tokio::test]
async fn form_shows_field_errors_and_keeps_input() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, citizen, colleague) = (
        world.office.serve().await?,
        Citizen::numbered(1),
        Citizen::numbered(9),
    );
    let mut clerk = Clerk::administrator(&world)
        .await?
        .invite(&world, "operatore", &colleague)
        .await?;
    let path = clerk.start_identification().await?;
    let faults = [
        ("addressName", "\"><script>"),
        ("idCardExpirationDate", "01/01/2020"),
        ("emailAgain", "other@example.it"),
        ("phoneNumberAgain", "3470001235"),
    ];
    let form = clerk.submit_form(&path, &citizen, &faults).await?;
    assert_eq!(
        (
            form.text.matches("aria-invalid").count(),
            form.text.contains("<script>")
        ),
        (4, false)
    );
    for (name, _) in faults {
        let field = name.trim_end_matches("Again");
        assert_contains(&form.text, &format!("id=\"{field}-error\""));
    }
    assert_eq!(
        [
            form.value("idCardDocNumber"),
            form.value("email"),
            form.value("placeOfBirth")
        ],
        ["CB48213ZK", &citizen.email, "Vignola (MO)"].map(Some)
    );
    let faults = [
        ("municipality", "Bolonga"),
        ("postalCode", ""),
        ("email", "x"),
        ("emailAgain", ""),
        ("identificationSerialCode", "1"),
        ("mrz", "C<ITA"),
    ];
    let form = clerk.submit_form(&path, &citizen, &faults).await?;
    let listed: Vec<_> = form
        .text
        .split("<li><a href=\"#")
        .skip(1)
        .filter_map(|rest| rest.split('"').next())
        .collect();
    assert_eq!(
        listed,
        [
            "identificationSerialCode",
            "mrz",
            "postalCode",
            "municipality",
            "email"
        ]
    );
    assert_contains(&form.text, "Forse: Bologna (BO)");
    let zone = "C<ITACA00000AA4<<<<<<<<<<<<<<<\r\n6412308F3412307ITA<<<<<<<<<<<8\r\nROSSI<<BIANCA<<<<<<<<<<<<<<<<<";
    let read = clerk
        .submit_form(
            &path,
            &citizen,
            &[("mrz", zone), ("idCardDocNumber", ""), ("familyName", "")],
        )
        .await?;
    for words in [
        "<dd>CA00000AA",
        "Il documento letto indica invece: 30/12/1964",
        "vengono dal lettore",
        "indica invece: Bianca",
    ] {
        assert_contains(&read.text, words);
    }
    assert_contains(
        &clerk.submit_form(&path, &colleague, &[]).await?.text,
        "Non puoi eseguire la tua identificazione",
    );
    assert_contains(
        &clerk
            .submit_form(
                &path,
                &Citizen {
                    email: colleague.email,
                    ..citizen.clone()
                },
                &[],
            )
            .await?
            .text,
        "Questa è la tua email",
    );

    let review = clerk
        .submit_form(&path, &citizen, &[("familyName", "Rossi")])
        .await?;
    assert_contains(
        &clerk.seal(&review, "email", &[]).await?.text,
        "Conferma tutti i punti",
    );
    assert_contains(
        &clerk
            .seal(&review, "https://other.example.it", &[("accept-0", "on")])
            .await?
            .text,
        "Scegli un gestore",
    );
    let changed = clerk
        .submit_form(&path, &citizen, &[("familyName", "Verdi")])
        .await?;
    assert_contains(
        &clerk
            .seal(&review, "email", &[("accept-0", "on")])
            .await?
            .text,
        "in un'altra finestra",
    );
    assert_contains(
        &clerk
            .seal(&changed, "email", &[("accept-0", "on"), ("language", "en")])
            .await?
            .text,
        "Avviso accettato",
    );
    assert_contains(
        &world.mailbox.wait_for(&citizen.email, 1).await?.text,
        &format!("Dear {} Verdi", citizen.name),
    );
    Ok(())
}

#[tokio::test]
async fn accepts_each_identification_type_and_finds_evidence() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    truncate_settings_at(&world.office, "[anpr]")?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let abroad = [
        ("identificationType", "AIRE"),
        ("municipality", "Germania"),
        ("addressType", ""),
        ("phoneNumber", "+49 1512 3456789"),
        ("phoneNumberAgain", "004915123456789"),
    ];
    assert_contains(
        &clerk.review(&citizen, &abroad).await?.text,
        "Inventata 3/b, 00129 Germania",
    );
    assert_contains(
        &clerk
            .review(
                &citizen,
                &[
                    ("identificationType", "CF"),
                    ("identificationSerialCode", "ab123"),
                    ("identificationExpirationDate", ""),
                ],
            )
            .await?
            .text,
        "Tesserino del codice fiscale, n. AB123<",
    );

    let (path, typed) = (clerk.start_identification().await?, citizen.form());
    let fields: Vec<_> = [("identificationType", "ANPR")]
        .into_iter()
        .chain(typed.iter().map(|(name, value)| (*name, value.as_str())))
        .collect();
    assert_contains(
        &clerk.session.post(&path, &fields).await?.text,
        "serve la risposta dell'anagrafe",
    );
    assert_contains(
        &clerk
            .session
            .upload(&path, &fields, "answer", &vec![b'x'; 1024 * 1024 + 1])
            .await?
            .text,
        "supera 1 MiB",
    );
    clerk
        .session
        .upload(&path, &fields, "answer", b"<risposta>12</risposta>")
        .await?;
    assert_contains(
        &clerk
            .submit_form(&path, &Citizen::numbered(2), &fields[..1])
            .await?
            .text,
        "di un altro codice fiscale",
    );
    let review = clerk.session.post(&path, &fields).await?;
    assert_contains(&review.text, "potrebbe indicare un decesso");
    let request = clerk.seal(&review, "email", &[("accept-0", "on")]).await?;
    let found = clerk
        .session
        .post(
            "/admin/evidence",
            &[(
                "hash",
                request.between("(ANPR), n. ", "<").context("no hash")?,
            )],
        )
        .await?;
    assert_contains(&found.text, "&#60;risposta&#62;12");
    assert_contains(
        &clerk.session.get(&request.path).await?.text,
        "Evidenza consultata",
    );
    let path = clerk.start_identification().await?;
    assert_contains(
        &clerk
            .session
            .upload(&path, &fields, "answer", b"<risposta>12</risposta>")
            .await?
            .text,
        "già servita",
    );
    Ok(())
}

#[tokio::test]
async fn idps_are_shuffled_and_none_is_preselected() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    for (key, value) in [
        ("entity_id", "https://b.example"),
        ("name", "Secondo"),
        ("raoic_url", "https://127.0.0.1:1/raoic"),
        ("organization_identifier", "VATIT-2"),
    ] {
        world.office.set(&format!("idp.1.{key}"), value);
    }
    let _office = world.office.serve().await?;
    let (mut clerk, mut orders) = (
        Clerk::administrator(&world).await?,
        std::collections::HashSet::new(),
    );
    for _ in 0..40 {
        let review = clerk.review(&Citizen::numbered(1), &[]).await?.text;
        assert!(!review.contains(" checked"));
        orders.insert(review.find("Secondo") < review.find("IdP di Prova"));
    }
    assert_eq!(orders.len(), 2);
    Ok(())
}
