// SPDX-License-Identifier: Apache-2.0
//! Tests that this version opens the data that each released version stored. `rao-trials fixture`
//! writes a new fixture.

use std::path::Path;

use rao_demo::client::Login;
use rao_demo::installation::Installation;
use rao_service::database::{Database, Location, Sql};
use rao_tests::world::{database, files_under, new_postgres_database, sql};
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqlSafeStr};

use crate::prelude::*;

on_both_databases!(opens_every_released_fixture);

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

async fn opens_every_released_fixture(storage: Storage) -> Result<()> {
    let fixtures: Vec<_> =
        fs::read_dir(format!("{ROOT}/tests/fixtures"))?.collect::<Result<_, _>>()?;
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        check_fixture(&fixture.path(), storage)
            .await
            .with_context(|| format!("{:?}", fixture.file_name()))?;
    }
    Ok(())
}

/// Recreates a fixture on PostgreSQL as its release would have stored it: runs that release's
/// migrations, then copies the rows. Returns the database's URL.
async fn copy_fixture_to_postgres(installation: &Installation) -> Result<String> {
    let (source, url) = (
        database(installation).await?,
        new_postgres_database().await?,
    );
    let mut texts = Vec::new();
    for folder in ["shared/service", installation.program] {
        for (_, bytes) in files_under(&Path::new(ROOT).join(folder).join("migrations"))? {
            texts.push(String::from_utf8(bytes)?);
        }
    }
    let mut migrations = Vec::new();
    for row in source
        .fetch_all(Sql::new(
            "SELECT version, checksum FROM _sqlx_migrations ORDER BY version",
        ))
        .await?
    {
        let (version, checksum) = (row.get("version")?, row.get::<&[u8]>("checksum")?);
        let is_it = |text: &&String| {
            let text = text.replace("BIGINT PRIMARY KEY", "INTEGER PRIMARY KEY");
            openssl::sha::sha384(text.replace("/* keys only */", "WITHOUT ROWID").as_bytes())
                == checksum
        };
        let text = AssertSqlSafe(
            texts
                .iter()
                .find(is_it)
                .context("a released migration was changed")?
                .clone(),
        );
        migrations.push(Migration::new(
            version,
            "".into(),
            MigrationType::Simple,
            text.into_sql_str(),
            false,
        ));
    }
    Migrator::with_migrations(migrations)
        .run(&mut PgConnection::connect(&url).await?)
        .await?;

    let target = Database::connect(&Location::Postgres(url.clone())).await?;
    let tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name <> '_sqlx_migrations' \
         ORDER BY rowid";
    for table in source.fetch_all(Sql::new(tables)).await? {
        let table = table.get::<&str>("name")?;
        for row in source
            .fetch_all(sql(format!("SELECT * FROM {table}")))
            .await?
        {
            target
                .fetch_all(sql(format!("INSERT INTO {table} VALUES ")).rows([row.into_values()]))
                .await?;
        }
    }
    tokio::join!(source.close(), target.close());
    Ok(url)
}

async fn check_fixture(fixture: &Path, storage: Storage) -> Result<()> {
    let mut world = super::upgrades::world_with_fixture(fixture).await?;
    let expected: Value = serde_json::from_slice(&fs::read(fixture.join("expected.json"))?)?;
    let deployment = &mut *world;
    for installation in [&mut deployment.office, &mut deployment.idp] {
        if storage == Storage::Postgres {
            let url = copy_fixture_to_postgres(installation).await?;
            installation.set("database", url);
        }
        assert_eq!(
            installation
                .run_ok(&["register", "verify", "--checkpoint", "checkpoint.jwt"])
                .await?["entries"],
            expected["entries"][installation.program]
        );
        installation
            .run_ok(&["register", "verify", "--export", "export.jsonl"])
            .await?;
        // A key rotation must decrypt every stored value, so it proves that all are readable.
        installation.run_ok(&["keyring", "rotate"]).await?;
    }
    assert_eq!(
        world
            .office
            .run_ok(&["evidence", "show", text(&expected["evidence"]["hash"])])
            .await?["document"],
        expected["evidence"]["document"]
    );
    assert_eq!(
        world.office.run_ok(&["places", "find", "M999"]).await?[0]["name"],
        "Borgo di Prova"
    );

    // Make the stored emails and tokens current again. For a token, only the expiry in its row can
    // be changed, not the sealed `exp`.
    execute_sql(
        &world.office,
        "UPDATE outbox SET state = 'queued', next_attempt_at = 0, expires_at = 99999999999",
    )
    .await?;
    let now = rao_service::clock::now();
    let (in_an_hour, tomorrow) = (now + 3600, now + rao_service::clock::DAY);
    execute_sql(
        &world.idp,
        &format!("UPDATE tokens SET review_at = {tomorrow}, expires_at = {tomorrow}"),
    )
    .await?;
    // Releases up to 0.2.0 had neither drafts nor blocks.
    let draft = expected["draft"].as_str();
    if draft.is_some() {
        execute_sql(
            &world.office,
            &format!("UPDATE back_office_drafts SET expires_at = {in_an_hour}"),
        )
        .await?;
        execute_sql(
            &world.idp,
            &format!("UPDATE token_blocks SET issued_before = {now}"),
        )
        .await?;
    }
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let [username, password, pin, totp_key] = ["username", "password", "pin", "totpKey"]
        .map(|name| text(&expected["login"][name]).to_owned());
    let mut clerk = Clerk {
        login: Login {
            username,
            password,
            pin,
            totp_key,
        },
        session: Session::new(world.office.url("web")),
    };
    clerk.session.get("/login").await?;
    clerk
        .session
        .post(
            "/login",
            &[
                ("username", &clerk.login.username),
                ("password", &clerk.login.password),
                ("code", &clerk.login.code(0)?),
            ],
        )
        .await?;
    for (person, request) in (1..).zip(expected["requests"].as_array().context("no requests")?) {
        let citizen = Citizen::numbered(person);
        for search in [&citizen.fiscal_code, &citizen.email, "CB48213ZK"] {
            assert_contains(
                &clerk
                    .session
                    .post("/requests", &[("fiscal_code", search)])
                    .await?
                    .text,
                text(request),
            );
        }
        assert_contains(
            &clerk.session.get(text(request)).await?.text,
            &citizen.email,
        );
        assert_eq!(
            world
                .mailbox
                .wait_for(&citizen.email, 1)
                .await?
                .second_half(),
            expected["secondHalves"][person as usize - 1].as_str()
        );
    }
    assert_contains(
        &clerk
            .serve_citizen(&Citizen::numbered(9), "email")
            .await?
            .text,
        "credenziali rilasciate da riga di comando",
    );

    // The fixture has no CRL for the old CA, so the live token gets only as far as check 3.
    for (person, code, check) in [(1, 100, 3), (3, 2, 9), (4, 6, 9)] {
        let (_, reply) = world
            .api
            .redeem(&Citizen::numbered(person).fiscal_code, PASSPHRASE)
            .await?;
        assert_eq!(
            [&reply["responseCode"], &reply["failedCheck"]],
            [code, check]
        );
    }
    let read = async |path: String| anyhow::Ok(world.api.call(Method::GET, &path, "").await?.1);
    for (person, state) in [(1, "live"), (3, "spent"), (4, "dead")] {
        let token = read(format!(
            "/v1/people/{}",
            Citizen::numbered(person).fiscal_code
        ))
        .await?["token"]
            .take();
        assert_eq!([&token["state"], &token["office"]], [state, "c_h501"]);
    }
    if let Some(draft) = draft {
        let form = clerk.session.get(&format!("/drafts/{draft}")).await?;
        assert_eq!(form.value("email"), Some(&*Citizen::numbered(6).email));
        let blocked = read(format!("/v1/people/{}", Citizen::numbered(7).fiscal_code)).await?;
        assert_eq!(blocked["blockedBefore"], now);
    }
    let holder = Citizen::numbered(3).fiscal_code;
    let evidence = read(format!("/v1/identities/{holder}/evidence")).await?;
    assert_eq!(
        jws_part(text(&evidence["token"]), 1)["fiscalNumber"],
        holder
    );
    assert_ne!(evidence["handedOver"], false);
    fs::write(world.idp.folder.join("evidence.json"), evidence.to_string())?;
    assert_eq!(
        world
            .idp
            .run_ok(&["evidence", "verify", "evidence.json"])
            .await?["fiscalNumber"],
        holder
    );
    let listed = world
        .idp
        .run_ok(&["identities", "list", "--office", "c_h501"])
        .await?;
    assert_eq!(listed["identities"][0]["fiscalNumber"], holder);
    assert_eq!(
        world
            .raoic_client(&world.idp)?
            .send(world.mint()?.model_a(1).seal())
            .await?,
        5
    );
    for installation in [&world.office, &world.idp] {
        installation.run_ok(&["register", "checkpoint"]).await?;
        installation
            .run_ok(&["register", "verify", "--checkpoint", "checkpoint.jwt"])
            .await?;
    }
    Ok(())
}
