// SPDX-License-Identifier: Apache-2.0
//! Tests that a wrong clock destroys nothing, and that its effects end when it is put right.

use anyhow::Result;
use rao_mint::PASSPHRASE;
use rao_service::clock::{self, DAY, HOUR, MINUTE};
use rao_service::rate_limit::RateLimit;
use rao_service::register::{self, Event};
use rao_service::{ClockProblem, Secret};

use super::harness::*;
use crate::db::journeys;
use crate::domain::events::IdpEvent;

const YEAR: i64 = 365 * DAY;

#[tokio::test]
async fn clock_ahead_of_the_crls_deletes_no_token_and_no_evidence() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    idp.enrol(2, &token(2, 0)).await?;
    idp.end(2).await?;

    idp.advance_clock(30 * YEAR).await?;
    idp.advance_clock(-30 * YEAR).await?;

    assert_eq!(response_code(&idp.redeem(1, PASSPHRASE).await), 1);
    assert_eq!(idp.evidence(2).await?.len(), 1);
    Ok(())
}

#[tokio::test]
async fn clock_set_back_does_not_make_an_expired_token_valid() -> Result<()> {
    let idp = Idp::new().await?;
    let expired = token(1, 31 * DAY).seal();
    idp.advance_clock(-2 * DAY).await?;
    assert_eq!(idp.upload(&expired).await, 100);
    let error = idp.provider.service.check_ready().await.unwrap_err();
    assert!(
        error.to_string().starts_with("the clock is behind"),
        "{error}"
    );
    Ok(())
}

#[tokio::test]
async fn identity_ended_under_a_slow_clock_keeps_its_evidence() -> Result<()> {
    let idp = Idp::new().await?;
    idp.enrol(1, &token(1, 0)).await?;
    idp.advance_clock(-30 * YEAR).await?;
    idp.end(1).await?;
    idp.advance_clock(30 * YEAR).await?;
    assert_eq!(idp.evidence(1).await?.len(), 1);
    Ok(())
}

#[tokio::test]
async fn rate_limit_reached_under_a_fast_clock_ends_when_it_is_put_right() -> Result<()> {
    let (idp, limit) = (
        Idp::new().await?,
        RateLimit {
            name: "test",
            uses: 1,
            seconds: 15 * MINUTE,
        },
    );
    let admit = async || limit.admit(idp.store(), "somebody").await;
    idp.advance_clock(DAY).await?;
    assert_eq!([admit().await?, admit().await?], [true, false]);
    idp.advance_clock(-DAY).await?;
    assert_eq!([admit().await?, admit().await?], [true, false]);
    Ok(())
}

#[tokio::test]
async fn journey_started_under_a_fast_clock_ends_30_minutes_after_it_is_put_right() -> Result<()> {
    let (idp, browser) = (Idp::new().await?, Secret::generate());
    idp.upload(&token(1, 0).seal()).await;
    idp.advance_clock(DAY).await?;
    idp.open_as(&browser, 1, PASSPHRASE).await?;
    idp.advance_clock(-DAY).await?;
    assert!(journeys::find(idp.store(), &browser).await?.is_some());
    idp.advance_clock(30 * MINUTE).await?;
    assert!(journeys::find(idp.store(), &browser).await?.is_none());
    Ok(())
}

#[tokio::test]
async fn hand_over_code_made_under_a_fast_clock_ends_when_it_is_put_right() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    idp.advance_clock(DAY).await?;
    let code = idp.complete_journey(1).await?;
    idp.advance_clock(-DAY).await?;
    assert!(idp.exchange(&code).await?.is_none());
    Ok(())
}

#[tokio::test]
async fn period_includes_entries_on_both_sides_of_a_wrong_time() -> Result<()> {
    let idp = Idp::new().await?;
    let start = clock::now();
    for (number, step) in [(1, HOUR), (2, 2 * DAY), (3, -2 * DAY - MINUTE)] {
        idp.advance_clock(step).await?;
        idp.upload(&token(number, 0).seal()).await;
    }
    let seq = async |number| {
        anyhow::Ok(register::entries_about(idp.store(), &person(number)).await?[0].seq)
    };
    let numbers = register::numbers_in(idp.store(), start + 1..start + DAY).await?;
    assert_eq!(numbers, Some(seq(1).await?..=seq(3).await?));
    Ok(())
}

#[tokio::test]
async fn entry_from_a_fast_clock_is_reported_until_100_more_are_made() -> Result<()> {
    let idp = Idp::new().await?;
    let record = async || {
        idp.store()
            .record(IdpEvent::IdentityEnded((&back_end()).into()).entry())
            .await
    };
    idp.advance_clock(DAY).await?;
    record().await?;
    idp.advance_clock(-DAY).await?;
    for _ in 0..100 {
        let problem = idp.provider.service.clock_problem().await;
        assert_eq!(
            problem,
            Some(ClockProblem::RegisterAhead(clock::now() + DAY))
        );
        record().await?;
    }
    assert_eq!(idp.provider.service.clock_problem().await, None);
    Ok(())
}
