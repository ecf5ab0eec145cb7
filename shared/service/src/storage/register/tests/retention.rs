//! Tests that retention deletes only old entries and does not hide tampering.

use super::*;

const FIRST: &str = "SELECT MIN(seq) FROM register";

#[tokio::test]
async fn old_entries_go_up_to_an_old_checkpoint_and_the_chain_stays_whole() -> Result<()> {
    let desk = Desk::with_days(&[900, 800, 10]).await?;
    for (days_ago, first) in [(950, 1), (850, 4), (730, 7), (730, 7)] {
        desk.prune(days_ago).await?;
        assert_eq!(
            (desk.number(FIRST).await?, desk.verdict().await?.as_str()),
            (first, "intact")
        );
    }
    Ok(())
}

#[tokio::test]
async fn retention_believes_no_plain_date() -> Result<()> {
    let desk = Desk::with_days(&[10, 5]).await?;
    desk.tamper("UPDATE checkpoints SET at = 0; UPDATE register SET at = 0")
        .await?;
    assert!(desk.prune(730).await.is_err());
    assert_eq!(desk.number(FIRST).await?, 1);
    Ok(())
}

#[tokio::test]
async fn a_checkpoint_from_a_wrong_clock_takes_no_young_entries_with_it() -> Result<()> {
    let desk = Desk::new().await?;
    Store::open(&PROGRAM, &desk.service.settings)
        .await?
        .record(Entry::without_details("young"))
        .await?;
    clock::shift_this_thread(-900 * DAY);
    desk.seal().await?;
    clock::shift_this_thread(0);
    desk.prune(730).await?;
    assert_eq!(
        (
            desk.number("SELECT COUNT(*) FROM checkpoints").await?,
            desk.number(FIRST).await?
        ),
        (1, 1)
    );
    Ok(())
}

#[tokio::test]
async fn retention_does_not_cover_for_what_was_done_to_old_entries() -> Result<()> {
    for tampering in [
        "DELETE FROM register WHERE seq = 2",
        "DELETE FROM register WHERE seq <= 3; DELETE FROM checkpoints WHERE seq < 3",
    ] {
        let desk = Desk::with_days(&[900, 800, 10]).await?;
        desk.tamper(tampering).await?;
        assert_has(desk.prune(730).await.unwrap_err(), "removed");
        assert_has(desk.verdict().await?, "removed");
    }
    Ok(())
}
