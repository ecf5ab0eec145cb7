// SPDX-License-Identifier: Apache-2.0
//! Tests that retention deletes only old entries and does not hide tampering.

use super::*;

const FIRST: &str = "SELECT MIN(seq) FROM register";

#[tokio::test]
async fn pruning_old_entries_keeps_chain_intact() -> Result<()> {
    let fixture = Fixture::with_days(&[900, 800, 10]).await?;
    for (days_ago, first) in [(950, 1), (850, 4), (730, 7), (730, 7)] {
        fixture.prune(days_ago).await?;
        assert_eq!(
            (
                fixture.number(FIRST).await?,
                fixture.verdict().await?.as_str()
            ),
            (first, "intact")
        );
    }
    Ok(())
}

#[tokio::test]
async fn retention_distrusts_unencrypted_dates() -> Result<()> {
    let fixture = Fixture::with_days(&[10, 5]).await?;
    fixture
        .tamper("UPDATE checkpoints SET at = 0; UPDATE register SET at = 0")
        .await?;
    assert!(fixture.prune(730).await.is_err());
    assert_eq!(fixture.number(FIRST).await?, 1);
    Ok(())
}

#[tokio::test]
async fn backdated_checkpoint_does_not_prune_recent_entries() -> Result<()> {
    let fixture = Fixture::new().await?;
    Store::open(&PROGRAM, &fixture.service.settings)
        .await?
        .record(Entry::without_details("young"))
        .await?;
    clock::shift_this_thread(-900 * DAY);
    fixture.seal().await?;
    clock::shift_this_thread(0);
    fixture.prune(730).await?;
    assert_eq!(
        (
            fixture.number("SELECT COUNT(*) FROM checkpoints").await?,
            fixture.number(FIRST).await?
        ),
        (1, 1)
    );
    Ok(())
}

#[tokio::test]
async fn retention_does_not_hide_tampering() -> Result<()> {
    for tampering in [
        "DELETE FROM register WHERE seq = 2",
        "DELETE FROM register WHERE seq <= 3; DELETE FROM checkpoints WHERE seq < 3",
    ] {
        let fixture = Fixture::with_days(&[900, 800, 10]).await?;
        fixture.tamper(tampering).await?;
        assert_contains(fixture.prune(730).await.unwrap_err(), "removed");
        assert_contains(fixture.verdict().await?, "removed");
    }
    Ok(())
}

#[tokio::test]
async fn entries_from_the_future_are_pruned_only_with_an_old_checkpoint_after_them() -> Result<()> {
    for (days_ago, first) in [([900, -300, 800, 10], 10), ([900, -300, 20, 10], 4)] {
        let fixture = Fixture::with_days(&days_ago).await?;
        fixture.prune(730).await?;
        assert_eq!(fixture.number(FIRST).await?, first);
        assert_eq!(fixture.verdict().await?, "intact");
    }
    Ok(())
}
