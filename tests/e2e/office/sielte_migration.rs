// SPDX-License-Identifier: Apache-2.0
//! Tests migration from Sielte's software. The tests create its tables as Django does.

use std::path::Path;

use rao_tests::clerk::find_link;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection};

use crate::prelude::*;

on_both_databases!(migrates_settings_seal_operators_and_history);

const MIGRATE: [&str; 5] = [
    "migrate",
    "sielte",
    "../old/rao.db",
    "--signer",
    "../old/signer.db",
];

async fn write_sqlite(file: &Path, statements: String) -> Result<()> {
    let options = sqlx::sqlite::SqliteConnectOptions::new()
        .filename(file)
        .create_if_missing(true);
    let mut connection = options.connect().await?;
    sqlx::raw_sql(AssertSqlSafe(statements))
        .execute(&mut connection)
        .await?;
    Ok(connection.close().await?)
}

/// Creates a new installation beside Sielte's databases, which refer to the test environment's mail
/// server and seal.
async fn world_with_sielte_data(storage: Storage) -> Result<World> {
    let world = World::uninitialised(test_executable(), storage).await?;
    let old = world.folder.path().join("old");
    fs::create_dir(&old)?;
    let settings = fs::read_to_string(world.office.config())?;
    let (before, mail) = settings.split_once("[mail]").context("no [mail]")?;
    let port = mail
        .split("port = ")
        .nth(1)
        .and_then(|rest| rest.lines().next())
        .context("no port")?;
    let blank = before
        .replace("\"c_h501\"", "\"\"")
        .replace("\"Comune di Prova\"", "\"\"")
        .replace("../pki/office.", "seal.");
    fs::write(world.office.config(), format!("\n{blank}"))?;
    let [one, two, three, citizen] =
        [1, 2, 3, 4].map(|number| Citizen::numbered(number).fiscal_code);
    let application = format!(
        "CREATE TABLE agency_settingsrao (id integer PRIMARY KEY, name varchar(100), issuerCode varchar(50), email varchar(254),
             host varchar(100), port integer, username varchar(100), password text, crypto varchar(10));
         CREATE TABLE agency_role (id integer PRIMARY KEY, role varchar(30));
         CREATE TABLE agency_operator (id integer PRIMARY KEY, name varchar(50), surname varchar(50), fiscalNumber varchar(16),
             email varchar(254), password text, status bool, idRole_id integer, failureCounter integer DEFAULT 0, isActivated bool DEFAULT 1);
         CREATE TABLE agency_identityrequest (id integer PRIMARY KEY, uuid_identity char(32), fiscalNumberUser varchar(16),
             timestamp_identification datetime, idOperator_id integer);
         INSERT INTO agency_settingsrao VALUES (1, 'Prima', 'c_a001', '', '', NULL, '', '', 'NESSUNA'),
             (2, 'Comune di \"Città\"', 'C_H501', 'Comune di Città (RM) <spid@comune.example.it>', 'localhost', {port}, 'sportello', 'x', 'TLS');
         INSERT INTO agency_role VALUES (1, 'ADMIN'), (2, 'OPERATOR');
         INSERT INTO agency_operator (id, name, surname, fiscalNumber, email, password, status, idRole_id) VALUES (1, 'Una', 'Prima', '{one}', 'una@example.it', 'x', 1, 1),
             (2, 'Altra', 'Seconda', '{two}', 'noi@example.it', 'x', 1, 2), (3, 'Terza', 'Ferma', '{three}', 'Noi@example.it', 'x', 0, 2),
             (4, 'Quarta', 'Errata', 'ABC', 'q@example.it', 'x', 1, 2);
         INSERT INTO agency_identityrequest VALUES (1, '0123456789abcdef0123456789abcdef', '{citizen}', '2021-03-04 09:30:00.5', 3),
             (2, 'ffffffffffffffffffffffffffffffff', '{citizen}', NULL, 1)"
    );
    write_sqlite(&old.join("rao.db"), application).await?;
    let [ours, others] = ["office", "idp"].map(|name| {
        ["key", "pem"]
            .map(|kind| {
                fs::read_to_string(world.pki.join(format!("{name}.{kind}"))).unwrap_or_default()
            })
            .concat()
    });
    let signer = format!(
        "CREATE TABLE api_entity (entity varchar(50), status bool, certData text); INSERT INTO api_entity \
         VALUES ('C_H501', 1, '{ours}'), ('C_H501', 0, '{others}'), ('C_A001', 1, '{others}')"
    );
    write_sqlite(&old.join("signer.db"), signer).await?;
    world.office.run_ok(&["init"]).await.map(|_| world)
}

async fn migrates_settings_seal_operators_and_history(storage: Storage) -> Result<()> {
    let mut world = world_with_sielte_data(storage).await?;
    let address = format!("http://127.0.0.1:{}", world.office.ports["web"]);
    world.office.set("web.public_url", address.as_str());
    let old_files = rao_tests::world::files_under(&world.folder.path().join("old"))?;
    let done = world.office.run_ok(&MIGRATE).await?;
    for named in [
        "Terza Ferma: disabled",
        "Quarta Errata: This is not a fiscal code",
        "ffff: its time",
        "mail server's password",
    ] {
        assert_contains(&done["notTaken"].to_string(), named);
    }
    assert_contains(
        &done["toDo"].to_string(),
        "Give operator Altra Seconda this link",
    );
    assert_eq!(world.office.run_ok(&MIGRATE).await?["taken"], json!([]));
    assert_eq!(
        rao_tests::world::files_under(&world.folder.path().join("old"))?,
        old_files
    );

    fs::rename(
        world.office.folder.join("mail.password"),
        world.office.folder.join("smtp.password"),
    )?;
    let _office = world
        .office
        .set("mail.ca_file", "../pki/root.cer")
        .serve()
        .await?;
    let (invitation, username) = (
        world.mailbox.wait_for("una@example.it", 1).await?,
        Citizen::numbered(1).fiscal_code,
    );
    assert_contains(&invitation.subject, "Comune di \"Città\"");
    let mut clerk = Clerk::enrol(&world, &username, &find_link(&invitation.text)?).await?;
    clerk.serve_citizen(&Citizen::numbered(5), "email").await?;
    assert_contains(
        &clerk.session.get("/admin/register").await?.text,
        "04/03/2021 10:30",
    );
    let imported: Vec<_> = register_entries(&world.office)
        .await?
        .into_iter()
        .filter(|each| each["kind"] == "identification-imported")
        .collect();
    let twin = [
        "operators",
        "admin",
        "una",
        "--name",
        "Una Prima",
        "--fiscal-code",
        &username,
    ];
    assert_contains(
        &world.office.run(&twin).await?.stderr,
        "has the same fiscal code",
    );
    assert_eq!(
        (imported.len(), text(&imported[0]["details"]["sub"])),
        (1, "01234567-89ab-cdef-0123-456789abcdef")
    );
    Ok(())
}

#[tokio::test]
async fn dry_run_and_wrong_files_change_nothing() -> Result<()> {
    let world = world_with_sielte_data(Storage::Sqlite).await?;
    let settings = fs::read(world.office.config())?;
    assert_contains(
        &world
            .office
            .run(&[&MIGRATE[..], &["--dry-run"]].concat())
            .await?
            .stdout,
        "Would take:\n  ipa_code = \"c_h501\"",
    );
    for (files, complaint) in [
        (
            ["../old/signer.db", "../old/rao.db"],
            "not the application's database",
        ),
        (["../old/rao.db", "keyring"], "not the signer's database"),
        (["../old/none.db", "../old/signer.db"], "there is no file"),
    ] {
        assert_contains(
            &world
                .office
                .run(&["migrate", "sielte", files[0], "--signer", files[1]])
                .await?
                .stdout,
            complaint,
        );
    }
    assert_contains(
        &world
            .office
            .clone()
            .set("ipa_code", "c_d704")
            .run(&MIGRATE)
            .await?
            .stdout,
        "is of the office C_H501",
    );
    assert_eq!(
        (
            fs::read(world.office.config())?,
            query_number(&world.office, "SELECT COUNT(*) FROM register").await?
        ),
        (settings, 0)
    );

    assert_contains(
        &world.office.run(&MIGRATE[..3]).await?.stdout,
        "their links need web.public_url",
    );
    fs::write(
        world.office.folder.join("seal.key"),
        "a key whose certificate is awaited",
    )?;
    assert_contains(
        &world.office.run(&MIGRATE).await?.stdout,
        "seal.key holds another",
    );
    assert!(!world.office.folder.join("seal.pem").exists());
    Ok(())
}

#[tokio::test]
async fn extract_of_a_period_says_where_imported_identifications_are() -> Result<()> {
    let world = world_with_sielte_data(Storage::Sqlite).await?;
    world.office.run_ok(&MIGRATE).await?;
    let export = ["register", "export", "2021.jsonl", "--until", "2021-12-31"];
    assert_contains(
        &world.office.run(&export).await?.stderr,
        "under the day of the import",
    );
    Ok(())
}

#[tokio::test]
async fn refuses_sielte_table_over_a_million_rows() -> Result<()> {
    let world = world_with_sielte_data(Storage::Sqlite).await?;
    let grow = "WITH RECURSIVE n(i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n WHERE i < 1000001)
        INSERT INTO agency_identityrequest (id) SELECT i FROM n";
    write_sqlite(&world.folder.path().join("old/rao.db"), grow.to_owned()).await?;
    let output = world.office.run(&MIGRATE).await?;
    assert_contains(&(output.stdout + &output.stderr), "more than 1000000 rows");
    Ok(())
}
