// SPDX-License-Identifier: Apache-2.0
//! Tests what the counter says about a request that was replaced or cancelled, or whose email did
//! not leave.

use rao_demo::client::Page;
use rao_demo::smtp::UNKNOWN_DOMAIN;

use crate::prelude::*;

on_both_databases!(
    upgrade_reads_earlier_outcomes_from_the_register,
    csv_keeps_the_outcome_of_an_expired_email
);

/// Serves a citizen, and waits until the mail server has accepted the email.
async fn serve_and_send(clerk: &mut Clerk, citizen: &Citizen, way: &str) -> Result<Page> {
    let request = clerk.serve_citizen(citizen, way).await?;
    clerk.wait_for_text(&request.path, "Email inviata").await?;
    Ok(request)
}

/// Returns the email column of the CSV, oldest request first.
async fn csv_mail_states(clerk: &mut Clerk) -> Result<Vec<String>> {
    let csv = clerk.session.get("/requests.csv").await?.text;
    let rows: Vec<_> = csv.lines().skip(1).collect();
    let cells = rows.iter().rev().filter_map(|row| row.split(';').nth(8));
    Ok(cells.map(|cell| cell.replace('"', "")).collect())
}

#[tokio::test]
async fn both_pages_warn_that_a_replaced_token_may_still_work() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let old = serve_and_send(&mut clerk, &citizen, "email").await?;
    let new = clerk.serve_citizen(&citizen, "email").await?;
    for page in [new, clerk.session.get(&old.path).await?] {
        assert_contains(&page.text, "L'ufficio non può ritirarlo");
        assert_contains(&page.text, "l'assistenza di ogni gestore");
        assert_contains(&page.text, "può fermare anche il nuovo pacchetto");
    }
    Ok(())
}

#[tokio::test]
async fn no_new_token_is_mentioned_once_the_repeat_is_cancelled() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let old = serve_and_send(&mut clerk, &citizen, "email").await?;
    let new = clerk.serve_citizen(&citizen, "email").await?;
    clerk.press(&new, "cancel").await?;
    let page = clerk.session.get(&old.path).await?;
    assert_contains(&page.text, "L'ufficio non può ritirarlo");
    assert!(!page.text.contains("può fermare anche il nuovo pacchetto"));
    Ok(())
}

#[tokio::test]
async fn confirmed_replacement_still_warns_of_a_code_already_used() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut clerk, citizen) = (Clerk::administrator(&world).await?, Citizen::numbered(1));
    let old = serve_and_send(&mut clerk, &citizen, ENTITY_ID).await?;
    let new = clerk.serve_citizen(&citizen, ENTITY_ID).await?;
    for page in [new, clerk.session.get(&old.path).await?] {
        assert_contains(&page.text, "ha confermato di averlo sostituito");
        assert_contains(&page.text, "può aver già usato il vecchio codice");
    }
    Ok(())
}

#[tokio::test]
async fn request_from_the_command_promises_no_email() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let (_, issued) = world.issue(&Citizen::numbered(1).file(), &[]).await?;
    let mut admin = Clerk::administrator(&world).await?;
    let page = admin
        .session
        .get(&format!("/requests/{}", text(&issued["id"])))
        .await?;
    assert_contains(&page.text, "lo sportello non sa se sono arrivati");
    assert_contains(&page.text, "il nome dell'operatore non è verificato");
    Ok(())
}

async fn csv_keeps_the_outcome_of_an_expired_email(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    let mut office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    serve_and_send(&mut clerk, &Citizen::numbered(1), "email").await?;
    let unknown_address = Citizen {
        email: format!("a@{UNKNOWN_DOMAIN}"),
        ..Citizen::numbered(2)
    };
    let refused = clerk.serve_citizen(&unknown_address, "email").await?;
    clerk
        .wait_for_text(&refused.path, "Trattieni la persona")
        .await?;
    world.mail_server = None;
    clerk.serve_citizen(&Citizen::numbered(3), "email").await?;

    office.kill().await?;
    execute_sql(&world.office, "UPDATE outbox SET expires_at = 0").await?;
    let _office = world.office.serve().await?;
    eventually("the emails are erased", async || {
        Ok(query_number(&world.office, "SELECT COUNT(*) FROM outbox").await? == 0)
    })
    .await?;
    assert_eq!(
        csv_mail_states(&mut clerk).await?,
        ["Inviata", "Rifiutata", "Non partita"]
    );
    assert!(
        !clerk
            .session
            .get(&refused.path)
            .await?
            .text
            .contains("Trattieni la persona")
    );
    Ok(())
}

async fn upgrade_reads_earlier_outcomes_from_the_register(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let mut office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    serve_and_send(&mut clerk, &Citizen::numbered(1), "email").await?;
    world.issue(&Citizen::numbered(2).file(), &[]).await?;
    office.kill().await?;
    let migration = include_str!("../../../rao-office/migrations/0006_mail_attempts.sql");
    let statements = migration.trim_end().trim_end_matches(';');
    execute_sql(
        &world.office,
        &format!("DELETE FROM outbox; DROP TABLE mail_attempts; {statements}"),
    )
    .await?;
    let _office = world.office.serve().await?;
    assert_eq!(csv_mail_states(&mut clerk).await?, ["Inviata", ""]);
    Ok(())
}

#[tokio::test]
async fn refused_log_in_is_not_blamed_on_the_address() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.mailbox.habits().refuses_passwords = true;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    admin
        .send_invitation("carla", &Citizen::numbered(9), &[])
        .await?;
    let request = admin.serve_citizen(&Citizen::numbered(1), "email").await?;
    for path in ["/admin/operators", "/admin", &request.path] {
        admin
            .wait_for_text(path, "non è riuscito ad accedere al server di posta")
            .await?;
        assert!(
            !admin.session.get(path).await?.text.contains("l'indirizzo."),
            "{path}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn handing_over_a_cancelled_sheet_stops_the_clerk() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    let request = clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    admin.press(&request, "cancel").await?;
    for _double_click in 0..2 {
        assert_contains(
            &clerk.press(&request, "handed-over").await?.text,
            "Fatti restituire il foglio",
        );
    }
    let entries = register_entries(&world.office).await?;
    let mut kinds = entry_kinds(&entries);
    kinds.retain(|kind| ["request-cancelled", "receipt-handed-over"].contains(kind));
    assert_eq!(kinds, ["request-cancelled", "receipt-handed-over"]);
    Ok(())
}

#[tokio::test]
async fn changed_fiscal_code_cancels_the_origin_only_for_the_same_person() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    for (number, answer, is_cancelled) in [(1, "same", true), (3, "other", false)] {
        let first = serve_and_send(&mut clerk, &Citizen::numbered(number), "email").await?;
        let (old_form, corrected) = (
            first.path.replace("/requests/", "/identify/"),
            Citizen::numbered(number + 1),
        );
        let form = clerk.submit_form(&old_form, &corrected, &[]).await?;
        assert!(!form.text.contains("sostituirà"));
        let review = clerk.submit_form(&form.path, &corrected, &[]).await?;
        assert_contains(
            &clerk
                .seal(&review, "email", &[("accept-0", "on")])
                .await?
                .text,
            "Indica se è la stessa persona",
        );
        let second = clerk
            .seal(&review, "email", &[("accept-0", "on"), ("origin", answer)])
            .await?;
        assert_eq!(
            second.text.contains(&format!(
                "con il codice fiscale {}",
                Citizen::numbered(number).fiscal_code
            )),
            is_cancelled
        );
        assert_eq!(clerk.paper_half(&first).await.is_err(), is_cancelled);
    }
    Ok(())
}

#[tokio::test]
async fn correction_from_a_replaced_request_cancels_its_replacement() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, [mistaken, citizen]) =
        (world.office.serve().await?, [1, 2].map(Citizen::numbered));
    let mut clerk = Clerk::administrator(&world).await?;
    let first = clerk.serve_citizen(&mistaken, "email").await?;
    let second = clerk.serve_citizen(&mistaken, "email").await?;
    let form = clerk.press(&first, "repeat").await?;
    let review = clerk.submit_form(&form.path, &citizen, &[]).await?;
    clerk
        .seal(&review, "email", &[("accept-0", "on"), ("origin", "same")])
        .await?;
    assert_contains(&clerk.session.get(&second.path).await?.text, "Annullata:");
    Ok(())
}
