//! Tests checkpoints, the authenticated head row, and key rotation of restored databases.

use super::*;

#[tokio::test]
async fn every_missing_checkpoint_is_a_finding() -> Result<()> {
    for seq in [1, 3, 4, 6] {
        let desk = Desk::with_days(&[2, 1]).await?;
        desk.run(Sql::new("DELETE FROM checkpoints WHERE seq = ?").bind(seq))
            .await?;
        desk.tamper(
            "UPDATE store_head SET (checkpoint_seq, checkpoint_at) = (SELECT MAX(seq), MAX(at) FROM checkpoints)",
        )
        .await?;
        assert_has(
            desk.verdict().await?,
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
async fn entries_written_without_the_seal_are_no_finding() -> Result<()> {
    let desk = Desk::with_days(&[1]).await?;
    let command = Store::open(&PROGRAM, &desk.service.settings).await?;
    let mut write = command.write().await?;
    (0..1200).try_for_each(|_| write.record(Entry::without_details("imported")).map(drop))?;
    write.commit().await?;
    assert_eq!(desk.verdict().await?, "intact");
    desk.seal().await?;
    assert_eq!(desk.number("SELECT MAX(seq) FROM checkpoints").await?, 1203);
    Ok(())
}

#[tokio::test]
async fn a_cut_tail_is_a_finding_however_the_head_is_mended() -> Result<()> {
    for proof in ["proof", "NULL"] {
        let desk = Desk::with_days(&[2, 1]).await?;
        desk.tamper("DELETE FROM register WHERE seq > 3; DELETE FROM checkpoints WHERE seq > 3")
            .await?;
        let mend = "UPDATE store_head SET seq = 3, checkpoint_seq = 3, hash = (SELECT hash FROM register WHERE seq = 3), proof = ";
        desk.run(Sql::new(mend).push(proof)).await?;
        assert_has(desk.verdict().await?, "head was altered");

        desk.store().record(Entry::without_details("seen")).await?;
        desk.seal().await?;
        assert_has(desk.verdict().await?, "head was altered");
        assert_eq!(
            desk.number("SELECT MAX(seq) FROM checkpoints").await?,
            3,
            "writing on makes nothing good"
        );
    }
    Ok(())
}

#[tokio::test]
async fn a_head_that_does_not_follow_from_the_last_checkpoint_is_not_sealed() -> Result<()> {
    for tampering in [
        "DELETE FROM register WHERE seq = 4",
        "UPDATE register SET entry = (SELECT entry FROM register WHERE seq = 2) WHERE seq = 4",
        "DELETE FROM checkpoints WHERE seq = 3",
        "UPDATE store_head SET hash = key_proof",
    ] {
        let desk = Desk::with_days(&[0]).await?;
        desk.store().record(Entry::without_details("seen")).await?;
        desk.tamper(tampering).await?;
        desk.store()
            .record(Entry::without_details("acts go on"))
            .await?;
        desk.seal().await?;
        assert_eq!(
            desk.number("SELECT COUNT(*) FROM checkpoints WHERE seq > 3")
                .await?,
            0,
            "{tampering}"
        );
        assert_has(desk.store().unsealed().unwrap().reason, "not intact");
    }
    Ok(())
}

#[tokio::test]
async fn a_checkpoint_from_any_other_hand_is_a_finding() -> Result<()> {
    for forger in [
        PKI_FIXTURE.office.clone(),
        PKI_FIXTURE.pki.idp_ca.issue(&Profile::provider("2"))?,
        SEAL.clone(),
    ] {
        let desk = Desk::with_days(&[1]).await?;
        let genuine = desk
            .store()
            .database()
            .fetch_optional(Sql::new("SELECT sealed FROM checkpoints WHERE seq = 3"))
            .await?;
        let mut statement = rao_mint::jws_part(genuine.unwrap().get("sealed")?, 1);
        statement["iat"] = (clock::now() - 900 * DAY).into();
        let forged = forger.seal()?.sign_jwt(statement.to_string().as_bytes())?;
        let update =
            Sql::new("UPDATE checkpoints SET sealed = ?, at = ?, proof = NULL WHERE seq = 3");
        desk.run(update.bind(forged).bind(statement["iat"].as_i64()))
            .await?;
        assert_has(desk.verdict().await?, "the checkpoint at 3");
    }
    Ok(())
}

#[tokio::test]
async fn a_database_from_before_a_rotation_never_writes_with_the_retired_key() -> Result<()> {
    let desk = Desk::with_days(&[0]).await?;
    let settings = &desk.service.settings;
    crate::storage::maintenance::backup::backup(desk.store(), &settings.path("earlier.db")).await?;
    crate::storage::maintenance::key_rotation::rotate(desk.store()).await?;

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
        super::super::verify(&earlier, desk.trust(), None)
            .await?
            .problem,
        None
    );
    Ok(())
}

#[tokio::test]
async fn a_restore_re_encrypts_under_the_latest_key() -> Result<()> {
    let desk = Desk::with_days(&[0]).await?;
    let backup = desk.service.settings.path("backup.db");
    crate::storage::maintenance::backup::backup(desk.store(), &backup).await?;
    // Imitate a keyring rotated by version 0.1.0, which does not mark retired keys.
    crate::storage::maintenance::key_rotation::add_key(desk.store()).await?;

    let settings = Common {
        database: "sqlite://restored.db".to_owned(),
        ..desk.service.settings.clone()
    };
    crate::storage::maintenance::backup::restore(&PROGRAM, &settings, desk.trust(), &backup)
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
