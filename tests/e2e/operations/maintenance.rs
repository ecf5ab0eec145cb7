// SPDX-License-Identifier: Apache-2.0
//! Tests key rotation, backup, restore, and moving the data to PostgreSQL.

use rao_tests::world::{files_under, new_postgres_database, send_signal};

use crate::prelude::*;

on_both_databases!(
    key_rotation_runs_online_and_survives_kill,
    refuses_to_start_with_wrong_or_missing_keyring
);

/// Serves a citizen through ANPR at the counter. Returns the request's path and its evidence's hash.
async fn serve_through_anpr(world: &World, clerk: &mut Clerk) -> Result<(String, String)> {
    let citizen = Citizen::numbered(1);
    world.anpr.register(&citizen);
    let review = clerk
        .review(&citizen, &[("identificationType", "ANPR")])
        .await?;
    let request = clerk.seal(&review, ENTITY_ID, &[]).await?;
    world.mailbox.wait_for(&citizen.email, 1).await?;
    Ok((
        request.path.clone(),
        request
            .between("(ANPR), n. ", "<")
            .context("no hash")?
            .to_owned(),
    ))
}

async fn key_rotation_runs_online_and_survives_kill(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut clerk, raoic, mint) = (
        Clerk::administrator(&world).await?,
        world.raoic_client(&world.idp)?,
        world.mint()?,
    );
    let (request, hash) = serve_through_anpr(&world, &mut clerk).await?;
    for start in (100..1300).step_by(40) {
        try_join_all((start..start + 40).map(|person| raoic.send(mint.model_a(person).seal())))
            .await?;
    }

    // A ciphertext starts with its key's version.
    let keys_in_use = async || {
        query_number(
            &world.idp,
            "SELECT COUNT(DISTINCT substr(sealed, 1, 4)) FROM (SELECT sealed FROM tokens UNION \
             ALL SELECT entry FROM register) every",
        )
        .await
    };
    let mut rotation = world.idp.command(&["keyring", "rotate"]).spawn()?;
    while keys_in_use().await? == 1 && rotation.try_wait()?.is_none() {}
    rotation.kill().await?;
    assert_eq!(keys_in_use().await?, 2, "the rotation was killed midway");
    assert_contains(
        &world.idp.run(&["doctor"]).await?.stdout,
        "a rotation has not finished",
    );
    for round in 0..2 {
        assert_eq!(
            [
                raoic.send(mint.model_a(2000 + round).seal()).await?,
                raoic.send(mint.model_a(100 + round).seal()).await?
            ],
            [1, 5]
        );
        assert_eq!(
            world
                .api
                .redeem(&Citizen::numbered(500).fiscal_code, PASSPHRASE)
                .await?
                .0,
            200
        );
        world.idp.run_ok(&["register", "verify"]).await?;
        // The first repetition only finishes the interrupted rotation.
        assert_eq!(
            world.idp.run_ok(&["keyring", "rotate"]).await?["key"],
            2 + round
        );
        assert_eq!(keys_in_use().await?, 1);
    }

    assert_eq!(
        [
            world.office.run_ok(&["keyring", "add"]).await?["key"].take(),
            world.office.run_ok(&["keyring", "rotate"]).await?["key"].take()
        ],
        [2, 2]
    );
    let page = clerk.session.get(&request).await?;
    assert_eq!(clerk.paper_half(&page).await?.len(), 6);
    assert_contains(
        &clerk
            .session
            .post(
                "/requests",
                &[("fiscal_code", &Citizen::numbered(1).fiscal_code)],
            )
            .await?
            .text,
        &request,
    );
    tokio::try_join!(
        async { world.office.run_ok(&["evidence", "show", &hash]).await },
        world.office.run_ok(&["register", "verify"])
    )
    .map(drop)
}

async fn refuses_to_start_with_wrong_or_missing_keyring(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    for (installation, other) in [(&world.office, &world.idp), (&world.idp, &world.office)] {
        let (file, foreign) = (
            installation.folder.join("keyring"),
            fs::read(other.folder.join("keyring"))?,
        );
        let before = fs::read(&file)?;
        installation.run_ok(&["keyring", "rotate"]).await?;
        let right = fs::read(&file)?;
        for (content, cause) in [
            (Some(before), "lacks key 2"),
            (Some(foreign), "is not the one"),
            (Some(b"junk".to_vec()), "is not a keyring"),
            (None, "is missing"),
        ] {
            content.as_ref().map_or_else(
                || fs::remove_file(&file),
                |content| fs::write(&file, content),
            )?;
            for command in ["serve", "init"] {
                let refused = installation.run(&[command]).await?;
                assert!(
                    refused.status == 2 && refused.stderr.contains(cause),
                    "{command}: {refused:?}"
                );
            }
            assert_eq!(fs::read(&file).ok(), content);
        }
        fs::write(&file, right)?;
        assert_contains(
            &installation
                .clone()
                .set("database", "sqlite://typo.db")
                .run(&["serve"])
                .await?
                .stderr,
            "does not exist",
        );
    }
    Ok(())
}

#[tokio::test]
async fn restores_backup_of_live_database() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (mut office, mut idp) = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    let (request, hash) = serve_through_anpr(&world, &mut clerk).await?;
    let (raoic, mint) = (world.raoic_client(&world.idp)?, world.mint()?);
    raoic.send(mint.model_a(2).seal()).await?;
    let load = try_join_all((100..200).map(|person| raoic.send(mint.model_a(person).seal())));
    tokio::try_join!(
        load,
        world.idp.run_ok(&["backup", "copy.db"]),
        world.office.run_ok(&["backup", "copy.db"])
    )?;
    tokio::try_join!(office.kill(), idp.kill())?;

    for installation in [&world.office, &world.idp] {
        for command in ["backup", "restore"] {
            assert_contains(
                &installation.run(&[command, "copy.db"]).await?.stderr,
                "never overwrites",
            );
        }
        for suffix in ["", "-wal", "-shm"] {
            let _only_if_there =
                fs::remove_file(installation.folder.join(format!("data.db{suffix}")));
        }
        let copy = fs::read(installation.folder.join("copy.db"))?;
        fs::write(installation.folder.join("cut.db"), &copy[..copy.len() / 2])?;
        assert!(
            installation.run(&["restore", "cut.db"]).await?.status == 2
                && !installation.folder.join("data.db").exists()
        );
        installation.run_ok(&["restore", "copy.db"]).await?;
        assert!(entry_kinds(&register_entries(installation).await?).contains(&"restored"));
        installation.run_ok(&["register", "verify"]).await?;
    }
    assert_eq!(
        world.office.run_ok(&["evidence", "show", &hash]).await?["operator"],
        "admin"
    );
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    clerk.log_in_again(1).await?;
    assert_eq!(
        (
            clerk.session.get(&request).await?.status,
            world
                .api
                .redeem(&Citizen::numbered(2).fiscal_code, PASSPHRASE)
                .await?
                .0
        ),
        (200, 200)
    );
    Ok(())
}

#[tokio::test]
async fn rotation_reports_a_damaged_row() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    world.api.upload(world.mint()?.model_b(1, 0).seal()).await?;
    execute_sql(
        &world.idp,
        "UPDATE tokens SET sealed = substr(sealed, 1, 200)",
    )
    .await?;
    let (status, report) = world.idp.json(&["keyring", "rotate"]).await?;
    assert_eq!(
        (status, &report["damaged"]),
        (1, &json!({ "tokens.sealed": 1 }))
    );
    Ok(())
}

#[tokio::test]
async fn interrupted_export_or_backup_leaves_no_partial_copy() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let look_up = |_| {
        world
            .api
            .call(Method::GET, "/v1/people/MLDRNT80H57L885T", "")
    };
    for _ in 0..20 {
        try_join_all((0..50).map(look_up)).await?;
    }
    let filler = "INSERT INTO write_probe (id, filler) VALUES (2, zeroblob(50000000))";
    execute_sql(&world.idp, filler).await?;
    for (command, signal) in [
        (&["register", "export"][..], "TERM"),
        (&["register", "export"], "KILL"),
        (&["backup"], "INT"),
    ] {
        let folder = tempfile::tempdir()?;
        let target = folder.path().join("whole").display().to_string();
        let mut process = world.idp.command(&[command, &[&target]].concat()).spawn()?;
        let open_files = format!("/proc/{}/fd", process.id().context("no process")?);
        let is_writing = || {
            let files = fs::read_dir(&open_files).into_iter().flatten().flatten();
            files.map(|file| file.path()).any(|file| {
                fs::read_link(&file).is_ok_and(|path| path.starts_with(folder.path()))
                    && fs::metadata(&file).is_ok_and(|file| file.is_file() && file.len() > 0)
            })
        };
        while !is_writing() && process.try_wait()?.is_none() {}
        // On a busy machine the command may have finished. Then the whole file is all that is left.
        if process.try_wait()?.is_none() {
            send_signal(&process, signal).await?;
        }
        process.wait().await?;
        let left = files_under(folder.path())?;
        assert!(
            left.iter().all(|(name, _)| name == "whole"),
            "{command:?}, {signal}"
        );
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs PostgreSQL: set RAO_TEST_POSTGRES"]
async fn moves_all_data_to_postgresql() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let (mut office, mut idp) = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    let (request, hash) = serve_through_anpr(&world, &mut clerk).await?;
    let (raoic, mint, person) = (
        world.raoic_client(&world.idp)?,
        world.mint()?,
        Citizen::numbered(1).fiscal_code,
    );
    for start in (100..700).step_by(40) {
        try_join_all((start..start + 40).map(|person| raoic.send(mint.model_a(person).seal())))
            .await?;
    }
    world.api.redeem(&person, "wrong").await?;

    let deployment = &mut *world;
    for installation in [&mut deployment.office, &mut deployment.idp] {
        let tables = rao_tests::world::database(installation)
            .await?
            .fetch_all(rao_service::database::Sql::new(
                "SELECT name FROM sqlite_master WHERE type = 'table'",
            ))
            .await?;
        let counts = tables
            .iter()
            .map(|row| {
                Ok(format!(
                    "(SELECT COUNT(*) FROM {})",
                    row.get::<&str>("name")?
                ))
            })
            .collect::<Result<Vec<_>>>()?;
        let (url, all_rows) = (
            new_postgres_database().await?,
            format!("SELECT {}", counts.join(" + ")).leak(),
        );
        installation.run_ok(&["database", "move", &url]).await?;
        assert_contains(
            &installation.run(&["register", "verify"]).await?.stderr,
            "has been moved",
        );
        assert_eq!(
            query_number(installation, all_rows).await?,
            query_number(installation.set("database", url), all_rows).await?
        );
        installation.run_ok(&["register", "verify"]).await?;
        assert_contains(
            &installation.run(&["backup", "copy.db"]).await?.stderr,
            "pg_dump",
        );
    }
    assert_eq!(
        raoic.send(mint.model_a(2).seal()).await?,
        100,
        "a service left running on the old file takes nothing more"
    );
    tokio::try_join!(office.kill(), idp.kill())?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    assert_eq!(
        (
            clerk.session.get(&request).await?.path,
            world.api.redeem(&person, "wrong").await?.1["attemptsLeft"].take()
        ),
        (request, json!(3))
    );
    world
        .office
        .run_ok(&["evidence", "show", &hash])
        .await
        .map(drop)
}
