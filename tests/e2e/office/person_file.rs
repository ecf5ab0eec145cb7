// SPDX-License-Identifier: Apache-2.0
//! Tests one person's file, the searches that find the person, and that exports name their author.

use crate::prelude::*;

on_both_databases!(administrator_finds_requests_by_contact_document_and_operator_code);

const REASON: &str = "Prot. 12 <b>Questura</b>";

async fn write_report(world: &World, code: &str, name: &str, reason: &str) -> Result<String> {
    let output = world
        .office
        .run(&["person", "report", code, "--out", name, "--reason", reason])
        .await?;
    Ok(fs::read_to_string(world.office.folder.join(name)).unwrap_or(output.stderr))
}

#[tokio::test]
async fn file_has_the_persons_data_and_nobody_elses() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let _office = world.office.set("name", "Comune di Forlì").serve().await?;
    world
        .office
        .environment
        .insert("SUDO_USER".to_owned(), "tecnico".to_owned());
    let (mut admin, citizen, other) = (
        Clerk::administrator(&world).await?,
        Citizen::numbered(1),
        Citizen::numbered(2),
    );
    world.anpr.register(&citizen);
    let review = admin
        .review(&citizen, &[("identificationType", "ANPR")])
        .await?;
    admin.seal(&review, "email", &[]).await?;
    let email = world.mailbox.wait_for(&citizen.email, 1).await?;
    let request = admin.serve_citizen(&citizen, "email").await?;
    let paper_half = admin.paper_half(&request).await?;
    admin.serve_citizen(&other, "email").await?;

    write_report(
        &world,
        &citizen.fiscal_code,
        "first.html",
        "Indagine riservata",
    )
    .await?;
    let file = write_report(
        &world,
        &citizen.fiscal_code.to_lowercase(),
        "second.HTML",
        REASON,
    )
    .await?;
    for part in [
        &citizen.email,
        "CB48213ZK",
        "Comune di Forlì",
        "Sostituita",
        "listaSoggetti",
        "admin (Operatrice Demo)",
        "(tecnico)",
        "Prot. 12 &#60;b",
    ] {
        assert_contains(&file, part);
    }
    assert_eq!(file.matches("<h2>Richiesta del").count(), 2);
    for secret in [
        &other.fiscal_code,
        &paper_half,
        email.second_half().context("no half")?,
        "Indagine",
    ] {
        assert!(!file.contains(secret), "{secret}");
    }
    let entries = register_entries(&world.office).await?;
    let last = entries
        .iter()
        .rfind(|entry| entry["kind"] == "person-reported")
        .context("no entry")?;
    assert_eq!(
        last["details"],
        json!({ "operator": "command line (tecnico)", "reason": REASON, "format": "html" })
    );
    Ok(())
}

#[tokio::test]
async fn damaged_record_is_counted_and_hides_no_other() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    for _ in 0..2 {
        world.issue(&citizen.file(), &[]).await?;
    }
    let damage = "UPDATE requests SET record = substr(record, 1, 40) WHERE seq = 1;
                  UPDATE register SET entry = substr(entry, 1, 40) WHERE seq = 1";
    execute_sql(&world.office, damage).await?;
    let file = write_report(&world, &citizen.fiscal_code, "file.html", REASON).await?;
    assert_contains(&file, "non si possono leggere: 2");
    assert_contains(&file, &citizen.email);
    Ok(())
}

#[tokio::test]
async fn command_refuses_a_typo_but_reports_an_unknown_person() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (valid, long) = ("MLDRNT80H57L885T", "x".repeat(301));
    for (code, name, reason, expected) in [
        ("MLDRNT80H57L885A", "a.html", REASON, "check letter"),
        (valid, "a.docx", REASON, ".pdf or .html"),
        (valid, "a.html", " ", "reason: This is required"),
        (valid, "a.html", &long, "at most 300"),
        (valid, "a.html", REASON, "non conserva nessuna richiesta"),
    ] {
        assert_contains(&write_report(&world, code, name, reason).await?, expected);
    }
    let again = world
        .office
        .run(&[
            "person", "report", valid, "--out", "a.html", "--reason", "x",
        ])
        .await?;
    assert_contains(&again.stderr, "never overwritten");
    assert_eq!(
        entry_kinds(&register_entries(&world.office).await?),
        ["person-reported", "register-exported"]
    );
    Ok(())
}

#[tokio::test]
async fn administrator_downloads_the_file_only_in_the_session_that_gave_the_reason() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let (mut admin, code) = (
        Clerk::administrator(&world).await?,
        Clerk::administrator_person().fiscal_code,
    );
    admin.session.get("/admin/person").await?;
    let refused = admin
        .session
        .post("/admin/person", &[("fiscal_code", &code)])
        .await?;
    assert_eq!(refused.value("fiscal_code"), Some(&*code));
    assert_contains(&refused.text, "obbligatorio");

    let ready = admin
        .session
        .post(
            "/admin/person",
            &[("fiscal_code", &code), ("reason", REASON)],
        )
        .await?;
    let link = format!(
        "/admin/person/file?order={}",
        ready.between("/file?order=", "&").context("no link")?
    );
    assert!(
        admin
            .session
            .get(&format!("{link}&format=pdf"))
            .await?
            .bytes
            .starts_with(b"%PDF")
    );
    assert_contains(
        &admin
            .session
            .get(&format!("{link}&format=html"))
            .await?
            .text,
        "Account di operatore",
    );
    admin.log_in_again(1).await?;
    assert_contains(
        &admin.session.get(&format!("{link}&format=pdf")).await?.text,
        "Preparalo di nuovo",
    );

    let entries = register_entries(&world.office).await?;
    let reports = entries
        .iter()
        .filter(|entry| entry["kind"] == "person-reported");
    let recorded: Vec<_> = reports
        .map(|entry| ["operator", "reason", "format"].map(|name| text(&entry["details"][name])))
        .collect();
    assert_eq!(
        recorded,
        [["admin", REASON, "pdf"], ["admin", REASON, "html"]]
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs pdftotext"]
async fn pdf_can_be_read_and_names_its_author_on_every_page() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    for _ in 0..3 {
        world.issue(&citizen.file(), &[]).await?;
    }
    write_report(&world, &citizen.fiscal_code, "file.pdf", REASON).await?;
    let mut pdftotext = tokio::process::Command::new("pdftotext");
    let output = pdftotext
        .arg(world.office.folder.join("file.pdf"))
        .arg("-")
        .output()
        .await?;
    let text = String::from_utf8(output.stdout)?;
    let pages: Vec<_> = text.split_terminator('\x0c').collect();
    assert!(
        pages.len() > 1 && pages.iter().all(|page| page.contains("prodotto da")),
        "{text}"
    );
    assert_eq!(
        (text.matches(&citizen.email).count(), text.contains(REASON)),
        (3, true)
    );
    Ok(())
}

async fn administrator_finds_requests_by_contact_document_and_operator_code(
    storage: Storage,
) -> Result<()> {
    let world = new_world(storage).await?;
    let _office = world.office.serve().await?;
    let (mut admin, citizen) = (Clerk::administrator(&world).await?, Citizen::numbered(1));
    let mut carla = admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    let own = [
        ("phoneNumber", "3479998877"),
        ("phoneNumberAgain", "3479998877"),
        ("idCardDocNumber", "CA11111AA"),
    ];
    let review = carla.review(&citizen, &own).await?;
    let wanted = carla.seal(&review, "email", &[]).await?.path;
    let other = admin
        .serve_citizen(&Citizen::numbered(2), "email")
        .await?
        .path;
    let (_, token) = world
        .mailbox
        .wait_for(&citizen.email, 1)
        .await?
        .attachment
        .context("no token")?;
    let iss = text(&jws_part(token.trim(), 1)["iss"]).to_owned();
    let code = rao_token::Issuer::from_iss(&iss)
        .context("no issuer")?
        .issuer_internal_reference;

    for typed in [
        &citizen.email.to_uppercase(),
        "+39 347 999 8877",
        "393479998877",
        "ca-11111 aa",
        &code,
        &iss,
    ] {
        let found = admin
            .session
            .post("/requests", &[("fiscal_code", typed)])
            .await?
            .text;
        assert_eq!(
            [found.contains(&wanted), found.contains(&other)],
            [true, false],
            "{typed}"
        );
        let by_clerk = carla
            .session
            .post("/requests", &[("fiscal_code", typed)])
            .await?
            .text;
        assert!(!by_clerk.contains(&wanted), "{typed}");
    }
    let entries = register_entries(&world.office).await?;
    let searches = json!(Vec::from_iter(
        entries
            .iter()
            .filter(|entry| entry["kind"] == "requests-searched")
    ));
    assert!(
        searches.to_string().contains("operator-code") && !searches.to_string().contains("9998877")
    );
    Ok(())
}

#[tokio::test]
async fn exports_name_who_made_them() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world
        .office
        .environment
        .insert("SUDO_USER".to_owned(), "tecnico".to_owned());
    let _office = world.office.serve().await?;
    world.issue(&Citizen::numbered(1).file(), &[]).await?;
    let csv = Clerk::administrator(&world)
        .await?
        .session
        .get("/requests.csv")
        .await?
        .text;
    assert!(csv.ends_with(";\"admin\"\r\n"), "{csv}");
    world
        .office
        .run_ok(&["register", "export", "export", "--until", "2020-01-01"])
        .await?;
    assert_eq!(
        world
            .office
            .run_ok(&["register", "verify", "--export", "export"])
            .await?["exportedBy"],
        "tecnico"
    );
    Ok(())
}
