// SPDX-License-Identifier: Apache-2.0
//! Tests complete backups, their pruning, and what the programs say about the last one.

use std::path::PathBuf;

use rao_demo::installation::Installation;
use rao_service::clock::{self, DAY};
use rao_tests::world::files_under;

use crate::office::alerts::{ADMIN_ADDRESS, administrator_with_address};
use crate::prelude::*;

/// Runs the command of the packages' backup timer, with a folder of this test. Returns that folder.
async fn run_backup_timer(installation: &Installation, keep: &str) -> Result<PathBuf> {
    let folder = installation.folder.with_file_name("backups");
    fs::create_dir_all(&folder)?;
    let unit = fs::read_to_string(in_repository("deploy/timers/backup.service"))?;
    let command = unit
        .lines()
        .find_map(|line| line.strip_prefix("ExecStart="))
        .context("no command")?;
    let command = command
        .replace("/var/backups/@USER@", "../backups")
        .replace("${KEEP_BACKUPS}", keep);
    let arguments: Vec<_> = command
        .split(' ')
        .skip(1)
        .take_while(|word| *word != "--config")
        .collect();
    installation.run_ok(&arguments).await.map(|_| folder)
}

fn sorted_files(folder: &std::path::Path) -> Result<Vec<PathBuf>> {
    let mut files: Vec<_> = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<_>>()?;
    files.sort();
    Ok(files)
}

/// Deletes an installation's folder and the files that it names elsewhere, and restores it.
async fn destroy_and_restore(
    world: &World,
    installation: &Installation,
    backup: &std::path::Path,
) -> Result<Value> {
    let keyring = world
        .folder
        .path()
        .join(format!("{}.keyring", installation.program));
    fs::rename(installation.folder.join("keyring"), &keyring)?;
    fs::remove_dir_all(&installation.folder)?;
    fs::create_dir(&installation.folder)?;
    let hidden = world.pki.with_file_name("hidden");
    fs::rename(&world.pki, &hidden)?;
    let (backup, keyring) = (backup.to_string_lossy(), keyring.to_string_lossy());
    let restored = installation
        .run_ok(&["restore", &backup, "--into", ".", "--keyring", &keyring])
        .await?;
    installation.run_ok(&["seal", "check"]).await?;
    fs::rename(&hidden, &world.pki)?;
    Ok(restored)
}

#[tokio::test]
async fn destroyed_office_serves_a_citizen_again_from_the_timers_last_backup() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.office.set("name", "Comune del Ripristino");
    let (mut office, _idp) = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    run_backup_timer(&world.office, "14").await?;
    let earlier = clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    let backups = sorted_files(&run_backup_timer(&world.office, "14").await?)?;
    office.kill().await?;

    world.office.environment.remove("RAO_OFFICE__NAME");
    destroy_and_restore(&world, &world.office, backups.last().context("no backup")?).await?;
    assert_eq!(world.office.run(&["doctor"]).await?.status, 0);
    let _office = world.office.serve().await?;
    clerk.log_in_again(1).await?;
    assert_contains(
        &clerk.session.get(&earlier.path).await?.text,
        "Comune del Ripristino",
    );

    let citizen = Citizen::numbered(2);
    let request = clerk.serve_citizen(&citizen, ENTITY_ID).await?;
    let email = world.mailbox.wait_for(&citizen.email, 1).await?;
    let passphrase = clerk.paper_half(&request).await? + email.second_half().context("no half")?;
    assert_eq!(
        world.api.redeem(&citizen.fiscal_code, &passphrase).await?.0,
        200
    );
    Ok(())
}

#[tokio::test]
async fn destroyed_idp_opens_its_tokens_again() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    append_settings(
        &world.idp,
        "[api.keys]\ndesk = { file = 'keys/desk.key', scopes = ['help-desk'] }",
    )?;
    world.idp.run_ok(&["init"]).await?;
    let (mut idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    world.api.upload(token.seal()).await?;
    let backups = sorted_files(&run_backup_timer(&world.idp, "14").await?)?;
    idp.kill().await?;

    destroy_and_restore(&world, &world.idp, &backups[0]).await?;
    let _idp = world.idp.serve().await?;
    assert_eq!(
        world.api.redeem(token.fiscal_code(), PASSPHRASE).await?.0,
        200
    );
    assert!(world.idp.folder.join("keys/desk.key").exists());
    Ok(())
}

#[tokio::test]
async fn complete_backup_shows_no_secret_and_holds_no_keyring() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let written = world
        .office
        .run_ok(&["backup", "all", "--complete"])
        .await?;
    let file = String::from_utf8_lossy(&fs::read(world.office.folder.join("all"))?).into_owned();
    for plain in [
        "PRIVATE KEY",
        "SQLite format",
        "Comune di Prova",
        &world.mailbox.password,
    ] {
        assert!(!file.contains(plain), "{plain}");
    }
    assert_contains(&written["files"].to_string(), "office.key");
    assert!(!written["files"].to_string().contains("keyring"));
    Ok(())
}

#[tokio::test]
async fn faulty_backups_never_push_out_a_good_one() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.issue(&Citizen::numbered(1).file(), &[]).await?;
    run_backup_timer(&world.idp, "1").await?;
    run_backup_timer(&world.office, "1").await?;
    let folder = run_backup_timer(&world.office, "1").await?;
    let good = sorted_files(&folder)?;
    assert_eq!(good.len(), 2, "one for each installation");

    execute_sql(
        &world.office,
        "UPDATE register SET entry = substr(entry, 1, 40)",
    )
    .await?;
    for _ in 0..2 {
        let failure = run_backup_timer(&world.office, "1").await.unwrap_err();
        assert_contains(&failure.to_string(), "the register is not intact");
    }
    let all = sorted_files(&folder)?;
    assert_eq!((all.len(), &all[..2]), (3, &good[..]));
    world
        .office
        .run_ok(&["backup", "plain copy, which hides no failure"])
        .await?;
    assert_contains(
        &doctor_says(&world.office, "last backup").await?,
        "not intact",
    );
    Ok(())
}

#[tokio::test]
async fn pruning_spares_backups_of_what_was_lost() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let office = &world.office;
    let count_after_backup =
        async || anyhow::Ok(sorted_files(&run_backup_timer(office, "1").await?)?.len());
    world.issue(&Citizen::numbered(1).file(), &[]).await?;
    assert_eq!(
        [count_after_backup().await?, count_after_backup().await?],
        [1, 1]
    );

    fs::remove_file(office.folder.join("mail.password"))?;
    assert_eq!(
        [count_after_backup().await?, count_after_backup().await?],
        [2, 2]
    );
    assert_contains(
        &doctor_says(office, "backup").await?,
        "not every file that they name",
    );

    super::restores::move_database_away(office)?;
    office.run_ok(&["init"]).await?;
    world.issue(&Citizen::numbered(2).file(), &[]).await?;
    assert_eq!(
        [count_after_backup().await?, count_after_backup().await?],
        [3, 3]
    );
    Ok(())
}

#[tokio::test]
async fn refused_restore_leaves_nothing() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let office = &world.office;
    office.run_ok(&["backup", "all", "--complete"]).await?;
    office.run_ok(&["backup", "plain"]).await?;
    let whole = fs::read(office.folder.join("all"))?;
    fs::write(office.folder.join("cut"), &whole[..whole.len() - 1])?;
    let before = files_under(world.folder.path())?.len();
    for (program, file, folder, keyring, cause) in [
        (office, "cut", "new", "keyring", "cut short"),
        (office, "plain", "new", "keyring", "leave out --into"),
        (
            office,
            "all",
            "new",
            "../idp/keyring",
            "keyring is not the one",
        ),
        (office, "all", ".", "keyring", "is not empty"),
        (
            &world.idp,
            "../office/all",
            "new",
            "../office/keyring",
            "a backup of rao-office",
        ),
    ] {
        let refused = program
            .run(&["restore", file, "--into", folder, "--keyring", keyring])
            .await?;
        assert_contains(&refused.stderr, cause);
        assert!(!program.folder.join("new").exists());
    }
    assert_eq!(files_under(world.folder.path())?.len(), before);
    Ok(())
}

#[tokio::test]
async fn last_good_backup_is_shown_and_an_old_one_is_reported() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let mut office = world.office.serve().await?;
    let mut admin = administrator_with_address(&world).await?;
    let metric = async || {
        let metrics = metrics_at(world.office.url("metrics")).await?;
        let line = metrics
            .lines()
            .find(|line| line.starts_with("rao_backup_last_success"));
        anyhow::Ok(
            line.and_then(|line| line.rsplit(' ').next())
                .context("no metric")?
                .parse::<i64>()?,
        )
    };
    assert_contains(
        &doctor_says(&world.office, "backup").await?,
        "warning: no backup is recorded",
    );
    assert_contains(
        &admin.session.get("/admin").await?.text,
        "Non risulta nessuna copia",
    );
    assert_eq!(metric().await?, 0);

    let started = clock::now();
    run_backup_timer(&world.office, "14").await?;
    let time = metric().await?;
    assert!((started..=clock::now()).contains(&time));
    let shown = clock::day_and_time(time);
    assert_contains(
        &doctor_says(&world.office, "backup").await?,
        &format!("ok: the last good one was written on {shown}"),
    );
    assert_contains(
        &admin.session.get("/admin").await?.text,
        &format!("riuscita: {shown}"),
    );

    office.kill().await?;
    let old = time - 3 * DAY;
    execute_sql(
        &world.office,
        &format!("UPDATE maintenance_runs SET succeeded_at = {old}"),
    )
    .await?;
    assert_contains(
        &doctor_says(&world.office, "backup").await?,
        "warning: it is more than two days old",
    );
    let _office = world.office.serve().await?;
    eventually("the administrator is told", async || {
        let is_alert = |text: &str| {
            text.contains("Da più di due giorni") && text.contains(&clock::day_and_time(old))
        };
        Ok(world
            .mailbox
            .messages_to(ADMIN_ADDRESS)
            .iter()
            .any(|email| is_alert(&email.text)))
    })
    .await
}

#[tokio::test]
async fn failed_checkpoint_or_verification_is_reported_until_one_succeeds() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let checkpoint = ["register", "checkpoint", "--into", "saved"];
    assert_eq!(world.office.run(&checkpoint).await?.status, 2);
    assert_contains(
        &admin.session.get("/admin").await?.text,
        "there is no folder",
    );
    fs::create_dir(world.office.folder.join("saved"))?;
    let saved = world.office.run_ok(&checkpoint).await?;
    world
        .office
        .run_ok(&["register", "verify", "--checkpoint", text(&saved["file"])])
        .await?;
    assert!(
        !admin
            .session
            .get("/admin")
            .await?
            .text
            .contains("there is no folder")
    );

    execute_sql(&world.office, "DELETE FROM register WHERE seq = 1").await?;
    assert_eq!(world.office.run(&["register", "verify"]).await?.status, 1);
    assert_contains(
        &admin.session.get("/admin").await?.text,
        "non è stata superata",
    );
    assert_contains(
        &doctor_says(&world.office, "last verification").await?,
        "failed",
    );
    assert_contains(
        &metrics_at(world.office.url("metrics")).await?,
        "rao_maintenance_failed{task=\"verification\"} 1",
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs PostgreSQL: set RAO_TEST_POSTGRES"]
async fn backup_on_postgresql_says_that_it_holds_no_data() -> Result<()> {
    let mut world = new_world(Storage::Postgres).await?;
    world.issue(&Citizen::numbered(1).file(), &[]).await?;
    let written = world
        .office
        .run(&["backup", "../all", "--complete"])
        .await?;
    assert_contains(&written.stdout, "save them with pg_dump");
    assert_contains(
        &doctor_says(&world.office, "backup").await?,
        "pg_dump has saved the database is not known",
    );
    world.office.environment.remove("RAO_OFFICE__DATABASE");
    let restored =
        destroy_and_restore(&world, &world.office, &world.folder.path().join("all")).await?;
    assert_eq!(restored["hasDatabase"], false);
    assert_eq!(
        world.office.run_ok(&["register", "verify"]).await?["entries"],
        1
    );
    Ok(())
}
