//! Tests that SMS codes, journeys and hand-overs are tied to the token content that was opened.

use anyhow::Result;
use rao_mint::PASSPHRASE;
use rao_service::clock::{DAY, MINUTE};
use rao_web::Secret;

use super::idp::*;
use crate::journey::opening::{self, JourneyError};
use crate::journey::phone::{PhoneError, Sending};
use crate::redemption::Obstacle;

#[tokio::test]
async fn a_code_that_went_to_one_number_verifies_no_other() -> Result<()> {
    let idp = Idp::new().await?;
    let first = token(1, 60);
    idp.upload(&first.seal()).await;
    idp.open(1).await?;
    let earlier = idp.last_sms();
    idp.upload(&in_place_of(&first, token(1, 0), "3479999999").seal())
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
async fn a_late_first_message_works_while_it_is_valid() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let mut visitor = idp.open(1).await?;
    let first = idp.last_sms();
    idp.wait(5 * MINUTE).await?;
    idp.phone
        .send_code(&visitor.journey, Sending::Anew, words())
        .await?;
    assert_eq!(idp.messages.lock().unwrap().len(), 2);
    Ok(idp.type_sms(&mut visitor, &first.code).await?)
}

#[tokio::test]
async fn a_new_token_has_its_own_allowance_of_messages() -> Result<()> {
    let idp = Idp::new().await?;
    for age in [60, 0] {
        idp.upload(&token(1, age).seal()).await;
        let journey = idp.open(1).await?.journey;
        let send = async || idp.phone.send_code(&journey, Sending::Anew, words()).await;
        assert!(matches!(
            [send().await, send().await, send().await],
            [Ok(()), Ok(()), Err(PhoneError::TooManyLately)]
        ));
    }
    Ok(())
}

#[tokio::test]
async fn no_message_is_sent_for_a_token_that_was_withdrawn_since_it_was_opened() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let journey = idp.open(1).await?.journey;
    idp.withdraw(1).await?;
    assert!(matches!(
        idp.phone.send_code(&journey, Sending::Anew, words()).await,
        Err(PhoneError::Token(_))
    ));
    assert_eq!(idp.messages.lock().unwrap().len(), 1);
    Ok(())
}

#[tokio::test]
async fn a_guess_that_was_wrong_for_one_content_is_tried_on_the_next() -> Result<()> {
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
            .claim("encryptedData", claims.encrypted_data)
            .seal(),
    )
    .await;
    assert!(idp.open_as(&browser, 1, PASSPHRASE).await.is_err());
    idp.upload(&first.seal()).await;
    Ok(idp.open_as(&browser, 1, PASSPHRASE).await.map(drop)?)
}

#[tokio::test]
async fn a_hand_over_that_got_100_can_be_repeated_after_its_two_minutes() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    let code = idp.go_through(1).await?;
    idp.set_outage(true);
    assert_eq!(code_of(&idp.exchange(&code).await), 100);
    idp.wait(25 * MINUTE).await?;
    idp.set_outage(false);
    assert!(
        idp.exchange(&code)
            .await?
            .is_some_and(|handover| handover.is_phone_verified)
    );
    assert!(idp.exchange(&code).await?.is_none(), "and then works once");
    Ok(())
}

#[tokio::test]
async fn a_hand_over_of_replaced_content_is_refused_for_good_even_in_an_outage() -> Result<()> {
    let idp = Idp::new().await?;
    let first = token(1, 60);
    idp.upload(&first.seal()).await;
    let code = idp.go_through(1).await?;
    idp.upload(&in_place_of(&first, token(1, 0), "3479999999").seal())
        .await;
    idp.set_outage(true);
    assert_eq!(code_of(&idp.exchange(&code).await), 4);
    assert!(idp.exchange(&code).await?.is_none());
    Ok(())
}

#[tokio::test]
async fn data_opened_under_a_revoked_seal_is_not_handed_over_under_a_good_one() -> Result<()> {
    let idp = Idp::new().await?;
    let doomed = under(&DOOMED, 1, 0).seal();
    idp.upload(&doomed).await;
    let code = idp.go_through(1).await?;
    idp.revoke()?;
    let mut same_content = token(1, 0);
    same_content.claims = rao_mint::part(&doomed, 1);
    assert_eq!(
        [
            idp.upload(&same_content.seal()).await,
            code_of(&idp.exchange(&code).await)
        ],
        [1, 3]
    );
    Ok(())
}

#[tokio::test]
async fn to_a_fiscal_code_alone_a_holder_looks_like_somebody_who_never_came() -> Result<()> {
    let idp = Idp::new().await?;
    let is_unknown = async || {
        matches!(
            idp.open(1).await,
            Err(JourneyError::Token(Obstacle::NoToken))
        )
    };
    idp.upload(&token(1, DAY).seal()).await;
    let onlooker = Secret::generate();
    assert!(idp.open_as(&onlooker, 1, "wrong").await.is_err());
    idp.issue(1, None).await?;
    assert!(is_unknown().await);

    let begun_before = opening::find(&idp.provider, &onlooker).await?.unwrap();
    let next_page = opening::attempts_left(&idp.provider, &begun_before).await;
    assert!(matches!(
        next_page,
        Err(JourneyError::Token(Obstacle::NoToken))
    ));
    idp.end(1).await?;
    assert!(is_unknown().await, "nor does a former holder stand out");
    Ok(())
}
