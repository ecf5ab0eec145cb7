// SPDX-License-Identifier: Apache-2.0
//! Tests that operators and administrators are told the truth about an account and its emails.

use rao_tests::clerk::find_link;
use rao_tests::faults::Fault;
use rao_tests::faults::smtp::{FaultySmtp, SmtpReply};
use rao_tests::sso::log_in;

use crate::prelude::*;

on_both_databases!(
    correcting_an_address_clears_its_alarm,
    expired_invitation_is_shown_and_can_be_renewed
);

async fn wait_for_notice(world: &World, address: &str, words: &str) -> Result<()> {
    eventually(&format!("{address} is told: {words}"), async || {
        Ok(world
            .mailbox
            .messages_to(address)
            .iter()
            .any(|mail| mail.text.contains(words)))
    })
    .await
}

#[tokio::test]
async fn suspended_clerks_right_password_is_not_counted_as_wrong() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    admin.manage_account("carla", "suspend", &[]).await?;
    for _past_the_limit in 0..6 {
        assert_contains(
            &clerk.log_in_again(0).await?.text,
            "il tuo account è sospeso",
        );
    }
    admin.manage_account("carla", "reinstate", &[]).await?;
    assert_eq!(clerk.log_in_again(0).await?.status, 200);
    assert!(
        !entry_kinds(&register_entries(&world.office).await?).contains(&"operator-secret-wrong")
    );
    Ok(())
}

#[tokio::test]
async fn suspension_is_not_revealed_without_the_code() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    admin.manage_account("carla", "suspend", &[]).await?;
    assert_contains(&clerk.log_in_again(100).await?.text, "non sono corretti");
    Ok(())
}

/// Invites `carla`, who sets up her account with CIE and so has no password.
async fn enrol_with_cie(world: &World, admin: &mut Clerk, person: &Citizen) -> Result<Session> {
    world.register_with_cie().await?;
    admin.send_invitation("carla", person, &[]).await?;
    world.mailbox.wait_for(&person.email, 1).await?;
    let (mut session, _) =
        log_in(world.office.url("web"), "federation", &person.fiscal_code).await?;
    let page = session
        .post("/welcome", &[("pin", "739155"), ("pin_again", "739155")])
        .await?;
    assert!(page.path.starts_with("/identify/"));
    Ok(session)
}

#[tokio::test]
async fn account_without_password_gets_an_explanation_and_no_link() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.offer_cie()?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    enrol_with_cie(&world, &mut Clerk::administrator(&world).await?, &person).await?;
    let mut visitor = Session::new(world.office.url("web"));
    visitor.get("/password").await?;
    let page = visitor.post("/password", &[("username", "carla")]).await?;
    assert_contains(&page.text, "solo se l'account ha una password");
    let mail = world.mailbox.wait_for(&person.email, 2).await?.text;
    assert!(
        mail.contains("non ne ha una") && find_link(&mail).is_err(),
        "{mail}"
    );
    Ok(())
}

#[tokio::test]
async fn every_former_address_hears_of_a_reset() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut admin = Clerk::administrator(&world).await?;
    admin.invite(&world, "carla", &person).await?;
    for address in ["in-use@example.it", "elsewhere@example.it"] {
        admin
            .manage_account("carla", "edit", &[("name", "Carla"), ("email", address)])
            .await?;
    }
    admin.manage_account("carla", "reset", &[]).await?;
    for address in [&person.email, "in-use@example.it"] {
        wait_for_notice(&world, address, "ha reimpostato").await?;
    }
    Ok(())
}

#[tokio::test]
async fn account_cannot_have_a_shared_mailbox() -> Result<()> {
    const SENDER: &str = "SPID+carla@comune.example.it";
    let world = new_world(Storage::Sqlite).await?;
    let (_office, [person, other]) = (world.office.serve().await?, [8, 9].map(Citizen::numbered));
    let mut admin = Clerk::administrator(&world).await?;
    admin.send_invitation("carla", &person, &[]).await?;
    for (address, complaint) in [
        (SENDER, "è dell'ufficio"),
        (&person.email.replace('@', "+x@"), "già di un altro account"),
    ] {
        let email = [
            ("email", address),
            ("name", "Ada"),
            ("role", "administrator"),
        ];
        assert_contains(
            &admin.send_invitation("dario", &other, &email).await?.text,
            complaint,
        );
        assert_contains(
            &admin.manage_account("admin", "edit", &email).await?.text,
            complaint,
        );
        assert_eq!(
            world
                .office
                .run(&["operators", "admin", "admin", "--email", address])
                .await?
                .status,
            1
        );
    }
    Ok(())
}

#[tokio::test]
async fn clerks_own_mailbox_is_refused_with_a_tag() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut clerk = Clerk::administrator(&world)
        .await?
        .invite(&world, "carla", &person)
        .await?;
    let citizen = Citizen {
        email: person.email.replace('@', "+spid@"),
        ..Citizen::numbered(1)
    };
    let form = clerk.start_identification().await?;
    assert_contains(
        &clerk.submit_form(&form, &citizen, &[]).await?.text,
        "Questa è la tua email",
    );
    Ok(())
}

#[tokio::test]
async fn correcting_a_fiscal_code_takes_the_account_from_its_holder() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.offer_cie()?;
    let (_office, [stranger, carla]) = (world.office.serve().await?, [8, 9].map(Citizen::numbered));
    let mut admin = Clerk::administrator(&world).await?;
    let mut session = enrol_with_cie(&world, &mut admin, &stranger).await?;
    assert_contains(
        &admin.session.get("/admin/operators").await?.text,
        &stranger.fiscal_code,
    );

    let form = session.get("/identify").await?.path;
    session.post(&form, &[("familyName", "Maldovini")]).await?;
    let own_code = Clerk::administrator_person().fiscal_code;
    let takeover = [
        ("name", "Carla"),
        ("email", &carla.email),
        ("fiscal_code", &own_code),
    ];
    assert_contains(
        &admin.manage_account("carla", "edit", &takeover).await?.text,
        "già di un altro account",
    );

    let correction = [
        ("name", "Carla"),
        ("email", &carla.email),
        ("fiscal_code", &carla.fiscal_code),
    ];
    admin.manage_account("carla", "edit", &correction).await?;
    assert_eq!(session.get("/requests").await?.path, "/login");
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM drafts").await?,
        0
    );
    wait_for_notice(&world, &stranger.email, "ha cambiato il codice fiscale").await?;
    let cie_login = async |code| log_in(world.office.url("web"), "federation", code).await;
    assert_contains(
        &cie_login(&stranger.fiscal_code).await?.1.text,
        "nessun account attivo",
    );
    assert_eq!(cie_login(&carla.fiscal_code).await?.1.path, "/welcome");
    let mut entries = register_entries(&world.office).await?;
    entries.retain(|entry| entry["kind"] == "operator-fiscal-code-changed");
    let about: Vec<_> = entries
        .iter()
        .map(|entry| text(&entry["fiscalNumber"]))
        .collect();
    assert_eq!(about, [&stranger.fiscal_code, &carla.fiscal_code]);
    Ok(())
}

#[tokio::test]
async fn administrator_cannot_change_their_own_fiscal_code() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, code) = (
        world.office.serve().await?,
        Citizen::numbered(9).fiscal_code,
    );
    let edit = [
        ("name", "Ada"),
        ("email", "ada@example.it"),
        ("role", "administrator"),
        ("fiscal_code", &code),
    ];
    let page = Clerk::administrator(&world)
        .await?
        .manage_account("admin", "edit", &edit)
        .await?;
    assert_contains(&page.text, "solo un altro amministratore");
    Ok(())
}

async fn expired_invitation_is_shown_and_can_be_renewed(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    world.mail_server = None;
    let (mut office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut admin = Clerk::administrator(&world).await?;
    admin.send_invitation("carla", &person, &[]).await?;
    office.kill().await?;
    execute_sql(
        &world.office,
        "UPDATE outbox SET expires_at = 0; UPDATE operators SET link_expires_at = 0",
    )
    .await?;
    let _office = world.office.serve().await?;
    admin
        .wait_for_text("/admin/operators", "Non partita")
        .await?;
    let page = admin.session.get("/admin/operators").await?.text;
    assert!(page.contains("Invito scaduto") && !page.contains("In attesa del primo accesso"));
    assert_contains(
        &admin.session.get("/admin").await?.text,
        "L'invito per carla è scaduto",
    );
    assert_contains(
        &world.office.run(&["operators", "list"]).await?.stdout,
        "the invitation has expired",
    );

    world
        .start_mail_server(rao_demo::smtp::Security::Starttls)
        .await?;
    admin.manage_account("carla", "reinvite", &[]).await?;
    let link = find_link(&world.mailbox.wait_for(&person.email, 1).await?.text)?;
    Clerk::enrol(&world, "carla", &link).await?;
    assert_contains(
        &admin.manage_account("carla", "reinvite", &[]).await?.text,
        "Non è stato fatto altro",
    );
    Ok(())
}

async fn correcting_an_address_clears_its_alarm(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut admin = Clerk::administrator(&world).await?;
    admin.invite(&world, "carla", &person).await?;
    let nowhere = format!("carla@{}", rao_demo::smtp::UNKNOWN_DOMAIN);
    for name in ["Carla", "Carla Nuova"] {
        admin
            .manage_account("carla", "edit", &[("name", name), ("email", &nowhere)])
            .await?;
    }
    admin.wait_for_text("/admin", "no such mailbox").await?;
    admin
        .manage_account(
            "carla",
            "edit",
            &[("name", "Carla"), ("email", &person.email)],
        )
        .await?;
    eventually("both notices are given up", async || {
        let entries = register_entries(&world.office).await?;
        Ok(entries
            .iter()
            .filter(|entry| entry["kind"] == "notice-abandoned")
            .count()
            == 2)
    })
    .await?;
    let dashboard = admin.session.get("/admin").await?;
    assert_eq!(dashboard.between("id=\"mail-failed\">", "<"), Some("0"));
    assert!(!dashboard.text.contains(&nowhere));
    Ok(())
}

#[tokio::test]
async fn postponed_notice_is_given_up_unless_the_mailbox_is_only_full() -> Result<()> {
    for (refusal, is_abandoned) in [
        ("450 4.1.2 domain not found", true),
        ("452 4.2.2 mailbox full", false),
    ] {
        let mut world = new_world(Storage::Sqlite).await?;
        let smtp = FaultySmtp::start(&mut world).await?;
        smtp.switch.set(SmtpReply::Rcpt, Fault::Refuse(refusal));
        let _office = world.office.serve().await?;
        let mut admin = Clerk::administrator(&world).await?;
        for address in ["old@example.it", "new@example.it"] {
            let details = [
                ("name", "Ada"),
                ("email", address),
                ("role", "administrator"),
            ];
            admin.manage_account("admin", "edit", &details).await?;
        }
        // Skip the hour of retries, and wait until one more attempt has been recorded.
        let skip = "UPDATE outbox SET attempts = 20, next_attempt_at = 0 WHERE state = 'queued' AND attempts < 20";
        let unfinished = "SELECT COUNT(*) FROM outbox WHERE state <> 'queued' OR attempts <= 20";
        eventually("the attempt has ended", async || {
            execute_sql(&world.office, skip).await?;
            Ok(query_number(&world.office, unfinished).await? == 0)
        })
        .await?;
        let dashboard = admin.session.get("/admin").await?.text;
        assert_eq!(
            !dashboard.contains("old@example.it"),
            is_abandoned,
            "{refusal}"
        );
        let entries = register_entries(&world.office).await?;
        let is_recorded = |entry: &Value| {
            entry["kind"] == "notice-abandoned" && entry["details"]["account"] == "admin"
        };
        assert_eq!(entries.iter().any(is_recorded), is_abandoned);
    }
    Ok(())
}

#[tokio::test]
async fn abandoned_notice_names_no_account_if_two_had_its_address() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let nowhere = format!("carla@{}", rao_demo::smtp::UNKNOWN_DOMAIN);
    let unsent = "SELECT COUNT(*) FROM outbox WHERE state IN ('queued', 'sending', 'failed')";
    let mut names = Vec::new();
    for (username, person) in [("carla", 8), ("dario", 9)] {
        let person = Citizen::numbered(person);
        admin.invite(&world, username, &person).await?;
        for address in [&nowhere, &person.email] {
            let details = [("name", person.name.as_str()), ("email", address)];
            admin.manage_account(username, "edit", &details).await?;
        }
        eventually("the notices are given up", async || {
            Ok(query_number(&world.office, unsent).await? == 0)
        })
        .await?;
        let entries = register_entries(&world.office).await?;
        let last = entries
            .iter()
            .rfind(|entry| entry["kind"] == "notice-abandoned");
        names.push(last.context("no entry")?["details"]["account"].clone());
    }
    assert_eq!(names, [json!("carla"), Value::Null]);
    Ok(())
}

#[tokio::test]
async fn list_points_out_two_accounts_with_one_fiscal_code() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let page = Clerk::administrator(&world)
        .await?
        .send_invitation("carla", &Clerk::administrator_person(), &[])
        .await?;
    assert_eq!(page.text.matches("già di un altro account").count(), 2);
    Ok(())
}
