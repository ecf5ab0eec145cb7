// SPDX-License-Identifier: Apache-2.0
//! Tests that a citizen can take the last step again, until the identity exists.

use anyhow::{Context, Result};
use rao_service::Secret;
use rao_service::clock::MINUTE;

use super::harness::*;
use crate::services::journey::handover;
use crate::services::journey::start::{self, JourneyError};
use crate::services::live_token::RedemptionError;

/// Returns an IdP, and the cookie of a browser that has reached the summary.
async fn at_the_summary() -> Result<(Idp, Secret)> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let mut visitor = idp.open(1).await?;
    idp.type_sms(&mut visitor, &idp.last_sms().code).await?;
    Ok((idp, visitor.browser))
}

async fn confirm(idp: &Idp, browser: &Secret) -> Result<Secret, JourneyError> {
    let journey = start::find(&idp.provider, browser).await?;
    handover::issue_code(
        &idp.provider,
        browser,
        &journey.context("no journey")?,
        None,
    )
    .await
}

async fn redemption_id(idp: &Idp, code: &Secret) -> Result<String> {
    Ok(idp
        .exchange(code)
        .await?
        .context("unknown code")?
        .redemption_id)
}

#[tokio::test]
async fn handover_can_be_repeated_until_the_identity_exists() -> Result<()> {
    let (idp, browser) = at_the_summary().await?;
    let first = redemption_id(&idp, &confirm(&idp, &browser).await?).await?;
    let second = redemption_id(&idp, &confirm(&idp, &browser).await?).await?;
    assert_eq!(first, second);
    let unused = confirm(&idp, &browser).await?;
    idp.issue(1, Some(&first)).await?;
    assert_eq!(response_code(&idp.exchange(&unused).await), 2);
    assert!(matches!(
        confirm(&idp, &browser).await,
        Err(JourneyError::Token(RedemptionError::Refused(rejection))) if rejection.outcome.code() == 2
    ));
    Ok(())
}

#[tokio::test]
async fn each_of_two_quick_codes_works_once() -> Result<()> {
    let (idp, browser) = at_the_summary().await?;
    for code in [
        confirm(&idp, &browser).await?,
        confirm(&idp, &browser).await?,
    ] {
        assert!(idp.exchange(&code).await?.is_some());
        assert!(idp.exchange(&code).await?.is_none());
    }
    Ok(())
}

#[tokio::test]
async fn another_journey_in_the_browser_does_not_change_a_code() -> Result<()> {
    let (idp, browser) = at_the_summary().await?;
    let code = confirm(&idp, &browser).await?;
    idp.upload(&token(2, 0).seal()).await;
    start::begin_by_fiscal_code(&idp.provider, &visit(&browser), &person(2)).await?;
    let data = idp.exchange(&code).await?.context("unknown code")?.data;
    assert!(data.person().fiscal_number.ends_with(person(1).as_str()));
    Ok(())
}

#[tokio::test]
async fn a_token_gets_twenty_codes_an_hour() -> Result<()> {
    let (idp, browser) = at_the_summary().await?;
    for _ in 0..20 {
        confirm(&idp, &browser).await?;
    }
    assert!(matches!(
        confirm(&idp, &browser).await,
        Err(JourneyError::RateLimited)
    ));
    idp.advance_clock(60 * MINUTE - 1).await?;
    let refusal = idp.complete_journey(1).await.err().context("a code")?;
    assert!(matches!(refusal.downcast()?, JourneyError::RateLimited));
    idp.advance_clock(1).await?;
    idp.complete_journey(1).await?;
    Ok(())
}

#[tokio::test]
async fn journey_ends_thirty_minutes_after_its_first_code() -> Result<()> {
    let (idp, browser) = at_the_summary().await?;
    for minutes in [29, 1] {
        confirm(&idp, &browser).await?;
        idp.advance_clock(minutes * MINUTE).await?;
    }
    assert!(start::find(&idp.provider, &browser).await?.is_none());
    Ok(())
}
