// SPDX-License-Identifier: Apache-2.0
//! Tests of which tokens an identity may be based on.

use anyhow::Result;
use rao_service::clock::DAY;
use rao_token::Outcome;

use super::harness::*;
use crate::db::redemptions;
use crate::services::identities::{Basis, IssueError};

#[tokio::test]
async fn withdrawn_token_is_never_the_basis_of_an_identity() -> Result<()> {
    let idp = Idp::new().await?;
    let thief = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.withdraw(1).await?;
    idp.issue(1, None).await?;
    assert!(idp.evidence(1).await?.is_empty());
    let result = idp.issue(1, Some(&thief)).await;
    assert!(matches!(result, Err(IssueError::IdentityExists)));
    let issued = idp.entries(1, "identity-issued").await?;
    assert_eq!(issued[0].details["excluded"][0]["redemptionId"], thief);
    let metrics = idp.provider.service.metrics_reply(true).into_body();
    let metrics = String::from_utf8(axum::body::to_bytes(metrics, 1 << 20).await?.into())?;
    assert!(metrics.contains(r#"rao_identities_total{result="token-excluded"} 1"#));
    Ok(())
}

#[tokio::test]
async fn only_a_true_repeat_is_confirmed_again() -> Result<()> {
    let idp = Idp::new().await?;
    let thief = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.issue(1, None).await?;
    let result = idp.issue(1, Some(&thief)).await;
    assert!(matches!(result, Err(IssueError::IdentityExists)));
    Ok(())
}

#[tokio::test]
async fn repeat_is_refused_after_a_report_of_theft() -> Result<()> {
    let idp = Idp::new().await?;
    let id = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.issue(1, Some(&id)).await?;
    idp.withdraw(1).await?;
    let result = idp.issue(1, Some(&id)).await;
    assert!(matches!(result, Err(IssueError::Withdrawn)));
    Ok(())
}

#[tokio::test]
async fn expired_crl_confirms_no_identity() -> Result<()> {
    let idp = Idp::new().await?;
    let id = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.publish_short_crl()?;
    idp.advance_clock(2 * DAY).await?;
    let result = idp.issue(1, Some(&id)).await;
    assert!(matches!(result, Err(IssueError::SealUnverifiable(_))));
    Ok(())
}

#[tokio::test]
async fn imported_identity_has_no_evidence() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.open(1).await?;
    idp.import(1).await?;
    assert!(idp.evidence(1).await?.is_empty());
    assert_eq!(idp.status(1).await?.token.unwrap().state.name(), "spent");
    Ok(())
}

#[tokio::test]
async fn import_deletes_the_redemption_of_a_withdrawn_token() -> Result<()> {
    let idp = Idp::new().await?;
    let id = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.withdraw(1).await?;
    idp.import(1).await?;
    assert!(redemptions::find_by_id(idp.store(), &id).await?.is_none());
    Ok(())
}

#[tokio::test]
async fn identity_by_another_route_has_no_evidence() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.set_crl_outage(true);
    idp.issue_on(1, Basis::Other).await?;
    assert!(idp.evidence(1).await?.is_empty());
    assert_eq!(idp.status(1).await?.token.unwrap().state.name(), "spent");
    Ok(())
}

#[tokio::test]
async fn no_token_gives_an_identity_without_a_current_crl() -> Result<()> {
    let idp = Idp::new().await?;
    let id = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.set_crl_outage(true);
    for named in [Some(id.as_str()), None] {
        assert!(matches!(
            idp.issue(1, named).await,
            Err(IssueError::SealUnverifiable(rejection)) if rejection.outcome == Outcome::GenericError
        ));
    }
    assert!(!idp.status(1).await?.has_identity);
    idp.set_crl_outage(false);
    Ok(idp.issue(1, Some(&id)).await?)
}

#[tokio::test]
async fn redemption_lasts_until_expiry_or_seven_days_after_opening() -> Result<()> {
    for (age, lifetime) in [(0, 30 * DAY), (29 * DAY, 7 * DAY)] {
        let idp = Idp::new().await?;
        let in_time = idp.upload_and_redeem(1, &token(1, age).seal()).await?;
        let late = idp.upload_and_redeem(2, &token(2, age).seal()).await?;
        idp.advance_clock(lifetime - 1).await?;
        idp.issue(1, Some(&in_time)).await?;
        idp.advance_clock(1).await?;
        let result = idp.issue(2, Some(&late)).await;
        assert!(matches!(result, Err(IssueError::RedemptionExpired)));
    }
    Ok(())
}

#[tokio::test]
async fn redemption_outlives_its_seal() -> Result<()> {
    let idp = Idp::new().await?;
    let token = token_sealed_by(&seal_valid_for((-9, 1))?, 1, 0);
    let id = idp.upload_and_redeem(1, &token.seal()).await?;
    idp.advance_clock(2 * DAY).await?;
    Ok(idp.issue(1, Some(&id)).await?)
}

#[tokio::test]
async fn sees_revocation_of_a_seal_that_is_newer_than_its_token() -> Result<()> {
    let idp = Idp::new().await?;
    let seal = seal_valid_for((-1, 365))?;
    let backdated = token_sealed_by(&seal, 1, 2 * DAY).seal();
    let id = idp.upload_and_redeem(1, &backdated).await?;
    idp.publish_crl(2, &[&seal])?;
    let result = idp.issue(1, Some(&id)).await;
    assert!(matches!(result, Err(IssueError::SealRevoked)));
    Ok(())
}

#[tokio::test]
async fn records_every_refusal_to_a_named_caller() -> Result<()> {
    let idp = Idp::new().await?;
    let expired = token(1, 31 * DAY).seal();
    for _ in 0..110 {
        assert_eq!(idp.upload(&expired).await, 7);
        assert_eq!(response_code(&idp.redeem(2, "any").await), 404);
    }
    assert!(
        idp.exchange(&rao_service::Secret::generate())
            .await?
            .is_none()
    );
    let entries = rao_service::register::readable_entries(idp.store(), 1..=1000).await?;
    let named = entries
        .iter()
        .filter(|entry| entry.details["caller"] == "onboarding");
    assert_eq!(named.count(), 221);
    Ok(())
}
