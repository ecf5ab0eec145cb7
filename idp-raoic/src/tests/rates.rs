// SPDX-License-Identifier: Apache-2.0
//! Tests the counts and periods in `docs/limits.md`, each on both sides of its line.

use std::task::{Context as TaskContext, Poll, Waker};

use anyhow::{Context, Result};
use axum::http::StatusCode;
use rao_mint::{Mint, PASSPHRASE, PKI_FIXTURE};
use rao_service::Secret;
use rao_service::clock::{DAY, HOUR, MINUTE};
use rao_service::submissions::{Claim, Submission};

use super::harness::*;
use crate::domain::typed_code::TypedCode;
use crate::services::journey::phone::PhoneError;
use crate::services::journey::start::{self, JourneyError, Visit};
use crate::services::live_token::RedemptionError;
use crate::services::redemption::{OpenedJourney, redeem_for_citizen};

const WRONG: &str = "Wr2n#gGue55!";

/// Starts an IdP that has a token for each of the persons from 1 to `people`.
async fn idp_with_tokens(people: u32) -> Result<Idp> {
    let idp = Idp::new().await?;
    for number in 1..=people {
        idp.upload(&token(number, 0).seal()).await;
    }
    Ok(idp)
}

/// Types a passphrase on the pages, in a new browser at `address`.
async fn open_from(
    idp: &Idp,
    address: &str,
    number: u32,
    passphrase: &str,
) -> Result<OpenedJourney, JourneyError> {
    let browser = Secret::generate();
    start::begin_by_fiscal_code(&idp.provider, &visit(&browser), &person(number)).await?;
    let journey = start::find(&idp.provider, &browser)
        .await?
        .context("no journey")?;
    let visit = Visit {
        network: Some(address.to_owned()),
        ..visit(&browser)
    };
    redeem_for_citizen(
        &idp.phone,
        &visit,
        &journey,
        &TypedCode::new(passphrase, ""),
    )
    .await
}

fn is_limited<T>(result: &Result<T, JourneyError>) -> bool {
    matches!(result, Err(JourneyError::RateLimited))
}

fn messages_sent(idp: &Idp) -> usize {
    idp.messages.lock().unwrap().len()
}

#[tokio::test]
async fn queue_holds_256_tokens() -> Result<()> {
    let mint = Mint::new(&PKI_FIXTURE.office)?;
    let tokens: Vec<_> = (0..257).map(|number| mint.model_a(number).seal()).collect();
    let idp = Idp::new().await?;
    // This loop never yields, so no token leaves the queue before the last one arrives.
    let (mut waiting, mut codes) = (Vec::new(), Vec::new());
    for token in &tokens {
        let mut call = Box::pin(idp.post(token));
        match call
            .as_mut()
            .poll(&mut TaskContext::from_waker(Waker::noop()))
        {
            Poll::Pending => waiting.push(call),
            Poll::Ready(code) => codes.push(code?),
        }
    }
    assert_eq!((waiting.len(), codes), (256, vec![100]));
    for call in waiting {
        assert_eq!(call.await?, 1);
    }
    Ok(())
}

#[tokio::test]
async fn address_gets_300_protected_forms_a_minute() -> Result<()> {
    let idp = Idp::new().await?;
    let claim = async |address| {
        let form = Submission {
            session: Secret::generate(),
            digest: [0; 32],
        };
        form.claim(idp.store(), address).await
    };
    for _ in 0..300 {
        assert_eq!(claim("192.0.2.1").await?, Claim::First);
    }
    assert_eq!(claim("192.0.2.2").await?, Claim::First);
    for (seconds, expected) in [
        (0, Claim::Untracked),
        (59, Claim::Untracked),
        (1, Claim::First),
    ] {
        idp.advance_clock(seconds).await?;
        assert_eq!(claim("192.0.2.1").await?, expected);
    }
    Ok(())
}

#[tokio::test]
async fn pages_and_api_share_5_wrong_passphrases() -> Result<()> {
    let idp = idp_with_tokens(2).await?;
    for (number, through_api, is_alive) in [(1, 2, true), (2, 3, false)] {
        for _ in 0..2 {
            assert!(open_from(&idp, "192.0.2.1", number, WRONG).await.is_err());
        }
        for _ in 0..through_api {
            assert!(idp.redeem(number, WRONG).await.is_err());
        }
        assert_eq!(idp.open(number).await.is_ok(), is_alive);
        assert_eq!(idp.redeem(number, PASSPHRASE).await.is_ok(), is_alive);
    }
    Ok(())
}

#[tokio::test]
async fn address_gets_15_wrong_passphrases_an_hour() -> Result<()> {
    let idp = idp_with_tokens(4).await?;
    for index in 0..15 {
        assert!(matches!(
            open_from(&idp, "192.0.2.1", index % 4 + 1, WRONG).await,
            Err(JourneyError::Token(RedemptionError::WrongPassphrase { .. }))
        ));
    }
    open_from(&idp, "192.0.2.2", 1, PASSPHRASE).await?;
    for seconds in [0, HOUR - 1] {
        idp.advance_clock(seconds).await?;
        assert!(is_limited(
            &open_from(&idp, "192.0.2.1", 4, PASSPHRASE).await
        ));
    }
    idp.advance_clock(1).await?;
    open_from(&idp, "192.0.2.1", 4, PASSPHRASE).await?;
    Ok(())
}

#[tokio::test]
async fn token_gets_20_right_passphrases_an_hour() -> Result<()> {
    let idp = idp_with_tokens(2).await?;
    for _ in 0..20 {
        idp.open(1).await?;
    }
    idp.open(2).await?;
    for seconds in [0, HOUR - 1] {
        idp.advance_clock(seconds).await?;
        assert!(is_limited(&idp.open(1).await));
    }
    idp.advance_clock(1).await?;
    idp.open(1).await?;
    Ok(())
}

#[tokio::test]
async fn token_gets_3_messages_in_15_minutes() -> Result<()> {
    let idp = idp_with_tokens(1).await?;
    let visitor = idp.open(1).await?;
    for _ in 0..2 {
        idp.resend(&visitor).await?;
    }
    for seconds in [0, 15 * MINUTE - 1] {
        idp.advance_clock(seconds).await?;
        assert!(matches!(
            idp.resend(&visitor).await,
            Err(PhoneError::ShortTermLimit)
        ));
    }
    assert_eq!(messages_sent(&idp), 3);
    idp.advance_clock(1).await?;
    Ok(idp.resend(&visitor).await?)
}

#[tokio::test]
async fn token_gets_10_messages_a_day() -> Result<()> {
    let idp = idp_with_tokens(1).await?;
    let visitor = idp.open(1).await?;
    for _ in 0..9 {
        idp.advance_clock(10 * MINUTE).await?;
        idp.resend(&visitor).await?;
    }
    assert!(matches!(
        idp.resend(&visitor).await,
        Err(PhoneError::DailyLimit)
    ));
    idp.advance_clock(DAY - 90 * MINUTE - 1).await?;
    let visitor = idp.open(1).await?;
    assert!(matches!(visitor.sms_error, Some(PhoneError::DailyLimit)));
    assert_eq!(messages_sent(&idp), 10);
    idp.advance_clock(1).await?;
    Ok(idp.resend(&visitor).await?)
}

#[tokio::test]
async fn message_with_unknown_result_counts() -> Result<()> {
    let idp = idp_with_tokens(1).await?;
    *idp.gateway_status.lock().unwrap() = StatusCode::GATEWAY_TIMEOUT;
    let visitor = idp.open(1).await?;
    for _ in 0..2 {
        assert!(matches!(
            idp.resend(&visitor).await,
            Err(PhoneError::Unconfirmed)
        ));
    }
    assert!(matches!(
        idp.resend(&visitor).await,
        Err(PhoneError::ShortTermLimit)
    ));
    Ok(())
}

#[tokio::test]
async fn sms_code_gets_5_tries() -> Result<()> {
    let idp = idp_with_tokens(2).await?;
    for (number, wrong_tries, is_accepted) in [(1, 4, true), (2, 5, false)] {
        let mut visitor = idp.open(number).await?;
        let code = idp.last_sms().code;
        let wrong = if code == "000000" { "111111" } else { "000000" };
        for _ in 0..wrong_tries {
            let typed = idp.type_sms(&mut visitor, wrong).await;
            assert!(matches!(typed, Err(PhoneError::Wrong { .. })));
        }
        assert_eq!(idp.type_sms(&mut visitor, &code).await.is_ok(), is_accepted);
    }
    Ok(())
}

#[tokio::test]
async fn sms_code_lasts_10_minutes_from_its_last_message() -> Result<()> {
    let idp = idp_with_tokens(2).await?;
    for (number, seconds, is_accepted) in [(1, 599, true), (2, 600, false)] {
        let mut visitor = idp.open(number).await?;
        let code = idp.last_sms().code;
        idp.advance_clock(5 * MINUTE).await?;
        idp.resend(&visitor).await?;
        idp.advance_clock(seconds).await?;
        assert_eq!(idp.type_sms(&mut visitor, &code).await.is_ok(), is_accepted);
    }
    Ok(())
}
