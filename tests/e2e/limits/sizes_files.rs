// SPDX-License-Identifier: Apache-2.0
//! Tests the limits on the size of the files that the programs read and write.

use std::path::Path;

use rao_demo::installation::Installation;

use crate::prelude::*;

const KIB: usize = 1024;
const MIB: usize = 1024 * 1024;

/// Writes `start` to a file, followed by spaces up to this length.
fn write_padded(file: &Path, start: &[u8], length: usize) -> Result<()> {
    let mut bytes = start.to_vec();
    bytes.resize(length, b' ');
    Ok(fs::write(file, bytes)?)
}

/// Checks that the program starts when `file` has `limit` bytes. Returns the reason why it does not
/// start when the file has one byte more.
async fn refusal_to_start(
    installation: &Installation,
    file: &str,
    start: &[u8],
    limit: usize,
) -> Result<String> {
    let file = installation.folder.join(file);
    write_padded(&file, start, limit)?;
    installation.serve().await?.kill().await?;
    write_padded(&file, start, limit + 1)?;
    let refusal = installation.serve().await.err();
    Ok(refusal.context("the program started")?.to_string())
}

/// Runs `issue` with an ANPR answer from a file, and returns its output.
async fn issue_with_answer(world: &World, citizen: &Citizen, answer: &str) -> Result<Value> {
    fs::write(world.office.folder.join("answer"), answer)?;
    let mut file = citizen.file();
    file["electronicIdentification"] = json!({ "identificationType": "ANPR" });
    Ok(world.issue(&file, &["--anpr-response", "answer"]).await?.1)
}

/// Returns a person's file as HTML, or the error if none was written.
async fn person_file(world: &World, citizen: &Citizen, reason: &str) -> Result<String> {
    let (code, name) = (
        &citizen.fiscal_code,
        format!("{}.html", citizen.fiscal_code),
    );
    let command = ["person", "report", code, "--out", &name, "--reason", reason];
    let output = world.office.run(&command).await?;
    Ok(fs::read_to_string(world.office.folder.join(name)).unwrap_or(output.stderr))
}

#[tokio::test]
async fn refuses_reason_for_person_file_over_300_characters() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    let refusal = person_file(&world, &citizen, &"è".repeat(301)).await?;
    assert_contains(&refusal, "at most 300 characters");
    let reason = "è".repeat(300);
    assert_contains(&person_file(&world, &citizen, &reason).await?, &reason);
    Ok(())
}

#[tokio::test]
async fn person_file_cuts_anpr_answer_after_20000_characters() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    truncate_settings_at(&world.office, "[anpr]")?;
    let shown = "è".repeat(20_000);
    for (number, rest) in [(1, ""), (2, "x")] {
        let citizen = Citizen::numbered(number);
        issue_with_answer(&world, &citizen, &format!("{shown}{rest}")).await?;
        let file = person_file(&world, &citizen, "Prova").await?;
        assert_contains(&file, &format!("<pre>{shown}</pre>"));
        assert_eq!(
            file.contains("Il testo intero si trova in «Evidenze ANPR»"),
            !rest.is_empty()
        );
    }
    Ok(())
}

#[tokio::test]
async fn refuses_attached_anpr_answer_over_1_mib() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    truncate_settings_at(&world.office, "[anpr]")?;
    let refused = issue_with_answer(&world, &citizen, &"x".repeat(MIB + 1)).await?;
    assert_contains(&refused["errors"].to_string(), "supera 1 MiB");
    let issued = issue_with_answer(&world, &citizen, &"x".repeat(MIB)).await?;
    assert!(issued["token"].is_string(), "{issued}");
    Ok(())
}

#[tokio::test]
async fn complete_backup_reports_file_over_32_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let logo = world.folder.path().join("crest.png");
    write_padded(&logo, b"", 32 * MIB)?;
    let whole = world.idp.run_ok(&["backup", "whole", "--complete"]).await?;
    assert_contains(&whole["files"].to_string(), "crest.png");
    write_padded(&logo, b"", 32 * MIB + 1)?;
    let (status, faulty) = world.idp.json(&["backup", "faulty", "--complete"]).await?;
    assert_ne!(status, 0);
    assert_contains(&faulty["missing"].to_string(), "crest.png");
    assert_contains(
        text(&faulty["problems"][0]),
        "crest.png is larger than 32768 KiB",
    );
    Ok(())
}

#[tokio::test]
async fn refuses_logo_over_1_mib() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let refusal = refusal_to_start(&world.idp, "../crest.png", b"\x89PNG", MIB).await?;
    assert_contains(&refusal, "crest.png is larger than 1024 KiB");
    world.office.set("pages.logo", "crest.svg");
    let refusal = refusal_to_start(&world.office, "crest.svg", b"<svg/>", MIB).await?;
    assert_contains(&refusal, "crest.svg is larger than 1024 KiB");
    Ok(())
}

#[tokio::test]
async fn office_refuses_png_or_jpeg_logo_over_200_kib() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    for (file, start) in [
        ("crest.png", b"\x89PNG"),
        ("crest.jpg", b"\xff\xd8\xff\xe0"),
    ] {
        world.office.set("pages.logo", file);
        let refusal = refusal_to_start(&world.office, file, start, 200 * KIB).await?;
        assert_contains(&refusal, "pages.logo is larger than 200 KiB");
    }
    Ok(())
}

#[tokio::test]
async fn refuses_settings_file_over_1_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let settings = fs::read(world.idp.config())?;
    let refusal = refusal_to_start(&world.idp, "idp-raoic.toml", &settings, MIB).await?;
    assert_contains(&refusal, "idp-raoic.toml is larger than 1024 KiB");
    Ok(())
}

#[tokio::test]
async fn refuses_key_file_over_1_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let key = fs::read(world.pki.join("idp.key"))?;
    let refusal = refusal_to_start(&world.idp, "../pki/idp.key", &key, MIB).await?;
    assert_contains(&refusal, "idp.key is larger than 1024 KiB");
    Ok(())
}

#[tokio::test]
async fn refuses_ca_file_over_1_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let root = world.credential("ca/root")?.certificate.to_pem()?;
    let refusal = refusal_to_start(&world.idp, "../pki/root.cer", &root, MIB).await?;
    assert_contains(&refusal, "root.cer is larger than 1024 KiB");
    Ok(())
}

#[tokio::test]
async fn refuses_evidence_file_over_1_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    // The file that fits is read, and is then found to hold no evidence.
    for (length, verdict) in [
        (MIB, "NOT SHOWN TO BE GENUINE"),
        (MIB + 1, "larger than 1024 KiB"),
    ] {
        write_padded(&world.idp.folder.join("evidence"), b"{}", length)?;
        let output = world.idp.run(&["evidence", "verify", "evidence"]).await?;
        assert_contains(&(output.stdout + &output.stderr), verdict);
    }
    Ok(())
}
