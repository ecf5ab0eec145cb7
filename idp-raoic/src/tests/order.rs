// SPDX-License-Identifier: Apache-2.0
//! Tests of which of a person's tokens is the live one.

use std::sync::{Arc, OnceLock};

use anyhow::Result;
use rao_mint::PASSPHRASE;
use rao_service::clock::{self, DAY};

use super::harness::*;
use crate::domain::token::TokenState;
use crate::services::help_desk::{TokenDefect, WithdrawalError};

#[tokio::test]
async fn older_token_never_replaces_newer_live_token() -> Result<()> {
    let idp = Idp::new().await?;
    let (seen, unseen, newer) = (
        token(1, 5 * DAY).seal(),
        token(1, 1 + DAY).seal(),
        token(1, DAY),
    );
    assert_eq!(
        [idp.upload(&seen).await, idp.upload(&newer.seal()).await],
        [1, 5]
    );
    assert_eq!([idp.upload(&seen).await, idp.upload(&unseen).await], [4, 4]);
    assert_eq!(
        idp.redeem(1, PASSPHRASE).await?.data.info.id,
        newer.claims["sub"]
    );
    Ok(())
}

#[tokio::test]
async fn rejects_older_content_under_same_sub() -> Result<()> {
    let idp = Idp::new().await?;
    let newer = token(1, 0);
    idp.upload(&newer.seal()).await;
    assert_eq!(
        idp.upload(&with_same_sub(&newer, token(1, DAY), "3479999999").seal())
            .await,
        4
    );
    Ok(())
}

#[tokio::test]
async fn older_token_stays_out_after_newer_is_dead() -> Result<()> {
    let idp = Idp::new().await?;
    let misaddressed = token(1, DAY).seal();
    idp.upload(&misaddressed).await;
    idp.upload(&token(1, 0).seal()).await;
    idp.kill_by_guessing(1).await;
    assert_eq!(idp.upload(&misaddressed).await, 4);
    assert_eq!(idp.upload(&token(1, 2 * DAY).seal()).await, 4);
    assert_eq!(response_code(&idp.redeem(1, PASSPHRASE).await), 6);
    Ok(())
}

#[tokio::test]
async fn dead_newer_token_stops_counting_when_its_seal_is_revoked() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token_sealed_by(&REVOCABLE_SEAL, 1, 0).seal())
        .await;
    idp.kill_by_guessing(1).await;
    idp.revoke()?;
    assert_eq!(idp.upload(&token(1, DAY).seal()).await, 1);
    Ok(())
}

#[tokio::test]
async fn order_is_not_judged_without_a_current_crl() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token_sealed_by(&REVOCABLE_SEAL, 1, 0).seal())
        .await;
    idp.revoke()?;
    idp.upload(&token(1, DAY).seal()).await;
    // This process no longer sees the revocation, like a replica that has read no CRL yet.
    idp.publish_short_crl()?;
    idp.advance_clock(2 * DAY).await?;
    assert_eq!(response_code(&idp.redeem(1, PASSPHRASE).await), 100);
    assert!(idp.status(1).await?.token.unwrap().state.is_live());
    Ok(())
}

#[tokio::test]
async fn stolen_key_cannot_hide_a_newer_token_by_overwriting_it() -> Result<()> {
    let idp = Idp::new().await?;
    let newer = token(1, 60);
    idp.upload(&newer.seal()).await;
    let forged = with_same_sub(&newer, token_sealed_by(&REVOCABLE_SEAL, 1, 0), "3479999999");
    assert_eq!(idp.upload(&forged.seal()).await, 5);
    idp.revoke()?;
    assert_eq!(idp.upload(&token(1, DAY).seal()).await, 4);
    assert_eq!(idp.upload(&newer.seal()).await, 5);
    Ok(())
}

#[tokio::test]
async fn newer_token_still_counts_after_its_seal_expires() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token_sealed_by(&seal_valid_for((-9, 1))?, 1, 0).seal())
        .await;
    idp.advance_clock(2 * DAY).await?;
    assert_eq!(idp.upload(&token(1, 5 * DAY).seal()).await, 4);
    Ok(())
}

/// Release 0.2.0 accepted an older token once the newer one was dead.
#[tokio::test]
async fn older_token_that_an_earlier_release_let_in_does_not_open() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, DAY).seal()).await;
    idp.tamper(
        "INSERT INTO tokens (id, person, state, answer, wrong_attempts, expires_at, review_at)
         SELECT person, person, 'dead', 5, 5, expires_at + 60, review_at FROM tokens",
    )
    .await?;
    assert_eq!(response_code(&idp.redeem(1, PASSPHRASE).await), 4);
    assert_eq!(idp.status(1).await?.token.unwrap().state.name(), "replaced");
    Ok(())
}

#[tokio::test]
async fn token_older_than_withdrawn_one_stays_out_whatever_follows() -> Result<()> {
    let idp = Idp::new().await?;
    let older = token(1, 5 * DAY).seal();
    idp.upload(&token(1, DAY).seal()).await;
    idp.withdraw(1).await?;
    assert_eq!(idp.upload(&token(1, 0).seal()).await, 1);
    idp.kill_by_guessing(1).await;
    assert_eq!(idp.upload(&older).await, 6);
    idp.issue(1, None).await?;
    idp.end(1).await?;
    assert_eq!(idp.upload(&older).await, 6);
    Ok(())
}

#[tokio::test]
async fn help_desk_blocks_tokens_that_have_not_arrived() -> Result<()> {
    let idp = Idp::new().await?;
    idp.withdraw_before(1, Some(clock::now())).await?;
    idp.withdraw_before(1, Some(clock::now() - DAY)).await?;
    idp.advance_clock(29 * DAY).await?;
    assert_eq!(idp.upload(&token(1, 29 * DAY + 1).seal()).await, 6);
    assert_eq!(idp.upload(&token(2, 29 * DAY + 1).seal()).await, 1);
    assert_eq!(idp.upload(&token(1, 29 * DAY).seal()).await, 1);
    idp.advance_clock(DAY).await?;
    assert_eq!(idp.status(1).await?.blocked_before, None);
    Ok(())
}

#[tokio::test]
async fn block_needs_a_past_time_in_seconds() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token(1, 0).seal()).await;
    for mistake in [clock::now() * 1000, clock::now() + DAY, 20_261_224, -1] {
        let result = idp.withdraw_before(1, Some(mistake)).await;
        assert!(matches!(result, Err(WithdrawalError::ImplausibleTime)));
    }
    assert!(idp.status(1).await?.token.unwrap().state.is_live());
    Ok(())
}

#[tokio::test]
async fn records_theft_even_without_a_token() -> Result<()> {
    let idp = Idp::new().await?;
    idp.withdraw(1).await?;
    let reports = idp.entries(1, "theft-reported").await?;
    assert_eq!(reports[0].details["tokensWithdrawn"], 0);
    Ok(())
}

#[tokio::test]
async fn status_shows_that_the_seal_has_expired() -> Result<()> {
    let idp = Idp::new().await?;
    idp.upload(&token_sealed_by(&seal_valid_for((-9, 1))?, 1, 0).seal())
        .await;
    assert_eq!(idp.status(1).await?.token.unwrap().defect, None);
    idp.advance_clock(2 * DAY).await?;
    let defect = idp.status(1).await?.token.unwrap().defect;
    assert_eq!(defect, Some(TokenDefect::SealInvalid));
    Ok(())
}

#[tokio::test]
async fn revoked_newer_token_does_not_block_older() -> Result<()> {
    let idp = Idp::new().await?;
    let genuine = token(1, DAY).seal();
    idp.upload(&token_sealed_by(&REVOCABLE_SEAL, 1, 0).seal())
        .await;
    assert_eq!(idp.upload(&genuine).await, 4);
    idp.revoke()?;
    assert_eq!(idp.upload(&genuine).await, 5);
    Ok(())
}

#[tokio::test]
async fn new_content_inherits_wrong_attempts() -> Result<()> {
    let idp = Idp::new().await?;
    let first = token(1, 60);
    idp.upload(&first.seal()).await;
    assert!(idp.redeem(1, "wrong").await.is_err());
    assert_eq!(
        idp.upload(&with_same_sub(&first, token(1, 0), "3479999999").seal())
            .await,
        5
    );
    assert_eq!(
        idp.status(1).await?.token.unwrap().state,
        TokenState::Live { attempts_left: 4 }
    );
    Ok(())
}

#[tokio::test]
async fn withdrawal_blocks_known_and_older_tokens_only() -> Result<()> {
    let idp = Idp::new().await?;
    let (replaced, live) = (token(1, DAY).seal(), token(1, 60).seal());
    assert_eq!(
        [idp.upload(&replaced).await, idp.upload(&live).await],
        [1, 5]
    );
    idp.withdraw(1).await?;
    assert_eq!(
        [
            response_code(&idp.redeem(1, PASSPHRASE).await),
            idp.upload(&live).await,
            idp.upload(&replaced).await
        ],
        [6; 3]
    );
    assert_eq!(idp.upload(&token(1, 2 * DAY).seal()).await, 6);
    assert_eq!(idp.upload(&token(1, 0).seal()).await, 1);
    Ok(())
}

#[tokio::test]
async fn status_identifies_erased_token() -> Result<()> {
    let idp = Idp::new().await?;
    let token = token(1, DAY);
    idp.upload(&token.seal()).await;
    idp.advance_clock(30 * DAY).await?;
    let status = idp.status(1).await?.token.unwrap();
    let label = status.label.unwrap();
    assert_eq!(
        (status.state.name(), label.office.as_str()),
        ("expired", "c_h501")
    );
    assert!(label.sub == token.claims["sub"] && status.issued_at == token.claims["iat"]);
    Ok(())
}

#[tokio::test]
async fn records_erasure_only_when_no_copy_remains() -> Result<()> {
    let idp = Idp::new().await?;
    for age in [3, 2, 1] {
        idp.upload(&token(1, age).seal()).await;
        if age != 3 {
            idp.redeem(1, PASSPHRASE).await?;
        }
    }
    let received = idp.entries(1, "token-received").await?;
    assert_eq!(
        Vec::from_iter(
            received
                .iter()
                .map(|entry| entry.details["previousTokenErased"] == true)
        ),
        [false, true, false]
    );
    for (days, erasures) in [(31, 0), (90, 2)] {
        idp.advance_clock(days * DAY).await?;
        assert_eq!(
            idp.entries(1, "token-erased").await?.len(),
            erasures,
            "the two that were opened"
        );
    }
    Ok(())
}

#[tokio::test]
async fn unpacks_upload_on_blocking_thread() -> Result<()> {
    struct Watched(Arc<OnceLock<std::thread::ThreadId>>);
    impl AsRef<[u8]> for Watched {
        fn as_ref(&self) -> &[u8] {
            self.0.get_or_init(|| std::thread::current().id());
            b"no token"
        }
    }
    let reader = Arc::new(OnceLock::new());
    assert!(
        Idp::new()
            .await?
            .receiver
            .receive_file(Watched(reader.clone()), back_end())
            .await
            .is_err()
    );
    assert_ne!(*reader.get().unwrap(), std::thread::current().id());
    Ok(())
}

#[tokio::test]
async fn exempts_load_balancer_on_raoic() -> Result<()> {
    let idp = Idp::with_settings("exempt.raoic = ['192.0.2.7', '10.0.0.0/8']").await?;
    let exempt = crate::api::raoic::listener(&idp.provider, &idp.receiver)?.proxies;
    assert_eq!(exempt, ["192.0.2.7/32".parse()?, "10.0.0.0/8".parse()?]);
    Ok(())
}
