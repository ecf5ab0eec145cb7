// SPDX-License-Identifier: Apache-2.0
//! Tests what is kept and recorded for each answer of the SMS gateway, and how long codes last.

use anyhow::{Context, Result};
use axum::http::StatusCode;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::store::Column;

use super::harness::*;
use crate::services::journey::phone::PhoneError;
use crate::services::journey::start;
use crate::services::redemption::OpenedJourney;

async fn opened_with_gateway_status(status: u16) -> Result<(Idp, OpenedJourney)> {
    let idp = Idp::new().await?;
    *idp.gateway_status.lock().unwrap() = StatusCode::from_u16(status)?;
    idp.upload(&token(1, 0).seal()).await;
    let visitor = idp.open(1).await?;
    Ok((idp, visitor))
}

async fn sms_entries(idp: &Idp) -> Result<[usize; 2]> {
    Ok([
        idp.entries(1, "sms-sent").await?.len(),
        idp.entries(1, "sms-unconfirmed").await?.len(),
    ])
}

#[tokio::test]
async fn unclear_answer_keeps_the_code_and_is_not_recorded_as_sent() -> Result<()> {
    for status in [500, 502, 504] {
        let (idp, mut visitor) = opened_with_gateway_status(status).await?;
        assert!(matches!(visitor.sms_error, Some(PhoneError::Unconfirmed)));
        assert_eq!(sms_entries(&idp).await?, [0, 1]);
        idp.type_sms(&mut visitor, &idp.last_sms().code).await?;
    }
    Ok(())
}

#[tokio::test]
async fn refused_message_leaves_no_code() -> Result<()> {
    for status in [302, 401, 429, 503] {
        let (idp, mut visitor) = opened_with_gateway_status(status).await?;
        assert!(matches!(visitor.sms_error, Some(PhoneError::NotSent)));
        assert_eq!(sms_entries(&idp).await?, [0, 0]);
        let typed = idp.type_sms(&mut visitor, &idp.last_sms().code).await;
        assert!(matches!(typed, Err(PhoneError::NoCode)));
    }
    Ok(())
}

#[tokio::test]
async fn new_journey_sends_a_message_unless_a_code_has_time_left() -> Result<()> {
    let (idp, _) = opened_with_gateway_status(200).await?;
    for (minutes, messages) in [(7, 1), (2, 2)] {
        idp.advance_clock(minutes * MINUTE).await?;
        idp.open(1).await?;
        assert_eq!(idp.messages.lock().unwrap().len(), messages);
    }
    Ok(())
}

#[tokio::test]
async fn new_journey_replaces_a_code_without_tries() -> Result<()> {
    let (idp, mut visitor) = opened_with_gateway_status(200).await?;
    let wrong = if idp.last_sms().code == "000000" {
        "111111"
    } else {
        "000000"
    };
    for _ in 0..5 {
        assert!(idp.type_sms(&mut visitor, wrong).await.is_err());
    }
    let mut again = idp.open(1).await?;
    Ok(idp.type_sms(&mut again, &idp.last_sms().code).await?)
}

#[tokio::test]
async fn expired_code_is_still_known_as_an_earlier_one() -> Result<()> {
    let (idp, mut visitor) = opened_with_gateway_status(200).await?;
    let first = idp.last_sms().code;
    idp.advance_clock(20 * MINUTE).await?;
    idp.resend(&visitor).await?;
    let typed = idp.type_sms(&mut visitor, &first).await;
    assert!(matches!(typed, Err(PhoneError::Earlier)) || first == idp.last_sms().code);
    Ok(())
}

#[tokio::test]
async fn resend_extends_the_journey() -> Result<()> {
    let (idp, visitor) = opened_with_gateway_status(200).await?;
    idp.advance_clock(29 * MINUTE).await?;
    idp.resend(&visitor).await?;
    for (minutes, is_alive) in [(29, true), (1, false)] {
        idp.advance_clock(minutes * MINUTE).await?;
        let journey = start::find(&idp.provider, &visitor.browser).await?;
        assert_eq!(journey.is_some(), is_alive);
    }
    Ok(())
}

#[tokio::test]
async fn code_of_an_earlier_release_works_unless_its_tries_were_used() -> Result<()> {
    for (tries, is_valid) in [(4_i64, true), (5, false)] {
        let (idp, mut visitor) = opened_with_gateway_status(200).await?;
        let content = visitor.journey.content.context("no content")?;
        let mut write = idp.store().write().await?;
        let digits = write.encrypt(Column("phone_codes", "code"), content, b"012345")?;
        write.defer(Sql::new("UPDATE phone_codes SET code = ?").bind(digits));
        let key = format!("{} 012345", hex::encode(content));
        let count = Sql::new("INSERT INTO rate_limits (id, uses, resets_at) VALUES (?, ?, ?)");
        let id = idp.store().blind_index("sms tries", key);
        write.defer(count.bind(id).bind(tries).bind(clock::now() + MINUTE));
        write.commit().await?;
        assert_eq!(idp.type_sms(&mut visitor, "012345").await.is_ok(), is_valid);
    }
    Ok(())
}
