// SPDX-License-Identifier: Apache-2.0
//! Tests the register's tamper detection, exports and retention.

use rao_demo::installation::Installation;
use rao_service::clock::{self, DAY};
use rao_tests::world::{exported_entries, send_signal};

use crate::prelude::*;

on_both_databases!(
    detects_tampering_in_both_programs,
    external_checkpoint_detects_database_rollback,
    export_verifies_offline_and_hides_other_people,
    retention_deletes_old_entries_and_keeps_chain
);

const TABLES: [&str; 3] = ["register", "checkpoints", "store_head"];

fn snapshot_sql() -> String {
    TABLES
        .map(|table| format!("CREATE TABLE good_{table} AS SELECT * FROM {table}"))
        .join(";")
}

fn restore_snapshot_sql() -> String {
    TABLES
        .map(|table| format!("DELETE FROM {table}; INSERT INTO {table} SELECT * FROM good_{table}"))
        .join(";")
}

async fn verify_register(installation: &Installation, more: &[&str]) -> Result<String> {
    let (status, verdict) = installation
        .json(&[&["register", "verify"], more].concat())
        .await?;
    assert_eq!(verdict["intact"], status == 0, "{verdict}");
    Ok(verdict["problem"].as_str().unwrap_or("intact").to_owned())
}

async fn detects_tampering_in_both_programs(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let mut idp = world.idp.serve().await?;
    for person in 0..6 {
        world
            .issue(&Citizen::numbered(person).file(), &["--idp", ENTITY_ID])
            .await?;
    }
    idp.kill().await?;
    let cut_tail = "DELETE FROM register WHERE seq > 4; DELETE FROM checkpoints WHERE seq > 4";
    let cut_and_covered = format!(
        "{cut_tail}; UPDATE store_head SET seq = 4, checkpoint_seq = 1, hash = (SELECT hash \
         FROM register WHERE seq = 4)"
    );
    let tamperings = [
        (
            "UPDATE register SET entry = (SELECT entry FROM register WHERE seq = 2) WHERE seq = 3",
            "entry 3 was altered",
        ),
        (
            "UPDATE register SET entry = substr(entry, 1, 40) WHERE seq = 3",
            "entry 3 was altered",
        ),
        (
            "UPDATE register SET at = at - 1 WHERE seq = 3",
            "entry 3 was altered",
        ),
        (
            "UPDATE register SET person = NULL WHERE seq = 3",
            "entry 3 was altered",
        ),
        (
            "UPDATE register SET hash = entry WHERE seq = 3",
            "entry 3 was altered",
        ),
        ("DELETE FROM register WHERE seq = 3", "entry 3 was removed"),
        (
            "UPDATE register SET seq = -seq WHERE seq IN (3, 4); UPDATE register SET seq = 7 + \
             seq WHERE seq < 0",
            "entry 3 was altered or moved",
        ),
        ("DELETE FROM register WHERE seq = 1", "up to 1 were removed"),
        ("DELETE FROM register", "entry 1 was removed"),
        ("DELETE FROM checkpoints", "checkpoint"),
        (
            "UPDATE checkpoints SET sealed = (SELECT sealed FROM checkpoints ORDER BY seq LIMIT 1)",
            "checkpoint",
        ),
        (cut_tail, "entry 5 was removed"),
        (&cut_and_covered, "ends at entry 4, but had reached"),
    ];
    for installation in [&world.office, &world.idp] {
        fs::write(
            installation.folder.join("kept"),
            installation.run(&["register", "checkpoint"]).await?.stdout,
        )?;
        execute_sql(installation, &snapshot_sql()).await?;
        for (tampering, finding) in tamperings {
            execute_sql(installation, tampering).await?;
            let verdict = verify_register(installation, &["--checkpoint", "kept"]).await?;
            assert!(
                verdict.contains(finding)
                    || (finding == "checkpoint" && verdict.contains("differ from what was sealed")),
                "{tampering}: {verdict}"
            );
            execute_sql(installation, &restore_snapshot_sql()).await?;
        }
        assert_eq!(
            verify_register(installation, &["--checkpoint", "kept"]).await?,
            "intact"
        );

        execute_sql(installation, &cut_and_covered).await?;
        assert_eq!(
            installation.run(&["register", "checkpoint"]).await?.status,
            1,
            "a mended head is not sealed"
        );
        assert_ne!(verify_register(installation, &[]).await?, "intact");
    }
    Ok(())
}

async fn external_checkpoint_detects_database_rollback(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let checkpoint = async || anyhow::Ok(world.idp.run(&["register", "checkpoint"]).await?.stdout);
    checkpoint().await?;
    execute_sql(&world.idp, &snapshot_sql()).await?;
    checkpoint().await?;
    fs::write(world.idp.folder.join("kept"), checkpoint().await?)?;
    execute_sql(&world.idp, &restore_snapshot_sql()).await?;
    assert_contains(
        &verify_register(&world.idp, &["--checkpoint", "kept"]).await?,
        "but had reached",
    );

    // New entries bring the register back to its old length, but its hash is different.
    for _ in 0..3 {
        world
            .idp
            .run_ok(&["identities", "list", "--office", "c_h501"])
            .await?;
    }
    assert_eq!(verify_register(&world.idp, &[]).await?, "intact");
    assert_contains(
        &verify_register(&world.idp, &["--checkpoint", "kept"]).await?,
        "differ from what was sealed",
    );
    Ok(())
}

async fn export_verifies_offline_and_hides_other_people(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_idp, raoic, mint) = (
        world.idp.serve().await?,
        world.raoic_client(&world.idp)?,
        world.mint()?,
    );
    for person in [1, 2, 1, 3] {
        raoic.send(mint.model_a(person).seal()).await?;
    }
    let [wanted, other] = [1, 2].map(|person| Citizen::numbered(person).fiscal_code);
    assert_eq!(
        world
            .idp
            .run_ok(&[
                "register",
                "export",
                "one.jsonl",
                "--fiscal-number",
                &wanted
            ])
            .await?["entries"],
        2
    );
    let [long_ago, soon] = [-2, 1].map(|days| clock::iso_day(clock::now() + days * DAY));
    assert_eq!(
        world
            .idp
            .run_ok(&["register", "export", "none.jsonl", "--until", &long_ago])
            .await?["entries"],
        0
    );
    assert_eq!(
        world
            .idp
            .run_ok(&[
                "register",
                "export",
                "all.jsonl",
                "--from",
                &long_ago,
                "--until",
                &soon
            ])
            .await?["entries"],
        7
    );
    for (selection, complaint) in [
        (&["--fiscal-number", "MLDRNT80H57L885X"][..], "mistyped"),
        (&["--from", &soon, "--until", &long_ago], "later than"),
        (&["--from", "01/12/2026"], "as 2026-01-31"),
    ] {
        assert_contains(
            &world
                .idp
                .run(&[&["register", "export", "typo.jsonl"], selection].concat())
                .await?
                .stderr,
            complaint,
        );
    }
    let export = fs::read_to_string(world.idp.folder.join("one.jsonl"))?;
    assert!(
        !export.contains(&other)
            && exported_entries(&export)?
                .iter()
                .all(|entry| entry["fiscalNumber"] == wanted)
    );

    // The auditor has the CAs, and neither the database nor the keyring.
    let auditor = World::uninitialised(test_executable(), Storage::Sqlite).await?;
    let lines: Vec<_> = export.lines().collect();
    let hidden = exported_entries(&export)?[0].to_string();
    let hidden = export.replace(
        lines[2],
        &json!({ "digest": hex::encode(rao_token::sha256(hidden.as_bytes())) }).to_string(),
    );
    let copies = [
        (
            format!("\u{feff}{}", export.replace('\n', "\r\n")),
            "intact",
        ),
        (
            export.replace("responseCode\\\":5", "responseCode\\\":1"),
            "differ from what was sealed",
        ),
        (hidden, "changed after it was sealed"),
        (lines[..lines.len() - 1].join("\n"), "ends before its seal"),
        (format!("{export}{}", lines[2]), "added after"),
    ];
    for (copy, finding) in copies {
        fs::write(auditor.idp.folder.join("copy"), copy)?;
        assert_contains(
            &verify_register(&auditor.idp, &["--export", "copy"]).await?,
            finding,
        );
    }
    fs::write(auditor.idp.folder.join("copy"), export)?;
    assert_contains(
        &verify_register(
            &auditor.idp,
            &["--export", "copy", "--holder", "VATIT-00000000000"],
        )
        .await?,
        "not the expected holder",
    );
    Ok(())
}

async fn retention_deletes_old_entries_and_keeps_chain(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    assert_contains(
        &world
            .office
            .clone()
            .set("register.retention_months", 23)
            .run(&["serve"])
            .await?
            .stderr,
        "cannot be under 24",
    );
    world.publish_crls(1, (-800, 365))?;
    let mut long_ago = world.office.clone();
    long_ago
        .environment
        .insert("RAO_TEST_DAYS_AGO".to_owned(), "765".to_owned());
    fs::write(
        world.office.folder.join("citizen.json"),
        Citizen::numbered(0).file().to_string(),
    )?;
    long_ago
        .run_ok(&["issue", "citizen.json", "--operator", "op-0042"])
        .await?;
    for person in 1..3 {
        world.issue(&Citizen::numbered(person).file(), &[]).await?;
    }
    execute_sql(&world.office, "UPDATE requests SET day = '2001-01-01'").await?;
    let left = async |world: &World| {
        query_number(
            &world.office,
            "SELECT (SELECT COUNT(*) FROM requests) * 10 + (SELECT MIN(seq) FROM register)",
        )
        .await
    };

    let mut office = world.office.serve().await?;
    send_signal(&office, "TERM").await?;
    office.wait().await?;
    assert_eq!(left(&world).await?, 31, "by default nothing is deleted");
    let _office = world
        .office
        .set("register.retention_months", 24)
        .serve()
        .await?;
    eventually(
        "the old request and its entry go, and those that were only redated stay",
        async || Ok(left(&world).await? == 22),
    )
    .await?;
    assert_eq!(verify_register(&world.office, &[]).await?, "intact");
    let entries = register_entries(&world.office).await?;
    assert!(
        entry_kinds(&entries).contains(&"register-pruned")
            && entry_kinds(&entries).contains(&"requests-deleted")
    );
    Ok(())
}

#[tokio::test]
async fn repeated_junk_uploads_are_counted_not_stored() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.idp.set("pages.lookups_per_hour", 1000);
    let (mut idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0).seal());
    let mut visitor = Session::new(world.idp.url("web"));
    visitor.get("/paste").await?;
    for text in ["junk", &token].repeat(230) {
        visitor.post("/paste", &[("text", text)]).await?;
    }
    send_signal(&idp, "TERM").await?;
    idp.wait().await?;
    let entries = register_entries(&world.idp).await?;
    for (kind, sent) in [
        ("unverified-token-refused", 230),
        ("token-received-again", 229),
    ] {
        let recorded = entry_kinds(&entries)
            .iter()
            .filter(|each| **each == kind)
            .count() as u64;
        let counted: u64 = entries
            .iter()
            .filter_map(|entry| entry["details"][kind].as_u64())
            .sum();
        // The limit is per hour, and the test may run across the start of a new hour.
        assert!(
            (100..=200).contains(&recorded) && recorded + counted == sent,
            "{kind}: {recorded} + {counted}"
        );
    }
    Ok(())
}
