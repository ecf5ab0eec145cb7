// SPDX-License-Identifier: Apache-2.0
//! Tests of how long evidence is kept, and of the contacts that it shows to be in use.

use anyhow::Result;
use rao_mint::{PASSPHRASE, TokenBuilder};
use rao_service::clock::DAY;

use super::harness::*;
use crate::db::evidence;
use crate::domain::contacts::SharedContact::{self, Email, Phone};
use crate::services::identities::audit::{self, IdentityFilter};
use crate::services::upgrade;

fn with_contacts(number: u32, mobile: &str, email: &str) -> TokenBuilder {
    token(number, 0)
        .with_data("person.mobilePhone.phoneNumber", mobile)
        .with_data("person.email", email)
}

async fn warnings(idp: &Idp, number: u32, token: &TokenBuilder) -> Result<Vec<SharedContact>> {
    idp.upload(&token.seal()).await;
    Ok(idp.redeem(number, PASSPHRASE).await?.shared_contacts)
}

#[tokio::test]
async fn evidence_lasts_twenty_years_from_the_end_of_its_identity() -> Result<()> {
    let idp = Idp::with_settings("register.retention_months = 24").await?;
    for number in [1, 2] {
        idp.enrol(number, &token(number, 0)).await?;
    }
    idp.advance_clock(1000 * DAY).await?;
    idp.end(1).await?;
    // Twenty years have 7304 or 7305 days.
    idp.advance_clock(7303 * DAY).await?;
    assert_eq!(idp.evidence(1).await?.len(), 1);
    idp.advance_clock(4 * DAY).await?;
    assert_eq!(
        [idp.evidence(1).await?.len(), idp.evidence(2).await?.len()],
        [0, 1]
    );
    Ok(())
}

#[tokio::test]
async fn warns_of_contacts_that_gave_another_person_an_identity() -> Result<()> {
    let idp = Idp::new().await?;
    idp.enrol(1, &with_contacts(1, "3471111111", "one@example.it"))
        .await?;
    for (number, mobile, email, expected) in [
        (2, "3472222222", "two@example.it", &[][..]),
        (3, "3471111111", "two@example.it", &[Phone]),
        (4, "3472222222", "One@Example.IT", &[Email]),
        (5, "3471111111", "one@example.it", &[Phone, Email]),
    ] {
        let token = with_contacts(number, mobile, email);
        assert_eq!(warnings(&idp, number, &token).await?, expected);
    }
    let handover = idp.exchange(&idp.complete_journey(3).await?).await?;
    assert_eq!(handover.unwrap().shared_contacts, [Phone]);
    Ok(())
}

#[tokio::test]
async fn ended_identity_frees_its_contacts() -> Result<()> {
    let idp = Idp::new().await?;
    idp.enrol(1, &with_contacts(1, "3471111111", "one@example.it"))
        .await?;
    idp.end(1).await?;
    let token = with_contacts(2, "3471111111", "one@example.it");
    assert_eq!(warnings(&idp, 2, &token).await?, []);
    Ok(())
}

#[tokio::test]
async fn upgrade_indexes_the_contacts_of_earlier_evidence() -> Result<()> {
    let idp = Idp::new().await?;
    idp.enrol(1, &with_contacts(1, "3471111111", "one@example.it"))
        .await?;
    idp.tamper("UPDATE evidence SET phone = NULL, email = NULL")
        .await?;
    upgrade::finish(idp.store()).await?;
    let token = with_contacts(2, "3471111111", "one@example.it");
    assert_eq!(warnings(&idp, 2, &token).await?, [Phone, Email]);
    Ok(())
}

/// Release 0.2.0 kept a token as evidence even if the back end had never received it.
#[tokio::test]
async fn token_that_was_never_handed_over_is_not_shown_as_a_basis() -> Result<()> {
    let idp = Idp::new().await?;
    idp.enrol(1, &with_contacts(1, "3471111111", "one@example.it"))
        .await?;
    let mut write = idp.store().write().await?;
    for stored in evidence::page_after(idp.store(), "").await? {
        let mut kept = stored.decrypt(idp.store())?;
        kept.redemption.given_in = None;
        evidence::update(&mut write, &stored.id, &kept)?;
    }
    write.commit().await?;

    let everything = IdentityFilter {
        seal: None,
        office: None,
    };
    let list = audit::list_identities(idp.store(), &everything, None, &back_end()).await?;
    assert!(!list.identities[0].is_primary_evidence);
    let token = with_contacts(2, "3471111111", "one@example.it");
    assert_eq!(warnings(&idp, 2, &token).await?, []);
    Ok(())
}
