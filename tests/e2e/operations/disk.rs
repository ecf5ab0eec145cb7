// SPDX-License-Identifier: Apache-2.0
//! Tests what the programs say and still do when a disk is full, or nearly full.

use std::io::Write;
use std::path::Path;

use rao_demo::installation::Installation;
use rao_tests::world::files_under;

use crate::prelude::*;

fn fill(folder: &Path) -> Result<()> {
    let mut filler = fs::File::options()
        .create(true)
        .append(true)
        .open(folder.join("filler"))?;
    for _ in 0..16 * 1024 {
        if filler.write_all(&[1; 4096]).is_err() {
            return Ok(());
        }
    }
    anyhow::bail!("RAO_TEST_SMALL_DISK has more than 64 MiB")
}

async fn move_database(installation: &mut Installation, file: &Path) -> Result<()> {
    let name = file.display().to_string();
    installation.run_ok(&["backup", &name]).await?;
    installation.set("database", format!("sqlite://{name}"));
    installation
        .run_ok(&["backup", &format!("{name}.copy")])
        .await?;
    Ok(())
}

#[tokio::test]
#[ignore = "needs a file system of 16 to 64 MiB: set RAO_TEST_SMALL_DISK"]
async fn full_disk_is_named_and_a_sealed_receipt_is_still_printed() -> Result<()> {
    let disk = tempfile::tempdir_in(std::env::var("RAO_TEST_SMALL_DISK")?)?;
    let mut world = new_world(Storage::Sqlite).await?;
    move_database(&mut world.office, &disk.path().join("office.db")).await?;
    move_database(&mut world.idp, &disk.path().join("idp.db")).await?;
    assert_contains(
        &doctor_says(&world.idp, "disk").await?,
        "warning: the disk is nearly full",
    );
    assert_contains(
        &doctor_says(&world.idp, "disk of the backups").await?,
        "warning: the disk is nearly full",
    );
    let mut office = world.office.serve().await?;
    let readiness = Session::new(world.office.url("web")).get("/readyz").await?;
    assert_contains(&readiness.text, r#""warnings":["the disk is nearly full"]"#);
    let mut admin = Clerk::administrator(&world).await?;
    assert_contains(
        &admin.session.get("/admin").await?.text,
        "Il disco è quasi pieno",
    );
    let request = admin.serve_citizen(&Citizen::numbered(1), "email").await?;
    // A session that was last used a minute ago is written again by the next page.
    execute_sql(&world.office, "UPDATE sessions SET seen_at = seen_at - 60").await?;

    // The service empties its write-ahead log every ten seconds, which would free space again.
    let log = disk.path().join("office.db-wal");
    eventually("the log is empty", async || {
        Ok(fs::metadata(&log)?.len() == 0)
    })
    .await?;
    fill(disk.path())?;
    assert_contains(
        &admin.session.get(&request.path).await?.text,
        "Il disco del server è pieno",
    );
    let receipt = admin
        .session
        .get(&format!("{}/receipt.pdf", request.path))
        .await?;
    assert!(receipt.bytes.starts_with(b"%PDF"), "{}", receipt.text);
    let login = Session::new(world.office.url("web")).get("/login").await?;
    assert_contains(&login.text, "Il disco del server è pieno");
    let failure = admin.session.get("/outcome/unavailable").await?;
    assert_contains(&failure.text, "Il disco del server è pieno");
    office.kill().await?;
    fill(disk.path())?;
    assert_contains(&world.idp.run(&["serve"]).await?.stderr, "the disk is full");
    assert_contains(
        &doctor_says(&world.idp, "disk").await?,
        "failed: the disk is full",
    );

    world.idp.set("database", "sqlite://data.db");
    let target = disk.path().join("target").display().to_string();
    for command in [
        &["backup", &target][..],
        &["backup", &target, "--complete"],
        &["register", "export", &target],
    ] {
        let output = world.idp.run(command).await?;
        assert_contains(&(output.stderr + &output.stdout), "disk is full");
    }
    let is_expected = |path: &Path| {
        ["filler", ".db"]
            .iter()
            .any(|part| path.to_string_lossy().contains(part))
    };
    let mut left = files_under(disk.path())?.into_iter().map(|(path, _)| path);
    assert_eq!(left.find(|path| !is_expected(path)), None);
    Ok(())
}

#[tokio::test]
async fn clerk_can_print_and_log_out_while_the_database_takes_no_writes() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let request = clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    execute_sql(
        &world.office,
        "UPDATE sessions SET seen_at = seen_at - 60; UPDATE store_head SET is_moved = 1",
    )
    .await?;
    assert_eq!(clerk.paper_half(&request).await?.len(), 6);
    clerk.session.post("/logout", &[]).await?;
    assert_eq!(clerk.session.get(&request.path).await?.path, "/login");
    Ok(())
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn issue_that_cannot_print_says_that_a_token_exists() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    fs::write(
        world.office.folder.join("citizen.json"),
        Citizen::numbered(1).file().to_string(),
    )?;
    let closed_pipe = std::io::pipe()?.1;
    let full: std::process::Stdio = fs::File::options().write(true).open("/dev/full")?.into();
    for output in [full, closed_pipe.into()] {
        let mut command = world.office.command(&[
            "issue",
            "citizen.json",
            "--operator",
            "op",
            "--accept-warnings",
        ]);
        let done = command
            .stdout(output)
            .stderr(std::process::Stdio::piped())
            .spawn()?
            .wait_with_output()
            .await?;
        assert_contains(
            &String::from_utf8(done.stderr)?,
            "A token was issued as request",
        );
        assert_eq!(done.status.code(), Some(2));
    }
    Ok(())
}
