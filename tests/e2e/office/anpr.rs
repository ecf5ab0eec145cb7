// SPDX-License-Identifier: Apache-2.0
//! Tests queries to ANPR through PDND, against the stand-in.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_demo::anpr::{Fault, subject};

use crate::office::issue_command::decrypt_issued;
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
async fn stores_exact_reply_of_each_query_as_evidence() -> Result<()> {
    let (mut world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.anpr.register(&citizen);
    for (round, service) in ["C002", "C001"].into_iter().enumerate() {
        world.office.set("anpr.service", service);
        let data = decrypt_issued(&world.issue(&sparse_file(&citizen), &[]).await?.1)?;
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
            .run_ok(&[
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
        register_entries(&world.office).await?[0]["details"]["headers"]["govway-transaction-id"]
            .is_string()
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
async fn parses_multiple_entries_and_foreign_addresses() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    let (mut whole, abroad) = (
        subject(&citizen),
        json!({
            "cap": "10115",
            "localita": {
                "descrizioneLocalita": "BERLIN",
                "descrizioneStato": "REPUBBLICA FEDERALE DI GERMANIA",
                "codiceStato": "216",
            },
            "toponimo": { "denominazione": "Musterstraße", "numeroCivico": "7" },
        }),
    );
    whole["residenza"] = json!([{ "tipoIndirizzo": "2" }, { "tipoIndirizzo": "4", "localitaEstera": { "indirizzoEstero": abroad } }]);
    world.anpr.state().people.insert(
        citizen.fiscal_code.clone(),
        vec![json!({ "identificativi": whole["identificativi"] }), whole],
    );
    let address = decrypt_issued(&world.issue(&sparse_file(&citizen), &[]).await?.1)?["spidAttributes"]["mandatoryAttributes"]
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
    let data = decrypt_issued(&world.issue(&sparse_file(&citizen), &[]).await?.1)?;
    assert_eq!(
        data["spidAttributes"]["mandatoryAttributes"]["address"]["addressNumber"],
        "12/bis rosso"
    );
    Ok(())
}

#[tokio::test]
async fn reports_distinct_error_for_each_anpr_failure() -> Result<()> {
    let (mut world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.office.set("anpr.timeout_seconds", 60);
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
        // Only the gateway that never answers gets a short timeout, so no answer can come too late.
        let timeout = if fault == Some(Fault::Hang) { 1 } else { 60 };
        world.office.set("anpr.timeout_seconds", timeout);
        let (status, refused) = world
            .issue(&sparse_file(&citizen), &["--accept-warnings"])
            .await?;
        assert_eq!(
            (status, text(&refused["errors"][0]["code"])),
            (1, code),
            "{fault:?}"
        );
        if fault == Some(Fault::LostVoucher) {
            assert_contains(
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
async fn retries_429_and_records_gateway_id() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.anpr.register(&citizen);
    world.anpr.state().fault = Some(Fault::Quota);
    let refused = world.issue(&sparse_file(&citizen), &[]).await?.1;
    world.anpr.state().fault = Some(Fault::TooManyAtOnce(2));
    assert_eq!(world.issue(&sparse_file(&citizen), &[]).await?.0, 0);

    let recorded = register_entries(&world.office).await?.remove(0);
    let reference = text(&recorded["details"]["reference"]);
    assert!(
        uuid::Uuid::parse_str(reference.trim_start_matches("HTTP 429, LimitExceeded, ")).is_ok(),
        "{reference}"
    );
    assert_contains(text(&refused["errors"][0]["message"]), reference);
    Ok(())
}

#[tokio::test]
async fn validates_attached_reply_like_live_reply() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    truncate_settings_at(&world.office, "[anpr]")?;
    let reply = |entries: Value| json!({ "listaSoggetti": { "datiSoggetto": entries } });
    let changed = |pointer: &str, value: &str| {
        let mut entry = subject(&citizen);
        *entry.pointer_mut(pointer).expect("a member") = value.into();
        reply(json!([entry]))
    };
    let error = |code| {
        json!({
            "listaErrori": [{ "codiceErroreAnomalia": code, "tipoErroreAnomalia": "E" }],
        })
    };
    let mut struck_off = error("EN122");
    struck_off["listaErrori"][0]["testoErroreAnomalia"] = "Soggetto cancellato da ANPR".into();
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
        (
            json!([reply(json!([subject(&citizen)])), struck_off]),
            "anpr-struck-off",
        ),
        (
            json!(reply(json!([subject(&citizen)])).to_string()[..60]),
            "anpr-file-unreadable",
        ),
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
async fn doctor_checks_both_pdnd_and_anpr_gateway() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    assert_contains(
        &world.office.run(&["doctor"]).await?.stdout,
        "ok      ANPR's gateway",
    );
    world.office.set(
        "anpr.url",
        rao_demo::loopback::url(rao_demo::loopback::free_port()?),
    );
    let report = world.office.run(&["doctor"]).await?.stdout;
    assert_contains(&report, "ok      ANPR: PDND grants");
    assert_contains(&report, "failed  ANPR's gateway");
    Ok(())
}

#[tokio::test]
async fn stand_in_rejects_misconfigured_client() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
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
        assert_contains(text(&refused["errors"][0]["message"]), cause);
    }
    Ok(())
}

#[tokio::test]
async fn anpr_reply_fills_form_for_that_person_only() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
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

    let path = clerk.start_identification().await?;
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
    assert_contains(
        &form.text,
        &format!("In ANPR: {}", first.name.to_uppercase()),
    );
    let anpr = [("identificationType", "ANPR")];
    clerk.submit_form(&path, &first, &anpr).await?;
    assert_eq!(
        world.anpr.state().replies.len(),
        2,
        "the same person needs no second query"
    );
    let review = clerk.submit_form(&path, &second, &anpr).await?;
    assert_eq!(world.anpr.state().replies.len(), 4, "another person does");
    assert_contains(
        &clerk.seal(&review, "email", &[]).await?.text,
        "Anagrafe (ANPR), n. ",
    );

    let path = clerk.start_identification().await?;
    assert_contains(
        &clerk.submit_form(&path, &dead, &anpr).await?.text,
        "risulta deceduta",
    );
    let path = clerk.start_identification().await?;
    assert_contains(
        &clerk.submit_form(&path, &dead, &[]).await?.text,
        "risulta deceduta",
    );
    world.anpr.register(&dead);
    assert!(
        clerk
            .submit_form(&path, &dead, &anpr)
            .await?
            .path
            .ends_with("/review"),
        "a corrected registry is believed"
    );
    assert_contains(
        &clerk
            .submit_form(&path, &Citizen::numbered(4), &anpr)
            .await?
            .text,
        "ANPR non trova",
    );
    assert!(
        clerk
            .submit_form(&path, &Citizen::numbered(4), &[])
            .await?
            .path
            .ends_with("/review")
    );
    Ok(())
}

#[tokio::test]
async fn one_query_serves_one_request_however_its_file_is_saved() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    truncate_settings_at(&world.office, "[anpr]")?;
    let reply = |id| json!({ "listaSoggetti": { "datiSoggetto": [subject(&citizen)] }, "idOperazioneANPR": id });
    for (file, error) in [
        (reply("1").to_string(), None),
        (format!("{:#}\r\n", reply("1")), Some("answer-reused")),
        (
            json!({ "body": reply("1").to_string() }).to_string(),
            Some("answer-reused"),
        ),
        (reply("2").to_string(), None),
    ] {
        fs::write(world.office.folder.join("answer"), file)?;
        let (_, report) = world
            .issue(&sparse_file(&citizen), &["--anpr-response", "answer"])
            .await?;
        assert_eq!(report["errors"][0]["code"].as_str(), error, "{report}");
        assert_eq!(report["token"].is_string(), error.is_none(), "{report}");
    }
    Ok(())
}

#[tokio::test]
async fn asks_about_house_number_zero_outside_turin() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    for (comune, postal_code, warning) in [
        ("058091", "00129", Some("anpr-number-zero")),
        ("001272", "10121", None),
    ] {
        let mut entry = subject(&citizen);
        let address = &mut entry["residenza"][0]["indirizzo"];
        address["numeroCivico"] = json!({ "numero": "0", "lettera": "A" });
        address["comune"] = json!({ "codiceIstat": comune });
        address["cap"] = postal_code.into();
        world
            .anpr
            .state()
            .people
            .insert(citizen.fiscal_code.clone(), vec![entry]);
        let (_, report) = world.issue(&sparse_file(&citizen), &[]).await?;
        assert_eq!(report["warnings"][0]["code"].as_str(), warning, "{report}");
    }
    Ok(())
}

#[tokio::test]
async fn review_warns_of_a_file_that_was_not_read() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    truncate_settings_at(&world.office, "[anpr]")?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let form = clerk.start_identification().await?;
    let kind = [("identificationType", "ANPR")];
    let fields = citizen.form();
    let typed = fields.iter().map(|(name, value)| (&**name, &**value));
    let fields: Vec<_> = typed
        .filter(|(name, _)| *name != kind[0].0)
        .chain(kind)
        .collect();
    let review = clerk
        .session
        .upload(&form, &fields, "answer", b"%PDF-1.7\n")
        .await?;
    assert!(review.path.ends_with("/review"), "{}", review.text);
    assert_contains(&review.text, "non ha trovato una risposta di ANPR");
    Ok(())
}
