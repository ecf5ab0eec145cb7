//! Tests checkpoints, the authenticated head row, and key rotation of restored databases.

use super::*;

#[tokio::test]
async fn detects_every_missing_checkpoint() -> Result<()> {
    for seq in [1, 3, 4, 6] {
        let fixture = Fixture::with_days(&[2, 1]).await?;
        fixture
            .run(Sql::new("DELETE FROM checkpoints WHERE seq = ?").bind(seq))
            .await?;
        fixture
            .tamper(
                "UPDATE store_head SET (checkpoint_seq, checkpoint_at) = (SELECT MAX(seq), MAX(at) \
             FROM checkpoints)",
            )
            .await?;
        assert_contains(
            fixture.verdict().await?,
            if seq < 6 {
                "was removed"
            } else {
                "head was altered"
            },
        );
    }
    Ok(())
}

#[tokio::test]
async fn accepts_entries_written_without_seal() -> Result<()> {
    let fixture = Fixture::with_days(&[1]).await?;
    let command = Store::open(&PROGRAM, &fixture.service.settings).await?;
    let mut write = command.write().await?;
    (0..1200).try_for_each(|_| write.record(Entry::without_details("imported")).map(drop))?;
    write.commit().await?;
    assert_eq!(fixture.verdict().await?, "intact");
    fixture.seal().await?;
    assert_eq!(
        fixture.number("SELECT MAX(seq) FROM checkpoints").await?,
        1203
    );
    Ok(())
}

#[tokio::test]
async fn detects_truncation_despite_rewritten_head() -> Result<()> {
    for proof in ["proof", "NULL"] {
        let fixture = Fixture::with_days(&[2, 1]).await?;
        fixture
            .tamper("DELETE FROM register WHERE seq > 3; DELETE FROM checkpoints WHERE seq > 3")
            .await?;
        let rewrite_head = "UPDATE store_head SET seq = 3, checkpoint_seq = 3, hash = (SELECT hash FROM \
             register WHERE seq = 3), proof = ";
        fixture.run(Sql::new(rewrite_head).push(proof)).await?;
        assert_contains(fixture.verdict().await?, "head was altered");

        fixture
            .store()
            .record(Entry::without_details("seen"))
            .await?;
        fixture.seal().await?;
        assert_contains(fixture.verdict().await?, "head was altered");
        assert_eq!(
            fixture.number("SELECT MAX(seq) FROM checkpoints").await?,
            3,
            "writing on makes nothing good"
        );
    }
    Ok(())
}

#[tokio::test]
async fn refuses_checkpoint_over_broken_chain() -> Result<()> {
    for tampering in [
        "DELETE FROM register WHERE seq = 4",
        "UPDATE register SET entry = (SELECT entry FROM register WHERE seq = 2) WHERE seq = 4",
        "DELETE FROM checkpoints WHERE seq = 3",
        "UPDATE store_head SET hash = key_proof",
    ] {
        let fixture = Fixture::with_days(&[0]).await?;
        fixture
            .store()
            .record(Entry::without_details("seen"))
            .await?;
        fixture.tamper(tampering).await?;
        fixture
            .store()
            .record(Entry::without_details("acts go on"))
            .await?;
        fixture.seal().await?;
        assert_eq!(
            fixture
                .number("SELECT COUNT(*) FROM checkpoints WHERE seq > 3")
                .await?,
            0,
            "{tampering}"
        );
        assert_contains(
            fixture.store().checkpoint_failure().unwrap().reason,
            "not intact",
        );
    }
    Ok(())
}

#[tokio::test]
async fn detects_forged_checkpoint() -> Result<()> {
    for forger in [
        PKI_FIXTURE.office.clone(),
        PKI_FIXTURE.pki.idp_ca.issue(&Profile::provider("2"))?,
        SEAL.clone(),
    ] {
        let fixture = Fixture::with_days(&[1]).await?;
        let genuine = fixture
            .store()
            .database()
            .fetch_optional(Sql::new("SELECT sealed FROM checkpoints WHERE seq = 3"))
            .await?;
        let mut statement = rao_mint::jws_part(genuine.unwrap().get("sealed")?, 1);
        statement["iat"] = (clock::now() - 900 * DAY).into();
        let forged = forger.seal()?.sign_jwt(statement.to_string().as_bytes())?;
        let update =
            Sql::new("UPDATE checkpoints SET sealed = ?, at = ?, proof = NULL WHERE seq = 3");
        fixture
            .run(update.bind(forged).bind(statement["iat"].as_i64()))
            .await?;
        assert_contains(fixture.verdict().await?, "the checkpoint at 3");
    }
    Ok(())
}

#[tokio::test]
async fn old_database_never_writes_with_retired_key() -> Result<()> {
    let fixture = Fixture::with_days(&[0]).await?;
    let settings = &fixture.service.settings;
    crate::storage::maintenance::backup::backup(fixture.store(), &settings.path("earlier.db"))
        .await?;
    crate::storage::maintenance::key_rotation::rotate(fixture.store()).await?;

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
    crate::storage::maintenance::backup::backup(fixture.store(), &backup).await?;
    // Imitate a keyring rotated by version 0.1.0, which does not mark retired keys.
    crate::storage::maintenance::key_rotation::add_key(fixture.store()).await?;

    let settings = Common {
        database: "sqlite://restored.db".to_owned(),
        ..fixture.service.settings.clone()
    };
    crate::storage::maintenance::backup::restore(&PROGRAM, &settings, fixture.trust(), &backup)
        .await?;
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
