// SPDX-License-Identifier: Apache-2.0
//! Tests that a suspended office's tokens are refused at every step, and only while it is listed.

use anyhow::Result;
use rao_mint::PASSPHRASE;

use super::harness::*;
use crate::services::help_desk::TokenDefect;
use crate::services::identities::{Basis, IssueError};

fn suspend(idp: &Idp, codes: &[&str]) {
    let codes = Vec::from_iter(codes.iter().map(|&code| code.to_owned()));
    idp.provider
        .set_suspended_offices(&codes.try_into().unwrap());
}

#[tokio::test]
async fn token_is_refused_on_arrival_however_the_code_is_written() -> Result<()> {
    let idp = Idp::new().await?;
    for code in ["c_h501", "C_H501", " PA:IT-c_h501"] {
        suspend(&idp, &["c_f205", code]);
        assert_eq!(idp.upload(&token(1, 0).seal()).await, 3, "{code}");
    }
    assert_eq!(idp.entries(1, "token-refused").await?.len(), 3);
    suspend(&idp, &["c_f205"]);
    assert_eq!(idp.upload(&token(1, 0).seal()).await, 1);
    Ok(())
}

#[tokio::test]
async fn stored_token_waits_and_loses_no_attempt() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    suspend(&idp, &["c_h501"]);
    for passphrase in ["wrong"; 5].into_iter().chain([PASSPHRASE]) {
        assert_eq!(response_code(&idp.redeem(1, passphrase).await), 3);
    }
    assert_eq!(
        idp.status(1).await?.token.unwrap().defect,
        Some(TokenDefect::OfficeSuspended)
    );
    suspend(&idp, &[]);
    assert_eq!(response_code(&idp.redeem(1, PASSPHRASE).await), 1);
    Ok(())
}

#[tokio::test]
async fn opened_token_gives_no_hand_over() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let code = idp.complete_journey(1).await?;
    suspend(&idp, &["c_h501"]);
    assert_eq!(response_code(&idp.exchange(&code).await), 3);
    Ok(())
}

#[tokio::test]
async fn opened_token_gives_no_identity() -> Result<()> {
    let idp = Idp::new().await?;
    let id = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    let is_refused = async |basis| matches!(idp.issue_on(1, basis).await, Err(IssueError::SealUnverifiable(rejection)) if rejection.outcome.code() == 3);
    suspend(&idp, &["c_h501"]);
    assert!(is_refused(Basis::Redemption(&id)).await && is_refused(Basis::Unstated).await);
    suspend(&idp, &[]);
    idp.issue_on(1, Basis::Redemption(&id)).await?;
    suspend(&idp, &["c_h501"]);
    assert!(
        is_refused(Basis::Redemption(&id)).await,
        "a repeated call is refused too"
    );
    Ok(())
}
