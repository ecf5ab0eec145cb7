// SPDX-License-Identifier: Apache-2.0
//! Tests that administrators, technicians and the callers of `issue` hear of a register that cannot
//! be sealed, of retention that is not running, and of a seal that expires before its tokens.

use rao_demo::smtp::UNKNOWN_DOMAIN;
use rao_service::clock::{self, DAY};

use crate::prelude::*;

on_both_databases!(office_without_serve_hears_of_retention_and_can_apply_it);

pub(crate) const ADMIN_ADDRESS: &str = "ada@example.it";

/// Waits for the next day if this one is about to end, because daily alerts start again then.
pub(super) async fn wait_if_near_midnight() {
    let left = clock::end_of(clock::today()) - clock::now();
    if left < 3 * clock::MINUTE {
        tokio::time::sleep(Duration::from_secs(left.unsigned_abs() + 1)).await;
    }
}

pub(crate) async fn administrator_with_address(world: &World) -> Result<Clerk> {
    let mut admin = Clerk::administrator(world).await?;
    let details = [
        ("name", "Ada"),
        ("email", ADMIN_ADDRESS),
        ("role", "administrator"),
    ];
    admin.manage_account("admin", "edit", &details).await?;
    Ok(admin)
}

/// Issues a token for citizen `number`, and returns the codes of the notices.
async fn notices_of_issue(world: &World, number: u32) -> Result<Vec<String>> {
    let (_, issued) = world.issue(&Citizen::numbered(number).file(), &[]).await?;
    let notices = issued["notices"]
        .as_array()
        .with_context(|| issued.to_string())?;
    Ok(notices
        .iter()
        .map(|notice| text(&notice["code"]).to_owned())
        .collect())
}

/// Issues a token 765 days ago, and then sets a retention period of 24 months.
pub(crate) async fn store_overdue_request(world: &mut World) -> Result<()> {
    world.publish_crls(1, (-800, 365))?;
    let mut earlier = world.office.clone();
    earlier
        .environment
        .insert("RAO_TEST_DAYS_AGO".to_owned(), "765".to_owned());
    fs::write(
        earlier.folder.join("citizen.json"),
        Citizen::numbered(1).file().to_string(),
    )?;
    earlier
        .run_ok(&["issue", "citizen.json", "--operator", "op-0042"])
        .await?;
    world.office.set("register.retention_months", 24);
    Ok(())
}

async fn office_without_serve_hears_of_retention_and_can_apply_it(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    store_overdue_request(&mut world).await?;
    assert_eq!(notices_of_issue(&world, 2).await?, ["retention-overdue"]);
    let report = world.office.run(&["doctor"]).await?.stdout;
    assert_contains(&report, "warning retention: ");
    assert_contains(&report, "warning retention of the register: ");

    world.office.run_ok(&["cleanup"]).await?;
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM requests").await?,
        1
    );
    assert!(
        !world
            .office
            .run(&["doctor"])
            .await?
            .stdout
            .contains("retention")
    );
    world.office.run_ok(&["register", "verify"]).await.map(drop)
}

#[tokio::test]
async fn administrator_hears_of_a_request_that_retention_cannot_delete() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    store_overdue_request(&mut world).await?;
    execute_sql(&world.office, "UPDATE requests SET record = x'00'").await?;
    assert_eq!(world.office.run(&["cleanup"]).await?.status, 1);
    let _office = world.office.serve().await?;
    let dashboard = Clerk::administrator(&world)
        .await?
        .session
        .get("/admin")
        .await?;
    assert_contains(&dashboard.text, "più vecchie del periodo di conservazione");
    Ok(())
}

#[tokio::test]
async fn broken_register_is_reported_the_same_day() -> Result<()> {
    wait_if_near_midnight().await;
    let world = new_world(Storage::Sqlite).await?;
    let mut office = world.office.serve().await?;
    let mut admin = administrator_with_address(&world).await?;
    let nowhere = format!("dario@{UNKNOWN_DOMAIN}");
    admin
        .send_invitation("dario", &Citizen::numbered(8), &[("email", &nowhere)])
        .await?;
    admin.wait_for_text("/admin", "no such mailbox").await?;
    office.kill().await?;
    office = world.office.serve().await?;
    assert!(
        !world
            .mailbox
            .wait_for(ADMIN_ADDRESS, 1)
            .await?
            .text
            .contains("registro")
    );
    eventually("the first alert counts as sent", async || {
        Ok(query_number(
            &world.office,
            "SELECT COUNT(*) FROM outbox WHERE state = 'sent'",
        )
        .await?
            == 1)
    })
    .await?;

    office.kill().await?;
    execute_sql(&world.office, "UPDATE store_head SET hash = randomblob(32)").await?;
    assert_eq!(notices_of_issue(&world, 1).await?, ["register-not-sealed"]);
    let _office = world.office.serve().await?;
    let alert = "registro non si possono sigillare";
    assert_contains(&world.mailbox.wait_for(ADMIN_ADDRESS, 2).await?.text, alert);
    for path in ["/admin", "/admin/register"] {
        assert_contains(&admin.session.get(path).await?.text, alert);
    }
    Ok(())
}

#[tokio::test]
async fn seal_that_expires_before_its_tokens_is_reported() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let short = certs_test::Profile {
        days: (-400, 10),
        ..certs_test::Profile::office("c_h501")
    };
    for name in ["office.pem", "office.key"] {
        fs::remove_file(world.pki.join(name))?;
    }
    world
        .credential("ca/public-ca")?
        .issue(&short)?
        .save(&world.pki, "office")?;
    let (status, issued) = world.issue(&Citizen::numbered(1).file(), &[]).await?;
    assert_eq!(
        (status, text(&issued["notices"][0]["code"])),
        (0, "seal-expires-first")
    );
    assert!(
        issued["usableUntil"]
            .as_i64()
            .is_some_and(|time| time <= clock::now() + 10 * DAY)
    );
    assert_contains(
        &world.office.run(&["doctor"]).await?.stdout,
        "before their 30 days end",
    );

    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    assert_contains(&admin.session.get("/admin").await?.text, "e non 30 giorni");
    let review = admin
        .invite(&world, "carla", &Citizen::numbered(9))
        .await?
        .review(&Citizen::numbered(2), &[])
        .await?;
    assert_contains(&review.text, "e non 30 giorni");
    admin.serve_citizen(&Citizen::numbered(3), "email").await?;
    let last_email_expiry =
        query_number(&world.office, "SELECT MAX(expires_at) FROM outbox").await?;
    assert_eq!(issued["usableUntil"], last_email_expiry);
    Ok(())
}

#[tokio::test]
async fn issue_says_that_an_earlier_token_may_still_work() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    assert_eq!(notices_of_issue(&world, 1).await?, [""; 0]);
    assert_eq!(notices_of_issue(&world, 1).await?, ["earlier-may-work"]);
    Ok(())
}

#[tokio::test]
async fn issue_without_a_code_still_names_its_request_and_notices() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, citizen) = (world.idp.serve().await?, Citizen::numbered(1));
    world.issue(&citizen.file(), &[]).await?;
    world.register_identity(&citizen.fiscal_code).await?;
    let (status, refused) = world.issue(&citizen.file(), &["--idp", ENTITY_ID]).await?;
    assert_eq!(
        (
            status,
            refused["id"].is_string(),
            text(&refused["notices"][0]["code"])
        ),
        (1, true, "earlier-may-work")
    );
    Ok(())
}

#[tokio::test]
async fn failed_check_is_reported_and_silences_no_other() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let _office = world
        .office
        .set("register.retention_months", 24)
        .serve()
        .await?;
    let mut admin = Clerk::administrator(&world).await?;
    execute_sql(&world.office, "DROP TABLE checkpoints").await?;
    assert_eq!(
        notices_of_issue(&world, 1).await?,
        ["register-not-sealed", "not-checked"]
    );
    let dashboard = admin.session.get("/admin").await?.text;
    assert_contains(&dashboard, "Alcuni controlli non sono riusciti");
    assert_contains(&dashboard, "non si possono sigillare");
    Ok(())
}
