// SPDX-License-Identifier: Apache-2.0
//! Tests checkpoints and the authenticated head row.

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
async fn writes_go_on_while_a_checkpoint_is_signed() -> Result<()> {
    let fixture = Fixture::with_days(&[0]).await?;
    let store = fixture.store();
    store.record(Entry::without_details("sealed")).await?;
    let busy_key = store.hold_signing().await;
    let write_meanwhile = async {
        // The checkpoint takes the lock first, so this write comes after its entries are fixed.
        let recorded = store
            .record(Entry::without_details("written meanwhile"))
            .await;
        drop(busy_key);
        recorded
    };
    tokio::try_join!(biased; fixture.seal(), write_meanwhile)?;
    assert_eq!(fixture.number("SELECT MAX(seq) FROM checkpoints").await?, 4);
    fixture.seal().await?;
    assert_eq!(fixture.verdict().await?, "intact");

    // No entry names this checkpoint, but the next checkpoint does.
    fixture
        .tamper("DELETE FROM checkpoints WHERE seq = 4")
        .await?;
    assert_contains(fixture.verdict().await?, "the checkpoint at 4 was removed");
    Ok(())
}

#[tokio::test]
async fn concurrent_checkpoints_leave_the_register_intact() -> Result<()> {
    let fixture = Fixture::with_days(&[0]).await?;
    let record_and_seal = async || {
        let mut write = fixture.store().write().await?;
        write.record(Entry::without_details("seen"))?;
        write.commit_with_checkpoint().await
    };
    tokio::try_join!(record_and_seal(), record_and_seal(), record_and_seal())?;
    assert_eq!(fixture.number("SELECT MAX(seq) FROM checkpoints").await?, 6);
    assert_eq!(fixture.verdict().await?, "intact");
    Ok(())
}

#[tokio::test]
async fn no_commit_of_a_service_waits_for_a_signature() -> Result<()> {
    let fixture = Fixture::with_days(&[1]).await?;
    let store = fixture.store();
    let busy_key = store.hold_signing().await;
    let serve = async {
        store
            .record(Entry::without_details("makes a checkpoint due"))
            .await?;
        store.record(Entry::without_details("seen")).await?;
        assert!(store.checkpoint_failure().is_none());
        drop(busy_key);
        while fixture.number("SELECT MAX(seq) FROM checkpoints").await? == 3 {}
        anyhow::Ok(())
    };
    tokio::select! {
        biased;
        () = store.make_checkpoints_forever() => unreachable!(),
        served = serve => served?,
    }
    assert_eq!(fixture.verdict().await?, "intact");
    Ok(())
}

#[tokio::test]
async fn store_is_not_writable_after_its_head_was_set_back() -> Result<()> {
    for tampering in [
        "UPDATE store_head SET seq = seq - 1",
        "DROP TABLE rate_limits",
    ] {
        let fixture = Fixture::with_days(&[0]).await?;
        fixture.store().check_writable().await?;
        fixture.tamper(tampering).await?;
        assert!(
            fixture.store().check_writable().await.is_err(),
            "{tampering}"
        );
    }
    Ok(())
}
