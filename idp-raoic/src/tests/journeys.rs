// SPDX-License-Identifier: Apache-2.0
//! Tests that SMS codes, journeys and hand-overs are tied to the token content that was opened.

use anyhow::Result;
use rao_mint::PASSPHRASE;
use rao_service::Secret;
use rao_service::clock::{DAY, MINUTE};

use super::harness::*;
use crate::services::journey::phone::PhoneError;
use crate::services::journey::start::{self, JourneyError};
use crate::services::live_token::RedemptionError;

#[tokio::test]
async fn sms_code_verifies_only_its_own_number() -> Result<()> {
    let idp = Idp::new().await?;
    let first = token(1, 60);
    idp.upload(&first.seal()).await;
    idp.open(1).await?;
    let earlier = idp.last_sms();
    idp.upload(&with_same_sub(&first, token(1, 0), "3479999999").seal())
        .await;
    let mut visitor = idp.open(1).await?;
    assert_eq!(idp.last_sms().to, "+393479999999");
    assert!(
        earlier.code == idp.last_sms().code
            || idp.type_sms(&mut visitor, &earlier.code).await.is_err()
    );
    Ok(idp.type_sms(&mut visitor, &idp.last_sms().code).await?)
}

#[tokio::test]
async fn first_sms_code_works_after_resend() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let mut visitor = idp.open(1).await?;
    let first = idp.last_sms();
    idp.advance_clock(5 * MINUTE).await?;
    idp.resend(&visitor).await?;
    assert_eq!(idp.messages.lock().unwrap().len(), 2);
    Ok(idp.type_sms(&mut visitor, &first.code).await?)
}

#[tokio::test]
async fn new_token_has_its_own_sms_limit() -> Result<()> {
    let idp = Idp::new().await?;
    for age in [60, 0] {
        idp.upload(&token(1, age).seal()).await;
        let visitor = idp.open(1).await?;
        let send = async || idp.resend(&visitor).await;
        assert!(matches!(
            [send().await, send().await, send().await],
            [Ok(()), Ok(()), Err(PhoneError::ShortTermLimit)]
        ));
    }
    Ok(())
}

#[tokio::test]
async fn sends_no_sms_for_withdrawn_token() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let visitor = idp.open(1).await?;
    idp.withdraw(1).await?;
    assert!(matches!(
        idp.resend(&visitor).await,
        Err(PhoneError::Token(_))
    ));
    assert_eq!(idp.messages.lock().unwrap().len(), 1);
    Ok(())
}

#[tokio::test]
async fn repeated_guess_is_tried_on_new_content() -> Result<()> {
    let idp = Idp::new().await?;
    let (browser, first) = (Secret::generate(), token(1, 60));
    let other_passphrase = rao_token::Passphrase::generate();
    let claims = rao_token::Claims::new(
        &serde_json::from_value(first.data.clone())?,
        &other_passphrase,
        None,
    )?;
    idp.upload(
        &first
            .clone()
            .with_claim("encryptedData", claims.encrypted_data)
            .seal(),
    )
    .await;
    assert!(idp.open_as(&browser, 1, PASSPHRASE).await.is_err());
    idp.upload(&first.seal()).await;
    Ok(idp.open_as(&browser, 1, PASSPHRASE).await.map(drop)?)
}

#[tokio::test]
async fn handover_can_be_retried_after_code_100() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let code = idp.complete_journey(1).await?;
    idp.set_crl_outage(true);
    assert_eq!(response_code(&idp.exchange(&code).await), 100);
    idp.advance_clock(25 * MINUTE).await?;
    idp.set_crl_outage(false);
    assert!(
        idp.exchange(&code)
            .await?
            .is_some_and(|handover| handover.is_phone_verified)
    );
    assert!(idp.exchange(&code).await?.is_none(), "and then works once");
    Ok(())
}

#[tokio::test]
async fn rejects_handover_of_replaced_content_during_outage() -> Result<()> {
    let idp = Idp::new().await?;
    let first = token(1, 60);
    idp.upload(&first.seal()).await;
    let code = idp.complete_journey(1).await?;
    idp.upload(&with_same_sub(&first, token(1, 0), "3479999999").seal())
        .await;
    idp.set_crl_outage(true);
    assert_eq!(response_code(&idp.exchange(&code).await), 4);
    assert!(idp.exchange(&code).await?.is_none());
    Ok(())
}

#[tokio::test]
async fn rejects_handover_opened_under_revoked_seal() -> Result<()> {
    let idp = Idp::new().await?;
    let doomed = token_sealed_by(&REVOCABLE_SEAL, 1, 0).seal();
    idp.upload(&doomed).await;
    let code = idp.complete_journey(1).await?;
    idp.revoke()?;
    let mut same_content = token(1, 0);
    same_content.claims = rao_mint::jws_part(&doomed, 1);
    assert_eq!(
        [
            idp.upload(&same_content.seal()).await,
            response_code(&idp.exchange(&code).await)
        ],
        [1, 3]
    );
    Ok(())
}

#[tokio::test]
async fn fiscal_code_lookup_does_not_reveal_holders() -> Result<()> {
    let idp = Idp::new().await?;
    let is_unknown = async || {
        matches!(
            idp.open(1).await,
            Err(JourneyError::Token(RedemptionError::NoToken))
        )
    };
    idp.upload(&token(1, DAY).seal()).await;
    let onlooker = Secret::generate();
    assert!(idp.open_as(&onlooker, 1, "wrong").await.is_err());
    idp.issue(1, None).await?;
    assert!(is_unknown().await);

    let begun_before = start::find(&idp.provider, &onlooker).await?.unwrap();
    let next_page = start::awaited_token(&idp.provider, &begun_before).await;
    assert!(matches!(
        next_page,
        Err(JourneyError::Token(RedemptionError::NoToken))
    ));
    idp.end(1).await?;
    assert!(is_unknown().await, "nor does a former holder stand out");
    Ok(())
}
