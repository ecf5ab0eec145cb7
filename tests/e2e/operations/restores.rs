// SPDX-License-Identifier: Apache-2.0
//! Tests that a restore loses nothing, and brings nothing back, without saying so.

use rao_demo::installation::Installation;
use rao_tests::clerk::find_link;

use crate::idp::citizen_pages::{submit_passphrase, upload_in_new_session};
use crate::prelude::*;

on_both_databases!(restore_ends_sessions_and_links_and_lists_accounts);

/// Moves the SQLite files into the subfolder `old`.
pub(super) fn move_database_away(installation: &Installation) -> Result<()> {
    fs::create_dir_all(installation.folder.join("old"))?;
    for name in ["data.db", "data.db-wal", "data.db-shm"] {
        let file = installation.folder.join(name);
        if file.exists() {
            fs::rename(file, installation.folder.join("old").join(name))?;
        }
    }
    Ok(())
}

fn file_names(
    installation: &Installation,
) -> Result<std::collections::BTreeSet<std::ffi::OsString>> {
    fs::read_dir(&installation.folder)?
        .map(|entry| Ok(entry?.file_name()))
        .collect()
}

async fn restore_ends_sessions_and_links_and_lists_accounts(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let mut office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut carla = admin.invite(&world, "carla", &Citizen::numbered(8)).await?;
    admin
        .send_invitation("dino", &Citizen::numbered(9), &[])
        .await?;
    let link = find_link(
        &world
            .mailbox
            .wait_for(&Citizen::numbered(9).email, 1)
            .await?
            .text,
    )?;
    office.kill().await?;
    let restored = if storage == Storage::Sqlite {
        world
            .office
            .run_ok(&["backup", "all", "--complete"])
            .await?;
        move_database_away(&world.office)?;
        world.office.run_ok(&["restore", "all"]).await?
    } else {
        world
            .office
            .run_ok(&["restore", "--after-pg-restore"])
            .await?
    };
    for username in ["admin", "carla", "dino"] {
        assert_contains(
            &restored["review"]["accounts"]["items"].to_string(),
            username,
        );
    }
    assert!(entry_kinds(&register_entries(&world.office).await?).contains(&"restored"));

    let _office = world.office.serve().await?;
    assert!(
        carla
            .session
            .get("/requests")
            .await?
            .path
            .starts_with("/login")
    );
    assert!(Clerk::enrol(&world, "dino", &link).await.is_err());
    admin.log_in_again(1).await?;
    assert_contains(
        &admin.session.get("/admin").await?.text,
        "sono stati ripristinati",
    );
    Ok(())
}

#[tokio::test]
async fn restore_lists_emails_that_will_be_sent() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let mut office = world
        .office
        .clone()
        .set("mail.port", rao_demo::loopback::free_port()?)
        .serve()
        .await?;
    let request = Clerk::administrator(&world)
        .await?
        .serve_citizen(&Citizen::numbered(1), "email")
        .await?;
    office.kill().await?;
    move_database_away(&world.office)?;
    let restored = world.office.run_ok(&["restore", "old/data.db"]).await?;
    assert_eq!(
        restored["review"]["emails"]["items"],
        json!([{ "request": request.path.rsplit('/').next() }])
    );
    Ok(())
}

#[tokio::test]
async fn restore_at_the_idp_ends_journeys_and_lists_live_tokens() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (mut idp, mint) = (world.idp.serve().await?, world.mint()?);
    let (mut citizen, _) = upload_in_new_session(world.idp.url("web"), &mint.model_b(1, 0)).await?;
    submit_passphrase(&mut citizen).await?;
    world.api.upload(mint.model_b(2, 0).seal()).await?;
    world
        .register_identity(&Citizen::numbered(2).fiscal_code)
        .await?;
    world.idp.run_ok(&["backup", "copy.db"]).await?;
    idp.kill().await?;

    move_database_away(&world.idp)?;
    let mut expected = file_names(&world.idp)?;
    expected.insert("data.db".into());
    let said = world.idp.run(&["restore", "copy.db"]).await?.stdout;
    assert_eq!(file_names(&world.idp)?, expected, "no stray file is left");
    assert_eq!(
        [1, 2].map(|person| said.contains(&Citizen::numbered(person).fiscal_code)),
        [true, false]
    );
    assert_contains(&said, "repeat every withdrawal");
    assert_eq!(
        query_number(&world.idp, "SELECT COUNT(*) FROM journeys").await?,
        0
    );
    Ok(())
}

#[tokio::test]
async fn running_service_blocks_a_restore_and_refuses_a_moved_database() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    world.idp.run_ok(&["backup", "copy.db"]).await?;
    move_database_away(&world.idp)?;
    assert_contains(
        &world.idp.run(&["restore", "copy.db"]).await?.stderr,
        "a service is running",
    );
    assert_eq!(
        world
            .api
            .upload(world.mint()?.model_b(1, 0).seal())
            .await?
            .1["responseCode"],
        100
    );
    assert_contains(
        &world
            .api
            .call(Method::GET, "/readyz", "")
            .await?
            .1
            .to_string(),
        "was moved",
    );
    Ok(())
}

#[tokio::test]
async fn write_ahead_log_is_read_refused_or_missed_aloud() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    // An open connection keeps the next command's writes in the log.
    let reader = rao_tests::world::database(&world.office).await?;
    reader
        .number(rao_service::database::Sql::new(
            "SELECT seq FROM store_head",
        ))
        .await?;
    world.issue(&Citizen::numbered(1).file(), &[]).await?;
    let file = |name: &str| world.office.folder.join(name);
    let (main, log) = (fs::read(file("data.db"))?, fs::read(file("data.db-wal"))?);
    reader.close().await;
    fs::write(file("snapshot"), main)?;
    let restore = async || {
        move_database_away(&world.office)?;
        let output = world.office.run(&["restore", "snapshot"]).await?;
        anyhow::Ok(output.stdout + &output.stderr)
    };
    assert_contains(&restore().await?, "no write-ahead log (-wal) was beside it");
    fs::write(file("snapshot-wal"), "junk")?;
    assert_contains(&restore().await?, "is not a write-ahead log");
    let mut damaged = log.clone();
    damaged[log.len() - 1] ^= 1;
    for partial in [&damaged[..], &log[..log.len() - 1]] {
        fs::write(file("snapshot-wal"), partial)?;
        assert_contains(&restore().await?, "is cut or damaged");
    }
    fs::write(file("snapshot-wal"), log)?;
    assert_contains(&restore().await?, "was read too");
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        1
    );
    Ok(())
}

#[tokio::test]
async fn damaged_register_is_restored_only_on_request() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.issue(&Citizen::numbered(1).file(), &[]).await?;
    execute_sql(&world.office, "UPDATE register SET at = at + 1").await?;
    move_database_away(&world.office)?;
    assert_contains(
        &world.office.run(&["restore", "old/data.db"]).await?.stderr,
        "the register is not intact",
    );
    let restored = world
        .office
        .run_ok(&["restore", "old/data.db", "--accept-damaged-register"])
        .await?;
    assert_contains(text(&restored["problem"]), "not intact");
    Ok(())
}
