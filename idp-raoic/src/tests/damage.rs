// SPDX-License-Identifier: Apache-2.0
//! Tests that a damaged row is reported, and blocks nothing else.

use anyhow::Result;
use rao_mint::PASSPHRASE;
use rao_service::clock::DAY;

use super::harness::*;
use crate::db::evidence;
use crate::services::help_desk::TokenDefect;
use crate::services::identities::audit;
use crate::services::upgrade;

#[tokio::test]
async fn damaged_token_is_shown_and_can_be_sent_again() -> Result<()> {
    let idp = Idp::new().await?;
    let text = token(1, 0).seal();
    idp.upload(&text).await;
    idp.tamper("UPDATE tokens SET sealed = substr(sealed, 1, 200)")
        .await?;
    idp.tamper("UPDATE register SET entry = substr(entry, 1, 40)")
        .await?;
    let defect = idp.status(1).await?.token.unwrap().defect;
    assert_eq!(defect, Some(TokenDefect::Damaged));
    assert_eq!(response_code(&idp.redeem(1, PASSPHRASE).await), 100);
    assert_eq!(idp.upload(&text).await, 5);
    Ok(idp.redeem(1, PASSPHRASE).await.map(drop)?)
}

#[tokio::test]
async fn damaged_redemption_blocks_no_identity() -> Result<()> {
    let idp = Idp::new().await?;
    for number in [1, 2] {
        idp.upload_and_redeem(number, &token(number, 0).seal())
            .await?;
    }
    idp.tamper("UPDATE redemptions SET record = substr(record, 1, 200)")
        .await?;
    idp.redeem(1, PASSPHRASE).await?;
    idp.issue(1, None).await?;
    idp.import(2).await?;
    assert_eq!(idp.evidence(1).await?.len(), 1);
    assert!(idp.entries(1, "identity-issued").await?[0].details["excluded"].is_array());
    assert_eq!(idp.status(2).await?.token.unwrap().state.name(), "spent");
    Ok(())
}

#[tokio::test]
async fn damaged_evidence_is_counted_and_hides_no_other() -> Result<()> {
    let idp = Idp::new().await?;
    idp.enrol(1, &token(1, 60)).await?;
    idp.tamper("UPDATE evidence SET record = substr(record, 1, 200), phone = NULL")
        .await?;
    upgrade::finish(idp.store()).await?;
    idp.end(1).await?;
    idp.enrol(1, &token(1, 0)).await?;
    let found = audit::read_evidence(idp.store(), &person(1), None, &back_end()).await?;
    assert_eq!((found.items.len(), found.unreadable), (1, 1));
    Ok(())
}

#[tokio::test]
async fn retention_deletes_damaged_evidence_too() -> Result<()> {
    let idp = Idp::with_settings("evidence.retention_years = 1").await?;
    idp.enrol(1, &token(1, 0)).await?;
    idp.tamper("UPDATE evidence SET record = substr(record, 1, 200)")
        .await?;
    idp.enrol(2, &token(2, 0)).await?;
    for number in [1, 2] {
        idp.end(number).await?;
    }
    idp.advance_clock(400 * DAY).await?;
    assert!(evidence::page_after(idp.store(), "").await?.is_empty());
    Ok(())
}
