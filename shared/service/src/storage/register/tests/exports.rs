// SPDX-License-Identifier: Apache-2.0
//! Tests the writing and verification of register exports.

use rao_token::sha256;
use serde_json::json;

use super::super::{VerificationReport, export_check};
use rao_mint::RevokedEntry;

use super::*;

fn of_person(number: u32) -> Selection {
    Selection {
        fiscal_number: Some(person(number)),
        ..Selection::default()
    }
}

/// Builds an export of one invented entry. `checkpoint_by` seals its checkpoint, and `sealed_by`
/// seals the file.
fn build_export(checkpoint_by: &Credential, sealed_by: &Credential) -> Result<String> {
    let sealed = |by: &Credential, register: &str, hash: [u8; 32]| {
        let statement = json!({
            "register": register,
            "seq": 1,
            "hash": hex::encode(hash),
            "iat": clock::now() - 9 * DAY,
        });
        anyhow::Ok(by.seal()?.sign_jwt(statement.to_string().as_bytes())?)
    };
    let entry = json!({ "seq": 1, "at": 0, "kind": "identity-issued", "details": {} }).to_string();
    let checkpoint = sealed(
        checkpoint_by,
        "idp-raoic",
        crate::storage::store::chain::next_hash(&[0; 32], &sha256(entry.as_bytes())),
    )?;
    let lines = [
        json!({ "selection": {} }),
        json!({ "after": { "seq": 0, "hash": "00".repeat(32) } }),
        json!({ "entry": entry }),
        json!({ "checkpoint": checkpoint }),
    ];
    let body: String = lines.iter().map(|line| format!("{line}\n")).collect();
    Ok(format!(
        "{body}{}",
        json!({ "seal": sealed(sealed_by, "export", sha256(body.as_bytes()))? })
    ))
}

fn check(fixture: &Fixture, export: &str, holders: &[&str]) -> VerificationReport {
    export_check::verify(
        export.as_bytes(),
        fixture.trust(),
        &holders
            .iter()
            .map(|&each| each.to_owned())
            .collect::<Vec<_>>(),
    )
}

#[tokio::test]
async fn export_fails_if_person_index_was_cleared() -> Result<()> {
    let fixture = Fixture::with_days(&[3, 2, 1]).await?;
    assert_eq!(
        exported_numbers(&fixture.export(of_person(0), 9).await?),
        [1, 4, 7]
    );
    fixture
        .tamper("UPDATE register SET person = NULL WHERE seq = 4")
        .await?;
    assert_contains(
        fixture.export(of_person(0), 9).await.unwrap_err(),
        "entry 4 was altered",
    );
    Ok(())
}

#[tokio::test]
async fn export_fails_if_entries_were_redated() -> Result<()> {
    let fixture = Fixture::with_days(&[30, 20, 10]).await?;
    fixture
        .tamper("UPDATE register SET at = 0 WHERE seq IN (4, 5, 6)")
        .await?;
    assert_contains(
        fixture.export(period(25, 15), 9).await.unwrap_err(),
        "entry 4 was altered",
    );
    Ok(())
}

#[tokio::test]
async fn export_accepts_pruning_but_not_other_deletion() -> Result<()> {
    let fixture = Fixture::with_days(&[900, 800, 10]).await?;
    fixture.prune(850).await?;
    assert_eq!(
        exported_numbers(&fixture.export(of_person(0), 9).await?),
        [4, 7]
    );
    fixture
        .tamper("DELETE FROM register WHERE seq <= 6; DELETE FROM checkpoints WHERE seq < 6")
        .await?;
    assert_contains(
        fixture.export(period(850, 750), 9).await.unwrap_err(),
        "not by retention",
    );
    Ok(())
}

#[tokio::test]
async fn export_skips_entries_outside_its_period() -> Result<()> {
    let fixture =
        Fixture::with_days(&(1..=60).rev().map(|days| days * 2).collect::<Vec<_>>()).await?;
    // Corrupt the rows outside the period, so that the export fails if it reads more than their
    // time.
    fixture
        .tamper("UPDATE register SET hash = x'00' WHERE seq NOT BETWEEN 91 AND 96")
        .await?;
    assert_eq!(
        exported_numbers(&fixture.export(period(61, 57), 180).await?),
        [91, 92, 93, 94, 95, 96]
    );
    Ok(())
}

#[tokio::test]
async fn export_includes_entries_from_wrong_clock() -> Result<()> {
    let fixture = Fixture::with_days(&[30, 20, 10, 40, 5]).await?;
    assert_eq!(
        exported_numbers(&fixture.export(period(45, 25), 15).await?),
        [1, 2, 3, 10, 11, 12]
    );
    Ok(())
}

#[tokio::test]
async fn export_seal_needs_expected_role_and_holder() -> Result<()> {
    let fixture = Fixture::new().await?;
    let other = PKI_FIXTURE.pki.idp_ca.issue(&Profile::provider("2"))?;
    let problem = |checkpoint_by, sealed_by, holders: &[&str]| {
        anyhow::Ok(
            check(&fixture, &build_export(checkpoint_by, sealed_by)?, holders)
                .problem
                .unwrap_or("intact".to_owned()),
        )
    };
    assert_eq!(problem(&SEAL, &SEAL, &["vatit-1"])?, "intact");
    assert_contains(
        problem(&PKI_FIXTURE.office, &PKI_FIXTURE.office, &[])?,
        "not that of an identity provider",
    );
    assert_contains(
        problem(&SEAL, &PKI_FIXTURE.office, &[])?,
        "not that of an identity provider",
    );
    assert_contains(problem(&other, &other, &["VATIT-1"])?, "sealed by VATIT-2");
    assert_contains(problem(&SEAL, &other, &[])?, "sealed by VATIT-2");
    assert_eq!(problem(&SEAL, &other, &["VATIT-1", "VATIT-2"])?, "intact");
    Ok(())
}

#[tokio::test]
async fn revoked_seal_cannot_write_or_verify_export() -> Result<()> {
    let fixture = Fixture::with_days(&[1]).await?;
    fixture.revoke(&SEAL)?;
    assert_contains(
        check(&fixture, &build_export(&SEAL, &SEAL)?, &[])
            .problem
            .unwrap(),
        "revoked",
    );
    assert_contains(
        format!(
            "{:#}",
            anyhow::Error::from(fixture.export(of_person(0), 3).await.unwrap_err())
        ),
        "revoked",
    );
    Ok(())
}

#[tokio::test]
async fn export_outlives_its_seal_only_if_that_was_retired_later() -> Result<()> {
    // The export is nine days old.
    for (days_ago, reason, name, is_intact) in [
        (8, RevokedEntry::SUPERSEDED, "superseded", true),
        (10, RevokedEntry::SUPERSEDED, "superseded", false),
        (8, RevokedEntry::KEY_COMPROMISE, "keyCompromise", false),
    ] {
        let (fixture, date) = (Fixture::new().await?, clock::now() - days_ago * DAY);
        let crl = RevokedEntry::new(date, reason).in_crl(&PKI_FIXTURE.pki.idp_ca, &SEAL)?;
        fixture
            .trust()
            .offer_crl(Crl::parse(&crl)?, rao_mint::now())?;
        let verdict = check(&fixture, &build_export(&SEAL, &SEAL)?, &["VATIT-1"]);
        assert_eq!(
            (verdict.problem.is_none(), verdict.revocation),
            (is_intact, Some(json!({ "reason": name, "date": date })))
        );
    }
    Ok(())
}

#[tokio::test]
async fn new_seal_covers_checkpoints_of_revoked_seal() -> Result<()> {
    let fixture = Fixture::new().await?;
    fixture.revoke(&SEAL)?;
    let verdict = check(
        &fixture,
        &build_export(
            &SEAL,
            &PKI_FIXTURE.pki.idp_ca.issue(&Profile::provider("1"))?,
        )?,
        &["VATIT-1"],
    );
    assert_eq!((verdict.problem, verdict.warnings.len()), (None, 0));
    Ok(())
}

#[tokio::test]
async fn warns_if_revocation_is_unknown() -> Result<()> {
    let verdict = check(
        &Fixture::new().await?,
        &build_export(&SEAL, &SEAL)?,
        &["VATIT-1"],
    );
    assert_contains(&verdict.warnings[0], "is not known");
    Ok(())
}

#[tokio::test]
async fn warns_if_no_holder_is_given() -> Result<()> {
    let fixture = Fixture::with_days(&[1]).await?;
    assert_contains(
        &check(&fixture, &fixture.export(of_person(0), 3).await?, &[]).warnings[0],
        "no --holder was named",
    );
    Ok(())
}

#[tokio::test]
async fn rejects_export_line_over_limit() -> Result<()> {
    let fixture = Fixture::new().await?;
    let problem = |bytes: usize| {
        check(&fixture, &format!("{}\n", "x".repeat(bytes - 1)), &[])
            .problem
            .unwrap()
    };
    assert_contains(problem(2 * 1024 * 1024), "not part of an export");
    assert_contains(problem(2 * 1024 * 1024 + 1), "longer than 2 MiB");
    Ok(())
}
