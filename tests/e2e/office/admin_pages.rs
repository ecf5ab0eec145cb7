// SPDX-License-Identifier: Apache-2.0
//! Tests the register page, the statistics and the daily alert email for administrators.

use rao_demo::client::Page;
use rao_demo::smtp::UNKNOWN_DOMAIN;
use rao_service::clock;

use crate::prelude::*;

on_both_databases!(
    report_tells_outcomes_apart_and_counts_citizens,
    register_page_filters_paginates_and_records_reads,
    administrators_get_one_alert_email_per_day
);

fn count_entries(page: &Page) -> usize {
    page.text.matches("<details class=\"raw\">").count()
}

async fn register_page_filters_paginates_and_records_reads(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut admin = Clerk::administrator(&world).await?;
    admin
        .invite(&world, "carla", &Citizen::numbered(9))
        .await?
        .serve_citizen(&citizen, "email")
        .await?;
    for _ in 0..55 {
        admin.session.get("/requests.csv").await?;
    }
    let yesterday = clock::today().yesterday()?.yesterday()?.to_string();
    let filters: [(&[(&str, &str)], usize); 6] = [
        (&[("kind", "token-issued")], 1),
        (&[("kind", "logged-in"), ("operator", "Carla")], 1),
        (
            &[
                ("kind", "token-issued"),
                ("fiscal_code", &citizen.fiscal_code),
                ("from", &yesterday),
            ],
            1,
        ),
        (&[("until", &yesterday)], 0),
        (&[("from", "ieri")], 0),
        (&[("kind", "register-read")], 5),
    ];
    for (filter, expected) in filters {
        let page = admin.session.post("/admin/register", filter).await?;
        assert_eq!(
            (
                count_entries(&page),
                page.path.contains(&citizen.fiscal_code)
            ),
            (expected, false),
            "{filter:?}"
        );
    }
    let first = admin
        .session
        .get("/admin/register?kind=requests-exported")
        .await?;
    let next = first
        .between("rel=\"next\" href=\"", "\"")
        .context("no next page")?
        .replace("&amp;", "&");
    let second = admin.session.get(&next).await?;
    assert_eq!(
        (
            count_entries(&first),
            count_entries(&second),
            second.text.contains("rel=\"next\"")
        ),
        (50, 5, false)
    );

    assert!(!first.text.contains("Alcune voci mancano"));
    execute_sql(&world.office, "DELETE FROM register WHERE seq = 20").await?;
    assert_contains(
        &admin.session.get("/admin/register").await?.text,
        "Alcune voci mancano",
    );
    Ok(())
}

#[tokio::test]
async fn statistics_filter_by_period_and_omit_names() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    for person in 0..3 {
        world.issue(&Citizen::numbered(person).file(), &[]).await?;
    }
    execute_sql(
        &world.office,
        "UPDATE requests SET day = '2021-03-0' || seq WHERE seq < 3",
    )
    .await?;
    let mut admin = Clerk::administrator(&world).await?;
    for (period, row, total) in [
        ("", "", 1),
        ("from=1/1/2021&until=31/12/2021", "03/2021", 2),
        ("from=2/3/2021&until=9/3/2021", "02/03/2021", 1),
        ("from=1/1/1000&until=31/12/9999", "03/2021", 3),
    ] {
        let page = admin
            .session
            .get(&format!("/admin/statistics?{period}"))
            .await?;
        assert_contains(
            page.between("<tbody>", "</tbody>").context("no table")?,
            row,
        );
        assert_contains(
            page.between("<tfoot>", "</tfoot>").context("no total")?,
            &format!("<strong>{total}</strong>"),
        );
        assert!(!page.text.contains("op-0042"));
    }
    assert_contains(
        &admin
            .session
            .get("/admin/statistics?from=2/1/2021&until=1/1/2021")
            .await?
            .text,
        "viene prima dell'altra",
    );
    Ok(())
}

async fn report_tells_outcomes_apart_and_counts_citizens(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    for person in [1, 1, 1, 2] {
        world.issue(&Citizen::numbered(person).file(), &[]).await?;
    }
    let cancelled = admin.serve_citizen(&Citizen::numbered(3), "email").await?;
    admin.press(&cancelled, "cancel").await?;
    let unknown_address = Citizen {
        email: format!("a@{UNKNOWN_DOMAIN}"),
        ..Citizen::numbered(4)
    };
    let refused = admin.serve_citizen(&unknown_address, "email").await?;
    admin
        .wait_for_text(&refused.path, "Trattieni la persona")
        .await?;

    let (yesterday, tomorrow) = (clock::today().yesterday()?, clock::today().tomorrow()?);
    for period in [
        format!("from={yesterday}&until={tomorrow}"),
        "from=1/1/2020".to_owned(),
    ] {
        let report = admin
            .session
            .get(&format!("/admin/statistics?{period}"))
            .await?;
        let total = report.between("<tfoot>", "</tfoot>").context("no total")?;
        let numbers: Vec<i64> = total
            .split(['<', '>'])
            .filter_map(|text| text.parse().ok())
            .collect();
        // Issued, repeated, cancelled, failed, under way, all requests, citizens.
        assert_eq!(numbers, [2, 2, 1, 1, 0, 6, 3]);
    }
    assert_contains(
        &admin.session.get("/admin").await?.text,
        "Persone in 30 giorni</dt><dd>3<",
    );
    for (filter, rows) in [("replaced", 2), ("cancelled", 1)] {
        let csv = admin
            .session
            .get(&format!("/requests.csv?outcome={filter}"))
            .await?;
        assert_eq!(csv.text.lines().count(), 1 + rows, "{filter}");
    }
    Ok(())
}

async fn administrators_get_one_alert_email_per_day(storage: Storage) -> Result<()> {
    super::alerts::wait_if_near_midnight().await;
    let world = new_world(storage).await?;
    let mut office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let clerk = Citizen::numbered(9);
    admin.invite(&world, "carla", &clerk).await?;
    admin
        .manage_account(
            "admin",
            "edit",
            &[
                ("name", "Ada"),
                ("email", "ada@example.it"),
                ("role", "administrator"),
            ],
        )
        .await?;
    admin
        .send_invitation(
            "dario",
            &Citizen::numbered(8),
            &[("email", &format!("dario@{UNKNOWN_DOMAIN}"))],
        )
        .await?;
    admin.wait_for_text("/admin", "no such mailbox").await?;
    let ending = certs_test::CrlPlan {
        days: (-300, 1),
        ..certs_test::CrlPlan::revoking(9, &[])?
    };
    fs::write(
        world.pki.join("idp.crl"),
        world.credential("ca/idp-ca")?.crl(&ending)?.to_der()?,
    )?;
    fs::remove_dir_all(world.office.folder.join("crl-cache")).ok();

    for person in [1, 2] {
        office.kill().await?;
        office = world.office.serve().await?;
        let mail = world.mailbox.wait_for("ada@example.it", 1).await?.text;
        assert!(
            mail.contains("rifiutate o ferme: 1") && mail.contains("non ne è arrivata una nuova"),
            "{mail}"
        );
        // Wait for a later email. A second alert to the administrator would have been sent by then.
        admin
            .serve_citizen(&Citizen::numbered(person), "email")
            .await?;
        world
            .mailbox
            .wait_for(&Citizen::numbered(person).email, 1)
            .await?;
    }
    assert_eq!(
        ["ada@example.it", &clerk.email].map(|to| world.mailbox.messages_to(to).len()),
        [1, 1]
    );
    Ok(())
}

#[tokio::test]
async fn failed_repeat_leaves_the_first_request_counted_as_issued() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let citizen = Citizen::numbered(1);
    world.issue(&citizen.file(), &[]).await?;
    world.register_identity(&citizen.fiscal_code).await?;
    world.issue(&citizen.file(), &["--idp", ENTITY_ID]).await?;
    let dashboard = Clerk::administrator(&world)
        .await?
        .session
        .get("/admin")
        .await?
        .text;
    assert_contains(&dashboard, "Emesse: <strong>1</strong>");
    assert_contains(&dashboard, "Non riuscite: <strong>1</strong>");
    Ok(())
}
