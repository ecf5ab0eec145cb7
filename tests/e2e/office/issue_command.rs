// SPDX-License-Identifier: Apache-2.0
//! Tests `rao-office issue` and the office's commands for evidence, places and IdP metadata.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use certs_test::Profile;
use rao_tests::world::files_under;

use crate::prelude::*;

on_both_databases!(
    issues_and_redeems_in_both_models,
    stores_evidence_and_rejects_reused_anpr_reply,
    imported_places_extend_built_in_table
);

async fn issues_and_redeems_in_both_models(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, citizen) = (world.idp.serve().await?, Citizen::numbered(1));
    let (_, first) = world.issue(&citizen.file(), &[]).await?;
    assert_eq!(
        (
            &first["model"],
            jws_part(text(&first["token"]), 1).get("aud")
        ),
        (&json!("b"), None)
    );
    assert_eq!(world.api.upload(text(&first["token"])).await?.0, 200);

    let (_, second) = world.issue(&citizen.file(), &["--idp", ENTITY_ID]).await?;
    assert_eq!(
        (&second["model"], &second["delivery"]),
        (&json!("a"), &json!({ "responseCode": 5 }))
    );
    let (_, redeemed) = world
        .api
        .redeem(&citizen.fiscal_code, text(&second["passphrase"]))
        .await?;
    assert_eq!(
        (
            &redeemed["data"]["info"]["id"],
            &redeemed["claims"]["cie"]["place_of_birth"]["locality"]
        ),
        (&second["id"], &json!("Vignola"))
    );

    world.register_identity(&citizen.fiscal_code).await?;
    let (status, third) = world.issue(&citizen.file(), &["--idp", ENTITY_ID]).await?;
    assert_eq!(
        (
            status,
            &third["delivery"]["responseCode"],
            third.get("token"),
            third.get("passphrase")
        ),
        (1, &json!(2), None, None)
    );
    let entries = register_entries(&world.office).await?;
    assert_eq!(
        entry_kinds(&entries)[..5],
        [
            "token-issued",
            "token-issued",
            "token-delivered",
            "token-issued",
            "token-not-delivered"
        ]
    );
    assert_eq!(entries[0]["details"]["operator"], "op-0042");
    Ok(())
}

async fn stores_evidence_and_rejects_reused_anpr_reply(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (citizen, answer) = (Citizen::numbered(1), b"{\"nota\":\"citt\xe0\"}\r\n");
    fs::write(world.office.folder.join("answer"), answer)?;
    let mut file = citizen.file();
    let with_answer = ["--anpr-response", "answer"];
    assert_eq!(
        world.issue(&file, &with_answer).await?.0,
        2,
        "a file does not stand in for the registry"
    );
    truncate_settings_at(&world.office, "[anpr]")?;
    assert_eq!(
        world.issue(&file, &with_answer).await?.1["errors"][0]["code"],
        "answer-unwanted"
    );
    file["electronicIdentification"] = json!({ "identificationType": "ANPR" });
    let (_, issued) = world.issue(&file, &with_answer).await?;
    assert_eq!(issued["notices"][0]["code"], "anpr-file-not-read");
    assert_eq!(
        world.issue(&file, &with_answer).await?.1["errors"][0]["code"],
        "answer-reused"
    );

    let mut dead = rao_demo::anpr::subject(&citizen);
    dead["infoSoggettoEnte"][0]["valore"] = "N".into();
    for (subject, code) in [
        (
            rao_demo::anpr::subject(&Citizen::numbered(2)),
            "answer-stale",
        ),
        (dead, "anpr-deceased"),
    ] {
        fs::write(
            world.office.folder.join("answer"),
            json!({ "listaSoggetti": { "datiSoggetto": [subject] } }).to_string(),
        )?;
        assert_eq!(
            world.issue(&file, &with_answer).await?.1["errors"][0]["code"],
            code
        );
    }

    fs::remove_file(world.office.folder.join("answer"))?;
    let claims = jws_part(text(&issued["token"]), 1);
    let document = format!(
        "{{\"response\":\"{}\",\"iat\":{}}}",
        STANDARD.encode(answer),
        claims["iat"]
    );
    let hash = hex::encode(openssl::sha::sha1(document.as_bytes()));
    assert_eq!(
        decrypt_issued(&issued)?["electronicIdentification"]["identificationSerialCode"],
        hash
    );
    let shown = world
        .office
        .run_ok(&["evidence", "show", &hash.to_uppercase()])
        .await?;
    assert_eq!(
        [&shown["document"], &shown["operator"]],
        [&document, "op-0042"]
    );
    assert_eq!(
        world
            .office
            .json(&["evidence", "show", &"0".repeat(40)])
            .await?
            .0,
        1
    );
    assert_eq!(
        entry_kinds(&register_entries(&world.office).await?)[..5],
        [
            "token-issued",
            "anpr-file-read",
            "anpr-file-read",
            "evidence-looked-up",
            "evidence-looked-up"
        ]
    );
    for (name, bytes) in files_under(&world.office.folder)? {
        let held = String::from_utf8_lossy(&bytes);
        assert!(
            [
                &citizen.fiscal_code,
                &citizen.email,
                &STANDARD.encode(answer),
                "op-0042",
                text(&issued["passphrase"])
            ]
            .iter()
            .all(|secret| !held.contains(secret)),
            "{name:?}"
        );
    }
    Ok(())
}

async fn imported_places_extend_built_in_table(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let archive = "\u{feff}\"DATAISTITUZIONE\",\"DATACESSAZIONE\",\"CODCATASTALE\",\"DENOMINAZIONE_IT\",\"SIGLAPROVINCIA\"\r\n\"2026-01-01\",\"9999-12-31\",\"M999\",\"BORGO DI PROVA\",\"NA\"\r\n";
    fs::write(world.office.folder.join("archive.csv"), archive)?;
    world
        .office
        .run_ok(&["places", "import", "archive.csv"])
        .await?;
    assert_eq!(
        world.office.json(&["places", "import", "keyring"]).await?.0,
        1,
        "a wrong file changes nothing"
    );
    let found = world
        .office
        .run_ok(&["places", "find", "borgo di prova"])
        .await?;
    assert_eq!(
        found,
        json!([{ "code": "M999", "name": "Borgo di Prova", "county": "NA", "from": "2026-01-01", "until": null }])
    );

    let mut file = Citizen::numbered(1).file();
    file["spidAttributes"]["mandatoryAttributes"]["address"]["municipality"] =
        "Borgo di Prova".into();
    let person =
        decrypt_issued(&world.issue(&file, &[]).await?.1)?["spidAttributes"]["mandatoryAttributes"]
            .take();
    assert_eq!(
        [&person["address"]["municipality"], &person["placeOfBirth"]],
        ["M999", "L885"]
    );
    Ok(())
}

/// Decrypts the token in the output of `issue` with its passphrase, and returns the data.
pub fn decrypt_issued(issued: &Value) -> Result<Value> {
    let claims = jws_part(
        issued["token"]
            .as_str()
            .with_context(|| format!("{issued:#}"))?,
        1,
    );
    let plaintext = rao_token::decrypt(
        text(&claims["encryptedData"]),
        &rao_token::Passphrase::new(text(&issued["passphrase"])),
    );
    Ok(serde_json::from_slice(
        &plaintext.context("the passphrase does not open it")?,
    )?)
}

#[tokio::test]
async fn warnings_block_issuing_until_accepted() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let file = Citizen {
        family_name: "Rossi".to_owned(),
        ..Citizen::numbered(1)
    }
    .file();
    let (status, refused) = world.issue(&file, &["--lang", "en"]).await?;
    assert_eq!(
        (status, &refused["errors"], &refused["warnings"][0]["field"]),
        (
            1,
            &json!([]),
            &json!("spidAttributes.mandatoryAttributes.familyName")
        )
    );
    assert_contains(text(&refused["warnings"][0]["message"]), "does not match");
    assert_eq!(world.issue(&file, &["--accept-warnings"]).await?.0, 0);
    let entries = register_entries(&world.office).await?;
    assert_eq!(
        (
            entries.len(),
            &entries[0]["details"]["acceptedWarnings"][0]["code"]
        ),
        (2, &json!("name-differs-from-code"))
    );
    assert_eq!(entries[0]["details"]["operator"], "op-0042");
    Ok(())
}

#[tokio::test]
async fn issues_only_with_own_valid_seal() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let file = Citizen::numbered(1).file();
    for (name, cause) in [
        ("unfit/expired", "expired"),
        ("unfit/revoked", "revoked"),
        ("unfit/other-office", "belongs to PA:IT-c_z999"),
        ("idp", "policy"),
    ] {
        world
            .office
            .set("seal.certificate", format!("../pki/{name}.pem"))
            .set("seal.key", format!("../pki/{name}.key"));
        let (status, refused) = world.issue(&file, &[]).await?;
        assert_eq!((status, refused.get("token")), (1, None));
        assert_contains(text(&refused["errors"][0]["message"]), cause);
    }
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        0
    );

    world
        .credential("ca/public-ca")?
        .issue(&Profile {
            days: (-9, 20),
            ..Profile::office("c_h501")
        })?
        .save(&world.pki, "old")?;
    tokio::time::sleep(Duration::from_secs(1)).await;
    world
        .office
        .set("seal.certificate", "../pki/old.pem")
        .set("seal.key", "../pki/old.key")
        .set("trust.crls", "[]");
    fs::write(world.office.folder.join("citizen.json"), file.to_string())?;
    let issued = world
        .office
        .run(&["issue", "citizen.json", "--operator", "a"])
        .await?;
    assert_eq!(
        issued.status, 0,
        "a CRL that cannot be had is no knowledge of a revocation"
    );
    assert_contains(&issued.stderr, "the seal expires in 19 days");
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let request = clerk.serve_citizen(&Citizen::numbered(2), "email").await?;
    assert_contains(&request.text, "e non 30 giorni");
    let last_day = rao_service::clock::day_and_time(world.credential("old")?.parsed()?.not_after());
    assert_contains(
        &clerk
            .session
            .get(&format!("{}/receipt", request.path))
            .await?
            .text,
        &format!("fino al {}", &last_day[..10]),
    );
    Ok(())
}

#[tokio::test]
async fn idp_import_reads_metadata_and_rejects_dtd() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let key = |name| {
        anyhow::Ok(format!(
            "<KeyDescriptor><X509Certificate>\n{}\n</X509Certificate></KeyDescriptor>",
            STANDARD.encode(world.credential(name)?.certificate.to_der()?)
        ))
    };
    let entity = |id: &str, key: &str| {
        let names = r#"<OrganizationName xml:lang="en">Test</OrganizationName><OrganizationName xml:lang="it">Prova &amp; "Figli"</OrganizationName>"#;
        format!(
            r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{id}"><IDPSSODescriptor>{key}</IDPSSODescriptor><Organization>{names}</Organization></EntityDescriptor>"#
        )
    };
    let import = async |xml: String| {
        fs::write(world.office.folder.join("metadata.xml"), xml)?;
        world.office.run(&["idp", "import", "metadata.xml"]).await
    };
    let printed = import(format!(
        "<list>{}{}</list>",
        entity("https://a.example", &key("idp")?),
        entity("https://b.example", &key("localhost")?)
    ))
    .await?;
    assert_contains(
        &printed.stdout,
        "entity_id = \"https://a.example\"\nname = 'Prova & \"Figli\"'\nraoic_url = \"\"  # FILL IN\norganization_identifier = \"VATIT-00000000001\"",
    );
    assert_contains(&printed.stdout, "organization_identifier = \"\"  # FILL IN");
    assert_contains(&printed.stderr, "signature was NOT checked");

    let with_dtd = format!(
        "<!DOCTYPE a [<!ENTITY x SYSTEM \"keyring\">]>{}",
        entity("&x;", "")
    );
    for (xml, cause) in [
        (with_dtd, "DTD"),
        ("<a b='/>'>".repeat(65), "64 levels"),
        ("<a/>".to_owned(), "no identity provider"),
    ] {
        let refused = import(xml).await?;
        assert_eq!(refused.status, 1);
        assert_contains(&refused.stdout, cause);
    }
    Ok(())
}
