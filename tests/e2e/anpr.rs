//! Tests queries to ANPR through PDND, against the stand-in.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_demo::anpr::{Fault, subject};

use crate::issue::opened;
use crate::prelude::*;

/// Returns a citizen file without the name and the address, which ANPR must supply.
fn sparse_file(citizen: &Citizen) -> Value {
    let mut file = citizen.file();
    file["electronicIdentification"] = json!({ "identificationType": "ANPR" });
    for name in ["name", "familyName", "address"] {
        file["spidAttributes"]["mandatoryAttributes"][name] = Value::Null;
    }
    file
}

#[tokio::test]
async fn each_request_asks_afresh_and_the_exact_bytes_are_the_evidence() -> Result<()> {
    let (mut world, citizen) = (world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.anpr.register(&citizen);
    for (round, service) in ["C002", "C001"].into_iter().enumerate() {
        world.office.set("anpr.service", service);
        let data = opened(&world.issue(&sparse_file(&citizen), &[]).await?.1)?;
        let person = &data["spidAttributes"]["mandatoryAttributes"];
        assert_eq!(
            [
                &person["familyName"],
                &person["address"]["addressNumber"],
                &person["address"]["municipality"]
            ],
            [&citizen.family_name, "3/B", "H501"]
        );

        let shown = world
            .office
            .done(&[
                "evidence",
                "show",
                text(&data["electronicIdentification"]["identificationSerialCode"]),
            ])
            .await?;
        let (document, replies) = (
            serde_json::from_str::<Value>(text(&shown["document"]))?,
            world.anpr.state().replies.clone(),
        );
        assert_eq!(
            (replies.len(), STANDARD.decode(text(&document["response"]))?),
            (2 * round + 2, replies[2 * round + 1].clone().into_bytes())
        );
    }
    assert!(
        entries(&world.office).await?[0]["details"]["headers"]["govway-transaction-id"].is_string()
    );

    let mut typed = sparse_file(&citizen);
    typed["spidAttributes"]["mandatoryAttributes"]["familyName"] =
        format!("{}o", citizen.family_name).into();
    let (status, refused) = world.issue(&typed, &[]).await?;
    assert_eq!(
        (status, text(&refused["warnings"][0]["message"])),
        (
            1,
            format!(
                "In ANPR risulta invece: {}.",
                citizen.family_name.to_uppercase()
            )
            .as_str()
        )
    );
    Ok(())
}

#[tokio::test]
async fn replies_with_several_entries_or_an_address_abroad_are_read_rightly() -> Result<()> {
    let (world, citizen) = (world(Storage::Sqlite).await?, Citizen::numbered(1));
    let (mut whole, abroad) = (
        subject(&citizen),
        json!({ "cap": "10115", "localita": { "descrizioneLocalita": "BERLIN", "descrizioneStato": "REPUBBLICA FEDERALE DI GERMANIA", "codiceStato": "216" }, "toponimo": { "denominazione": "Musterstraße", "numeroCivico": "7" } }),
    );
    whole["residenza"] = json!([{ "tipoIndirizzo": "2" }, { "tipoIndirizzo": "4", "localitaEstera": { "indirizzoEstero": abroad } }]);
    world.anpr.state().people.insert(
        citizen.fiscal_code.clone(),
        vec![json!({ "identificativi": whole["identificativi"] }), whole],
    );
    let address = opened(&world.issue(&sparse_file(&citizen), &[]).await?.1)?["spidAttributes"]["mandatoryAttributes"]
        ["address"]
        .take();
    assert_eq!(
        [
            &address["addressName"],
            &address["nation"],
            &address["county"]
        ],
        ["Musterstraße, BERLIN", "Z112", "EE"]
    );

    let mut red_door = subject(&citizen);
    red_door["residenza"][0]["indirizzo"]["numeroCivico"] =
        json!({ "numero": "12", "esponente1": "bis", "colore": "1" });
    world
        .anpr
        .state()
        .people
        .insert(citizen.fiscal_code.clone(), vec![red_door]);
    let data = opened(&world.issue(&sparse_file(&citizen), &[]).await?.1)?;
    assert_eq!(
        data["spidAttributes"]["mandatoryAttributes"]["address"]["addressNumber"],
        "12/bis rosso"
    );
    Ok(())
}

#[tokio::test]
async fn each_failure_has_its_own_message_and_the_health_card_still_works() -> Result<()> {
    let (mut world, citizen) = (world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.office.set("anpr.timeout_seconds", 2);
    let with = |member: &str, value: Value| {
        let mut entry = subject(&citizen);
        entry[member] = value;
        entry
    };
    let alive = vec![subject(&citizen)];
    let cases = [
        (vec![], None, "anpr-not-found"),
        (
            vec![subject(&citizen), subject(&Citizen::numbered(2))],
            None,
            "anpr-several-matches",
        ),
        (
            vec![with(
                "infoSoggettoEnte",
                json!([{ "id": "1003", "valore": "N" }]),
            )],
            None,
            "anpr-deceased",
        ),
        (
            vec![with(
                "infoSoggettoEnte",
                json!([{ "id": "1015", "valoreData": "2025-01-01" }]),
            )],
            None,
            "anpr-deceased",
        ),
        (
            vec![with(
                "generalita",
                subject(&Citizen::numbered(2))["generalita"].take(),
            )],
            None,
            "anpr-gateway",
        ),
        (alive.clone(), Some(Fault::LostVoucher), "anpr-gateway"),
        (alive.clone(), Some(Fault::Transient), "anpr-gateway"),
        (
            alive.clone(),
            Some(Fault::InactivePurpose),
            "anpr-not-authorised",
        ),
        (alive.clone(), Some(Fault::TokenRateLimit), "anpr-busy"),
        (alive.clone(), Some(Fault::Hang), "anpr-timed-out"),
        (alive.clone(), Some(Fault::TooManyAtOnce(9)), "anpr-busy"),
        (alive, Some(Fault::Quota), "anpr-quota"),
    ];
    assert_eq!(
        world.issue(&sparse_file(&citizen), &[]).await?.1["errors"][0]["code"],
        "anpr-not-found"
    );
    for (entries, fault, code) in cases {
        world
            .anpr
            .state()
            .people
            .insert(citizen.fiscal_code.clone(), entries);
        world.anpr.state().fault = fault;
        let (status, refused) = world
            .issue(&sparse_file(&citizen), &["--accept-warnings"])
            .await?;
        assert_eq!(
            (status, text(&refused["errors"][0]["code"])),
            (1, code),
            "{fault:?}"
        );
        if fault == Some(Fault::LostVoucher) {
            assert_has(
                text(&refused["errors"][0]["message"]),
                "HTTP 404, NotFound, ",
            );
        }
    }
    assert_eq!(world.issue(&Citizen::numbered(2).file(), &[]).await?.0, 0);
    assert_eq!(
        world.issue(&citizen.file(), &[]).await?.1["errors"][0]["code"],
        "anpr-deceased",
        "but not for the dead"
    );
    Ok(())
}

#[tokio::test]
async fn a_429_is_waited_out_never_closes_the_day_and_leaves_the_gateway_s_id() -> Result<()> {
    let (world, citizen) = (world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.anpr.register(&citizen);
    world.anpr.state().fault = Some(Fault::Quota);
    let refused = world.issue(&sparse_file(&citizen), &[]).await?.1;
    world.anpr.state().fault = Some(Fault::TooManyAtOnce(2));
    assert_eq!(world.issue(&sparse_file(&citizen), &[]).await?.0, 0);

    let recorded = entries(&world.office).await?.remove(0);
    let reference = text(&recorded["details"]["reference"]);
    assert!(
        uuid::Uuid::parse_str(reference.trim_start_matches("HTTP 429, LimitExceeded, ")).is_ok(),
        "{reference}"
    );
    assert_has(text(&refused["errors"][0]["message"]), reference);
    Ok(())
}

#[tokio::test]
async fn an_attached_reply_of_anpr_s_is_judged_like_a_live_one() -> Result<()> {
    let (world, citizen) = (world(Storage::Sqlite).await?, Citizen::numbered(1));
    drop_last_section(&world.office, "[anpr]")?;
    let reply = |entries: Value| json!({ "listaSoggetti": { "datiSoggetto": entries } });
    let changed = |pointer: &str, value: &str| {
        let mut entry = subject(&citizen);
        *entry.pointer_mut(pointer).expect("a member") = value.into();
        reply(json!([entry]))
    };
    let error = |code| json!({ "listaErrori": [{ "codiceErroreAnomalia": code, "tipoErroreAnomalia": "E" }] });
    let first_problem = async |answer: Value| {
        fs::write(
            world.office.folder.join("answer"),
            format!("\u{feff}{answer}"),
        )?;
        let mut file = sparse_file(&citizen);
        file["spidAttributes"]["mandatoryAttributes"] =
            citizen.file()["spidAttributes"]["mandatoryAttributes"].take();
        let report = world.issue(&file, &["--anpr-response", "answer"]).await?.1;
        anyhow::Ok(
            report["errors"][0]["code"]
                .as_str()
                .or(report["warnings"][0]["code"].as_str())
                .map(str::to_owned),
        )
    };
    for (answer, code) in [
        (error("EN122"), "anpr-not-found"),
        (json!({ "esito": [error("EN122")] }), "anpr-not-found"),
        (reply(json!([])), "anpr-not-found"),
        (error("999"), "anpr-file-is-error"),
        (
            json!({ "title": "LimitExceeded", "govway_id": "1" }),
            "anpr-file-is-error",
        ),
        (
            reply(json!([subject(&citizen), subject(&Citizen::numbered(2))])),
            "anpr-several-matches",
        ),
        (
            reply(json!([subject(&Citizen::numbered(2))])),
            "answer-stale",
        ),
        (
            reply(json!([{ "identificativi": { "idANPR": "AA00000AA" } }])),
            "anpr-file-names-nobody",
        ),
        (changed("/generalita/cognome", "ALTRA"), "differs-from-anpr"),
        (changed("/infoSoggettoEnte/0/valore", "N"), "anpr-deceased"),
        (json!({ "from": "another back office" }), "anpr-deceased"),
    ] {
        assert_eq!(first_problem(answer).await?.as_deref(), Some(code));
    }
    assert_eq!(
        world.issue(&citizen.file(), &[]).await?.1["errors"][0]["code"],
        "anpr-deceased"
    );
    first_problem(reply(json!([subject(&citizen)]))).await?;
    assert_eq!(
        world.issue(&citizen.file(), &[]).await?.0,
        0,
        "a corrected registry is believed"
    );
    Ok(())
}

#[tokio::test]
async fn doctor_reaches_anpr_s_host_and_not_only_pdnd() -> Result<()> {
    let mut world = world(Storage::Sqlite).await?;
    assert_has(
        &world.office.run(&["doctor"]).await?.stdout,
        "ok      ANPR's gateway",
    );
    world.office.set(
        "anpr.url",
        rao_demo::loopback::url(rao_demo::loopback::free_port()?),
    );
    let report = world.office.run(&["doctor"]).await?.stdout;
    assert_has(&report, "ok      ANPR: PDND grants");
    assert_has(&report, "failed  ANPR's gateway");
    Ok(())
}

#[tokio::test]
async fn the_stand_in_refuses_a_client_that_breaks_a_rule() -> Result<()> {
    let (world, citizen) = (world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.anpr.register(&citizen);
    fs::write(
        world.office.folder.join("citizen.json"),
        sparse_file(&citizen).to_string(),
    )?;
    let faults = [
        ("key", "../pki/idp.key", "015-0008"),
        ("key_id", "another", "015-0008"),
        ("environment", "production", "015-0008"),
        (
            "purpose_id",
            rao_demo::anpr::LOOKUP_PURPOSE,
            "AuthorizationTokenDeny",
        ),
        (
            "url",
            &world.stand_ins.url().replace("127.0.0.1", "localhost"),
            "InteroperabilityInvalidRequest",
        ),
        ("use_case", "C999", "EN148"),
    ];
    for (setting, value, cause) in faults {
        let (_, refused) = world
            .office
            .clone()
            .set(&format!("anpr.{setting}"), value)
            .json(&["issue", "citizen.json", "--operator", "a"])
            .await?;
        assert_has(text(&refused["errors"][0]["message"]), cause);
    }
    Ok(())
}

#[tokio::test]
async fn at_the_counter_an_answer_fills_the_form_and_serves_only_that_person() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let (_office, [first, second, dead]) = (
        world.office.serve().await?,
        [1, 2, 3].map(Citizen::numbered),
    );
    [&first, &second, &dead]
        .into_iter()
        .for_each(|citizen| world.anpr.register(citizen));
    world
        .anpr
        .state()
        .people
        .get_mut(&dead.fiscal_code)
        .context("not there")?[0]["infoSoggettoEnte"][0]["valore"] = "N".into();
    let mut clerk = Clerk::administrator(&world).await?;

    let path = clerk.start().await?;
    let form = clerk
        .session
        .post(
            &path,
            &[
                ("action", "anpr"),
                ("fiscalNumber", &first.fiscal_code),
                ("name", "Altra"),
            ],
        )
        .await?;
    assert_eq!(
        [
            form.value("familyName"),
            form.value("name"),
            form.value("municipality")
        ],
        [
            first.family_name.to_uppercase().as_str(),
            "Altra",
            "Roma (RM)"
        ]
        .map(Some)
    );
    assert_has(
        &form.text,
        &format!("In ANPR: {}", first.name.to_uppercase()),
    );
    let anpr = [("identificationType", "ANPR")];
    clerk.fill(&path, &first, &anpr).await?;
    assert_eq!(
        world.anpr.state().replies.len(),
        2,
        "the same person needs no second query"
    );
    let review = clerk.fill(&path, &second, &anpr).await?;
    assert_eq!(world.anpr.state().replies.len(), 4, "another person does");
    assert_has(
        &clerk.seal(&review, "email", &[]).await?.text,
        "Anagrafe (ANPR), n. ",
    );

    let path = clerk.start().await?;
    assert_has(
        &clerk.fill(&path, &dead, &anpr).await?.text,
        "risulta deceduta",
    );
    let path = clerk.start().await?;
    assert_has(
        &clerk.fill(&path, &dead, &[]).await?.text,
        "risulta deceduta",
    );
    world.anpr.register(&dead);
    assert!(
        clerk
            .fill(&path, &dead, &anpr)
            .await?
            .path
            .ends_with("/review"),
        "a corrected registry is believed"
    );
    assert_has(
        &clerk.fill(&path, &Citizen::numbered(4), &anpr).await?.text,
        "ANPR non trova",
    );
    assert!(
        clerk
            .fill(&path, &Citizen::numbered(4), &[])
            .await?
            .path
            .ends_with("/review")
    );
    Ok(())
}
