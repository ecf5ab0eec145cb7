// SPDX-License-Identifier: Apache-2.0
//! Writes a stored-data fixture: a small sample of everything that this version stores. Its
//! keyrings are published with it, so they protect nothing. For that reason it has no key that signs ID tokens.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rao_demo::deployment::ENTITY_ID;
use rao_demo::people::Citizen;
use rao_tests::clerk::Clerk;
use rao_tests::mint::PASSPHRASE;
use rao_tests::world::World;
use reqwest::Method;
use serde_json::json;

pub(crate) async fn write(mut world: World, folder: &Path) -> Result<()> {
    ensure!(
        !folder.exists(),
        "{} exists: a released fixture is never changed",
        folder.display()
    );
    world
        .office
        .environment
        .insert("SUDO_USER".to_owned(), "fixture".to_owned());
    world.offer_back_office()?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut clerk, citizens) = (
        Clerk::administrator(&world).await?,
        [1, 2].map(Citizen::numbered),
    );
    fs::write(
        world.office.folder.join("archive.csv"),
        "DATAISTITUZIONE,DATACESSAZIONE,CODCATASTALE,DENOMINAZIONE_IT,SIGLAPROVINCIA\n2026-01-01,9999-12-31,M999,BORGO DI PROVA,NA\n",
    )?;
    world
        .office
        .run_ok(&["places", "import", "archive.csv"])
        .await?;
    world.anpr.register(&citizens[1]);
    let delivered = clerk.serve_citizen(&citizens[0], ENTITY_ID).await?;
    let review = clerk
        .review(&citizens[1], &[("identificationType", "ANPR")])
        .await?;
    let mailed = clerk.seal(&review, "email", &[]).await?;
    let evidence = world
        .office
        .run_ok(&[
            "evidence",
            "show",
            mailed.between("(ANPR), n. ", "<").context("no hash")?,
        ])
        .await?;
    let mut second_halves = Vec::new();
    for citizen in &citizens {
        second_halves.push(
            world
                .mailbox
                .wait_for(&citizen.email, 1)
                .await?
                .second_half()
                .map(str::to_owned),
        );
    }

    let [spent, dead] = [3, 4].map(|person| world.mint().map(|mint| mint.model_b(person, 0)));
    for (token, guesses) in [(&spent?, &[PASSPHRASE][..]), (&dead?, &["wrong"; 5])] {
        world.api.upload(token.seal()).await?;
        for guess in guesses {
            world.api.redeem(token.fiscal_code(), guess).await?;
        }
    }
    world
        .api
        .call(
            Method::PUT,
            &format!("/v1/identities/{}", Citizen::numbered(3).fiscal_code),
            "",
        )
        .await?;

    let draft = json!({ "citizen": Citizen::numbered(6).file() }).to_string();
    let (_, draft) = world
        .back_office
        .call(Method::POST, "/v1/drafts", draft)
        .await?;
    let (blocked, blocked_before) = (Citizen::numbered(7).fiscal_code, rao_service::clock::now());
    let block = format!("/v1/people/{blocked}/token?issuedBefore={blocked_before}");
    world.api.call(Method::DELETE, &block, "").await?;

    let mut entries = json!({});
    for (installation, name) in [(&world.office, "office"), (&world.idp, "idp")] {
        let target = std::path::absolute(folder.join(name))?;
        fs::create_dir_all(&target)?;
        installation.run_ok(&["keyring", "rotate"]).await?;
        installation
            .run_ok(&[
                "register",
                "export",
                &target.join("export.jsonl").to_string_lossy(),
                "--fiscal-number",
                &citizens[0].fiscal_code,
            ])
            .await?;
        fs::write(
            target.join("checkpoint.jwt"),
            installation.run(&["register", "checkpoint"]).await?.stdout,
        )?;
        installation
            .run_ok(&["backup", &target.join("data.db").to_string_lossy()])
            .await?;
        fs::copy(installation.folder.join("keyring"), target.join("keyring"))?;
        entries[installation.program] =
            installation.run_ok(&["register", "verify"]).await?["entries"].take();
    }
    fs::create_dir(folder.join("old-pki"))?;
    for name in ["root.cer", "public-ca.cer", "idp-ca.cer"] {
        fs::copy(world.pki.join(name), folder.join("old-pki").join(name))?;
    }
    let login = json!({
        "username": clerk.login.username,
        "password": clerk.login.password,
        "pin": clerk.login.pin,
        "totpKey": clerk.login.totp_key,
    });
    let expected = json!({
        "entries": entries,
        "login": login,
        "requests": [delivered.path, mailed.path],
        "secondHalves": second_halves,
        "evidence": evidence,
        "draft": draft["id"].as_str().context("no draft")?,
        "token": world.mint()?.model_b(5, 0).seal(),
    });
    Ok(fs::write(
        folder.join("expected.json"),
        format!("{expected:#}\n"),
    )?)
}
