// SPDX-License-Identifier: Apache-2.0
//! Tests key rotation, also when it is interrupted, and of restored databases.

use super::*;
use crate::compat::NoRestoreHook;
use crate::storage::maintenance::restore::{self, RestoreOptions};
use crate::storage::maintenance::{backup, key_rotation};

#[tokio::test]
async fn repeating_an_interrupted_rotation_adds_no_key() -> Result<()> {
    let fixture = Fixture::with_days(&[0]).await?;
    let key = key_rotation::add_key(fixture.store()).await?;
    // This is the first transaction of a rotation.
    let mut write = fixture.store().write().await?;
    write.activate_key(key)?;
    write.commit().await?;

    let finished = key_rotation::rotate(fixture.store()).await?;
    assert_eq!(
        (finished.key, finished.resumed, finished.re_encrypted),
        (2, true, 3)
    );
    let next = key_rotation::rotate(fixture.store()).await?;
    assert_eq!((next.key, next.resumed), (3, false));
    Ok(())
}

#[tokio::test]
async fn rotation_reports_a_damaged_value_and_goes_on() -> Result<()> {
    let fixture = Fixture::with_days(&[0]).await?;
    fixture
        .tamper("UPDATE register SET entry = substr(entry, 1, 30) WHERE seq = 1")
        .await?;
    let rotation = key_rotation::rotate(fixture.store()).await?;
    assert_eq!(
        (rotation.re_encrypted, rotation.damaged["register.entry"]),
        (2, 1)
    );
    Ok(())
}

#[tokio::test]
async fn old_database_never_writes_with_retired_key() -> Result<()> {
    let fixture = Fixture::with_days(&[0]).await?;
    let settings = &fixture.service.settings;
    backup::write_database_copy(fixture.store(), &settings.path("earlier.db")).await?;
    key_rotation::rotate(fixture.store()).await?;

    // Open the old database directly, as after pg_restore, which bypasses the `restore` command.
    let earlier = Store::open(
        &PROGRAM,
        &Common {
            database: "sqlite://earlier.db".to_owned(),
            ..settings.clone()
        },
    )
    .await?;
    earlier.record(Entry::without_details("seen")).await?;
    let under_first_key =
        Sql::new("SELECT MAX(seq) FROM register WHERE hex(substr(entry, 1, 4)) = '00000001'");
    assert_eq!(earlier.database().number(under_first_key).await?, 3);
    assert_eq!(
        super::super::verify(&earlier, fixture.trust(), None)
            .await?
            .problem,
        None
    );
    Ok(())
}

#[tokio::test]
async fn a_restore_re_encrypts_under_the_latest_key() -> Result<()> {
    let fixture = Fixture::with_days(&[0]).await?;
    let backup = fixture.service.settings.path("backup.db");
    backup::write_database_copy(fixture.store(), &backup).await?;
    // Imitate a keyring rotated by version 0.1.0, which does not mark retired keys.
    key_rotation::add_key(fixture.store()).await?;

    let settings = Common {
        database: "sqlite://restored.db".to_owned(),
        ..fixture.service.settings.clone()
    };
    let options = RestoreOptions {
        user: None,
        accepts_damaged_register: false,
    };
    restore::restore_database::<NoRestoreHook>(&PROGRAM, &settings, &backup, options).await?;
    let under_first_key =
        Sql::new("SELECT COUNT(*) FROM register WHERE hex(substr(entry, 1, 4)) <> '00000002'");
    assert_eq!(
        Store::open(&PROGRAM, &settings)
            .await?
            .database()
            .number(under_first_key)
            .await?,
        0
    );
    Ok(())
}
