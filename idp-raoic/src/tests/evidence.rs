// SPDX-License-Identifier: Apache-2.0
//! Tests of the evidence that an identity is based on.

use anyhow::Result;
use rao_mint::PKI_FIXTURE;
use rao_service::clock::DAY;
use rao_service::database::Sql;
use serde_json::json;

use super::harness::*;
use crate::db::tokens;
use crate::services::identities::IssueError;
use crate::services::identities::audit::{self, IdentityFilter};

#[tokio::test]
async fn evidence_is_the_opened_token_with_data() -> Result<()> {
    let idp = Idp::new().await?;
    let opened = token(1, 60);
    let text = opened.seal();
    idp.upload_and_redeem(1, &text).await?;
    idp.upload(&with_same_sub(&opened, token(1, 0), "3479999999").seal())
        .await;
    idp.issue(1, None).await?;
    let evidence = idp.evidence(1).await?;
    assert_eq!(
        (
            evidence.len(),
            &evidence[0].evidence.redemption.token,
            json!(evidence[0].data()?)
        ),
        (1, &text, opened.data)
    );
    assert_eq!(
        idp.entries(1, "identity-issued").await?[0].details["tokens"],
        json!([text])
    );
    Ok(())
}

#[tokio::test]
async fn redemption_id_selects_the_evidence() -> Result<()> {
    let idp = Idp::new().await?;
    let first = token(1, 60).seal();
    let id = idp.upload_and_redeem(1, &first).await?;
    idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.issue(1, Some(&id)).await?;
    assert_eq!(
        Vec::from_iter(
            idp.evidence(1)
                .await?
                .into_iter()
                .map(|each| each.evidence.redemption.token)
        ),
        [first]
    );
    Ok(())
}

#[tokio::test]
async fn last_token_given_to_back_end_ranks_first() -> Result<()> {
    let idp = Idp::new().await?;
    let texts = [30, 60].map(|age| token(1, age).seal());
    idp.upload_and_redeem(1, &texts[1]).await?;
    idp.upload_and_redeem(1, &texts[0]).await?;
    // This one is opened on the pages, and never handed over.
    idp.upload(&token(1, 0).seal()).await;
    idp.open(1).await?;
    idp.issue(1, None).await?;
    assert_eq!(
        Vec::from_iter(
            idp.evidence(1)
                .await?
                .into_iter()
                .map(|each| each.evidence.redemption.token)
        ),
        texts
    );
    Ok(())
}

#[tokio::test]
async fn rejects_second_onboarding_but_allows_retry() -> Result<()> {
    let idp = Idp::new().await?;
    let text = token(1, 0).seal();
    let (first, second) = (
        idp.upload_and_redeem(1, &text).await?,
        idp.upload_and_redeem(1, &text).await?,
    );
    idp.issue(1, Some(&first)).await?;
    idp.issue(1, Some(&first)).await?;
    assert!(matches!(
        idp.issue(1, Some(&second)).await,
        Err(IssueError::IdentityExists)
    ));
    assert_eq!(
        [
            idp.entries(1, "identity-issued").await?.len(),
            idp.entries(1, "identity-refused").await?.len()
        ],
        [1, 1]
    );
    Ok(())
}

#[tokio::test]
async fn redemption_id_works_once_for_its_person() -> Result<()> {
    let idp = Idp::new().await?;
    let id = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    assert!(matches!(
        idp.issue(2, Some(&id)).await,
        Err(IssueError::UnknownRedemption)
    ));
    assert!(!idp.status(2).await?.has_identity);
    idp.issue(1, Some(&id)).await?;
    idp.end(1).await?;
    assert!(matches!(
        idp.issue(1, Some(&id)).await,
        Err(IssueError::UnknownRedemption)
    ));
    Ok(())
}

#[tokio::test]
async fn rejects_identity_on_withdrawn_token() -> Result<()> {
    let idp = Idp::new().await?;
    let id = idp.upload_and_redeem(1, &token(1, 0).seal()).await?;
    idp.withdraw(1).await?;
    assert!(matches!(
        idp.issue(1, Some(&id)).await,
        Err(IssueError::Withdrawn)
    ));
    Ok(())
}

#[tokio::test]
async fn records_evidence_read_that_finds_nothing() -> Result<()> {
    let idp = Idp::new().await?;
    assert!(idp.evidence(1).await?.is_empty());
    let readings = idp.entries(1, "evidence-read").await?;
    assert_eq!(
        readings[0].details,
        json!({ "via": "api", "caller": "onboarding", "found": false })
    );
    Ok(())
}

#[tokio::test]
async fn retention_ignores_altered_ended_at_column() -> Result<()> {
    let idp = Idp::with_settings("evidence.retention_years = 2").await?;
    for number in [1, 2, 3] {
        idp.upload_and_redeem(number, &token(number, 0).seal())
            .await?;
        idp.issue(number, None).await?;
    }
    idp.end(2).await?;
    idp.advance_clock(700 * DAY).await?;
    idp.end(3).await?;
    idp.store()
        .database()
        .fetch_all(Sql::new("UPDATE evidence SET ended_at = 0"))
        .await?;
    idp.advance_clock(100 * DAY).await?;
    assert_eq!(
        [
            idp.evidence(1).await?.len(),
            idp.evidence(2).await?.len(),
            idp.evidence(3).await?.len()
        ],
        [1, 0, 1]
    );
    Ok(())
}

#[tokio::test]
async fn lists_active_identities_by_seal_or_office() -> Result<()> {
    let idp = Idp::new().await?;
    for (number, seal) in [
        (1, &*REVOCABLE_SEAL),
        (2, &PKI_FIXTURE.office),
        (3, &*REVOCABLE_SEAL),
    ] {
        idp.upload_and_redeem(number, &token_sealed_by(seal, number, 0).seal())
            .await?;
        idp.issue(number, None).await?;
    }
    idp.end(3).await?;
    let found = async |seal: Option<String>, office: Option<&str>| {
        let listing = audit::list_identities(
            idp.store(),
            &IdentityFilter {
                seal,
                office: office.map(str::to_owned),
            },
            None,
            &back_end(),
        )
        .await?;
        anyhow::Ok([1, 2, 3].map(|number| {
            listing
                .identities
                .iter()
                .any(|each| each.person == person(number))
        }))
    };
    assert_eq!(
        found(Some(REVOCABLE_SEAL.parsed()?.serial().to_lowercase()), None).await?,
        [true, false, false]
    );
    assert_eq!(
        found(Some(REVOCABLE_SEAL.parsed()?.fingerprint()), None).await?,
        [true, false, false]
    );
    assert_eq!(
        [
            found(None, Some("C_H501")).await?,
            found(None, Some("c_f205")).await?
        ],
        [[true, true, false], [false; 3]]
    );
    Ok(())
}

#[tokio::test]
async fn import_visits_only_holders_with_unspent_tokens() -> Result<()> {
    let idp = Idp::new().await?;
    for number in [1, 2, 3] {
        idp.upload_and_redeem(number, &token(number, 0).seal())
            .await?;
    }
    idp.issue(1, None).await?;
    let newcomer = idp.store().person(&person(2));
    idp.store()
        .database()
        .fetch_all(Sql::new("INSERT INTO identities VALUES (?)").bind(newcomer))
        .await?;
    assert_eq!(
        tokens::unspent_holders_after(idp.store(), Default::default()).await?,
        [newcomer]
    );

    idp.import(2).await?;
    assert!(
        tokens::unspent_holders_after(idp.store(), Default::default())
            .await?
            .is_empty()
    );
    Ok(())
}
