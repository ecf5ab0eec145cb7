// SPDX-License-Identifier: Apache-2.0
//! Tests that a citizen's ordinary mistakes use none of a token's attempts.

use anyhow::{Context, Result};
use rao_mint::PASSPHRASE;
use rao_service::Secret;

use super::harness::*;
use crate::domain::typed_code::TypedCode;
use crate::services::journey::active_redemption::REPLACED_REASON;
use crate::services::journey::start::{self, JourneyError};
use crate::services::live_token::RedemptionError;
use crate::services::redemption::redeem_for_citizen;

/// Returns the attempts that a new visitor is told about.
async fn attempts_left(idp: &Idp) -> Result<i64> {
    let browser = Secret::generate();
    start::begin_by_fiscal_code(&idp.provider, &visit(&browser), &person(1)).await?;
    let journey = start::find(&idp.provider, &browser).await?;
    let token = start::awaited_token(&idp.provider, &journey.context("no journey")?).await?;
    Ok(token.attempts_left)
}

fn swapped(passphrase: &str) -> String {
    [&passphrase[6..], &passphrase[..6]].concat()
}

#[tokio::test]
async fn swapped_halves_open_the_token_on_the_pages() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let visitor = idp
        .open_as(&Secret::generate(), 1, &swapped(PASSPHRASE))
        .await?;
    assert!(visitor.journey.opening.is_some());
    assert_eq!(attempts_left(&idp).await?, 5);
    Ok(())
}

#[tokio::test]
async fn the_api_does_not_swap_halves() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    assert_eq!(
        response_code(&idp.redeem(1, &swapped(PASSPHRASE)).await),
        422
    );
    Ok(())
}

#[tokio::test]
async fn a_wrong_passphrase_in_both_orders_costs_one_attempt() -> Result<()> {
    let (idp, browser, wrong) = (Idp::new().await?, Secret::generate(), "Wr2n#gGue55!");
    idp.upload(&token(1, 0).seal()).await;
    for typed in [wrong, &swapped(wrong)] {
        assert!(idp.open_as(&browser, 1, typed).await.is_err());
    }
    assert_eq!(attempts_left(&idp).await?, 4);
    Ok(())
}

#[tokio::test]
async fn a_passphrase_is_not_tried_on_a_token_that_arrived_after_the_page() -> Result<()> {
    let (idp, browser) = (Idp::new().await?, Secret::generate());
    idp.upload(&token(1, 60).seal()).await;
    start::begin_by_fiscal_code(&idp.provider, &visit(&browser), &person(1)).await?;
    let journey = start::find(&idp.provider, &browser)
        .await?
        .context("no journey")?;
    idp.upload(&token(1, 0).seal()).await;
    let typed = TypedCode::new("Wr2n#g", "Gue55!");
    let result = redeem_for_citizen(&idp.phone, &visit(&browser), &journey, &typed).await;
    assert!(matches!(
        result,
        Err(JourneyError::Token(RedemptionError::Refused(rejection))) if rejection.reason == REPLACED_REASON
    ));
    assert_eq!(attempts_left(&idp).await?, 5);
    Ok(())
}
