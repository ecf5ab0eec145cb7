//! Tests the writing and verification of register exports.

use rao_token::sha256;
use serde_json::json;

use super::super::{Verdict, export_check};
use super::*;

fn of_person(number: u32) -> Selection {
    Selection {
        fiscal_number: Some(person(number)),
        ..Selection::default()
    }
}

/// Builds an export of one invented entry. `checkpoint_by` seals its checkpoint, and `sealed_by`
/// seals the file.
fn made_up(checkpoint_by: &Credential, sealed_by: &Credential) -> Result<String> {
    let sealed = |by: &Credential, register: &str, hash: [u8; 32]| {
        let statement = json!({ "register": register, "seq": 1, "hash": hex::encode(hash), "iat": clock::now() - 9 * DAY });
        anyhow::Ok(by.seal()?.sign_jwt(statement.to_string().as_bytes())?)
    };
    let entry = json!({ "seq": 1, "at": 0, "kind": "identity-issued", "details": {} }).to_string();
    let checkpoint = sealed(
        checkpoint_by,
        "idp-raoic",
        crate::storage::store::chain::link(&[0; 32], &sha256(entry.as_bytes())),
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

fn check(desk: &Desk, export: &str, holders: &[&str]) -> Verdict {
    export_check::verify(
        export.as_bytes(),
        desk.trust(),
        &holders
            .iter()
            .map(|&each| each.to_owned())
            .collect::<Vec<_>>(),
    )
}

#[tokio::test]
async fn an_entry_whose_index_was_cleared_stops_the_export_wherever_it_is() -> Result<()> {
    let desk = Desk::with_days(&[3, 2, 1]).await?;
    assert_eq!(numbers_in(&desk.export(of_person(0), 9).await?), [1, 4, 7]);
    desk.tamper("UPDATE register SET person = NULL WHERE seq = 4")
        .await?;
    assert_has(
        desk.export(of_person(0), 9).await.unwrap_err(),
        "entry 4 was altered",
    );
    Ok(())
}

#[tokio::test]
async fn entries_that_were_redated_out_of_a_period_stop_its_export() -> Result<()> {
    let desk = Desk::with_days(&[30, 20, 10]).await?;
    desk.tamper("UPDATE register SET at = 0 WHERE seq IN (4, 5, 6)")
        .await?;
    assert_has(
        desk.export(period(25, 15), 9).await.unwrap_err(),
        "entry 4 was altered",
    );
    Ok(())
}

#[tokio::test]
async fn a_stolen_beginning_stops_an_export_that_reaches_it_and_a_pruned_one_does_not() -> Result<()>
{
    let desk = Desk::with_days(&[900, 800, 10]).await?;
    desk.prune(850).await?;
    assert_eq!(numbers_in(&desk.export(of_person(0), 9).await?), [4, 7]);
    desk.tamper("DELETE FROM register WHERE seq <= 6; DELETE FROM checkpoints WHERE seq < 6")
        .await?;
    assert_has(
        desk.export(period(850, 750), 9).await.unwrap_err(),
        "not by retention",
    );
    Ok(())
}

#[tokio::test]
async fn a_period_s_export_reads_little_outside_the_period() -> Result<()> {
    let desk = Desk::with_days(&(1..=60).rev().map(|days| days * 2).collect::<Vec<_>>()).await?;
    // Corrupt the rows outside the period, so that the export fails if it reads more than their
    // time.
    desk.tamper("UPDATE register SET hash = x'00' WHERE seq NOT BETWEEN 91 AND 96")
        .await?;
    assert_eq!(
        numbers_in(&desk.export(period(61, 57), 180).await?),
        [91, 92, 93, 94, 95, 96]
    );
    Ok(())
}

#[tokio::test]
async fn entries_from_a_clock_that_was_far_off_are_in_the_period_that_they_name() -> Result<()> {
    let desk = Desk::with_days(&[30, 20, 10, 40, 5]).await?;
    assert_eq!(
        numbers_in(&desk.export(period(45, 25), 15).await?),
        [1, 2, 3, 10, 11, 12]
    );
    Ok(())
}

#[tokio::test]
async fn an_export_must_be_sealed_in_its_register_s_role_by_the_expected_holder() -> Result<()> {
    let desk = Desk::new().await?;
    let other = PKI_FIXTURE.pki.idp_ca.issue(&Profile::provider("2"))?;
    let problem = |checkpoint_by, sealed_by, holders: &[&str]| {
        anyhow::Ok(
            check(&desk, &made_up(checkpoint_by, sealed_by)?, holders)
                .problem
                .unwrap_or("intact".to_owned()),
        )
    };
    assert_eq!(problem(&SEAL, &SEAL, &["vatit-1"])?, "intact");
    assert_has(
        problem(&PKI_FIXTURE.office, &PKI_FIXTURE.office, &[])?,
        "not that of an identity provider",
    );
    assert_has(
        problem(&SEAL, &PKI_FIXTURE.office, &[])?,
        "not that of an identity provider",
    );
    assert_has(problem(&other, &other, &["VATIT-1"])?, "sealed by VATIT-2");
    assert_has(problem(&SEAL, &other, &[])?, "sealed by VATIT-2");
    assert_eq!(problem(&SEAL, &other, &["VATIT-1", "VATIT-2"])?, "intact");
    Ok(())
}

#[tokio::test]
async fn an_export_under_a_revoked_seal_is_neither_made_nor_believed_whatever_its_date()
-> Result<()> {
    let desk = Desk::with_days(&[1]).await?;
    desk.revoke(&SEAL)?;
    assert_has(
        check(&desk, &made_up(&SEAL, &SEAL)?, &[]).problem.unwrap(),
        "revoked",
    );
    assert_has(
        format!(
            "{:#}",
            anyhow::Error::from(desk.export(of_person(0), 3).await.unwrap_err())
        ),
        "revoked",
    );
    Ok(())
}

#[tokio::test]
async fn a_new_seal_vouches_for_the_checkpoints_of_the_one_that_it_replaced() -> Result<()> {
    let desk = Desk::new().await?;
    desk.revoke(&SEAL)?;
    let verdict = check(
        &desk,
        &made_up(
            &SEAL,
            &PKI_FIXTURE.pki.idp_ca.issue(&Profile::provider("1"))?,
        )?,
        &["VATIT-1"],
    );
    assert_eq!((verdict.problem, verdict.warnings.len()), (None, 0));
    Ok(())
}

#[tokio::test]
async fn without_a_crl_the_verdict_says_that_revocation_was_not_judged() -> Result<()> {
    let verdict = check(&Desk::new().await?, &made_up(&SEAL, &SEAL)?, &["VATIT-1"]);
    assert_has(&verdict.warnings[0], "is not known");
    Ok(())
}

#[tokio::test]
async fn without_an_expected_holder_the_verdict_says_so() -> Result<()> {
    let desk = Desk::with_days(&[1]).await?;
    assert_has(
        &check(&desk, &desk.export(of_person(0), 3).await?, &[]).warnings[0],
        "no --holder was named",
    );
    Ok(())
}

#[tokio::test]
async fn a_line_of_an_export_has_a_limit() -> Result<()> {
    let desk = Desk::new().await?;
    let problem = |bytes: usize| {
        check(&desk, &format!("{}\n", "x".repeat(bytes - 1)), &[])
            .problem
            .unwrap()
    };
    assert_has(problem(2 * 1024 * 1024), "not part of an export");
    assert_has(problem(2 * 1024 * 1024 + 1), "longer than 2 MiB");
    Ok(())
}
