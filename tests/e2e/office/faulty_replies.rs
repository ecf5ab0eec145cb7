// SPDX-License-Identifier: Apache-2.0
//! Loses, delays and garbles each reply of the mail server and of the IdP in turn, and compares
//! what the counter then says with what the other side really holds.

use rao_demo::client::Page;
use rao_tests::faults::Fault;
use rao_tests::faults::line::{FaultyLine, IdpReply};
use rao_tests::faults::smtp::{FaultySmtp, SmtpReply};

use crate::prelude::*;

on_both_databases!(cancellation_stops_email_until_its_transmission);

/// What a page says about whether the other side holds something.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Claim {
    Yes,
    No,
    Unknown,
}

impl Claim {
    /// Reads the claim from the first of the phrases that the page has.
    fn read(page: &Page, phrases: &[(&str, Self)]) -> Option<Self> {
        let top = page.between("id=\"outcome\"", "class=\"columns even\"")?;
        phrases
            .iter()
            .find(|(phrase, _)| top.contains(phrase))
            .map(|&(_, claim)| claim)
    }

    /// Returns `None` while the first attempt is running.
    fn about_mail(page: &Page) -> Option<Self> {
        Self::read(
            page,
            &[
                ("Non sappiamo se l'email", Self::Unknown),
                ("non è partita.", Self::No),
                ("è partita.", Self::Yes),
                (">Inviata<", Self::Yes),
                (">Da ritentare<", Self::No),
            ],
        )
    }

    fn about_idp(page: &Page) -> Option<Self> {
        Self::read(
            page,
            &[
                ("Non sappiamo se IdP di Prova", Self::Unknown),
                ("IdP di Prova non", Self::No),
                ("IdP di Prova ha ricevuto", Self::Yes),
            ],
        )
    }
}

/// Waits until the page makes the `expected` claim about the email. Fails at once if the page
/// states the opposite of what the server holds.
async fn expect_mail_claim(
    clerk: &mut Clerk,
    request: &Page,
    expected: Claim,
    holds: impl Fn() -> bool,
) -> Result<()> {
    eventually(&format!("the page says {expected:?}"), async || {
        let held_before = holds();
        let claim = Claim::about_mail(&clerk.session.get(&request.path).await?);
        anyhow::ensure!(
            claim != Some(Claim::No) || !held_before,
            "it denies an email that left"
        );
        anyhow::ensure!(
            claim != Some(Claim::Yes) || holds(),
            "it reports an email that did not leave"
        );
        Ok(claim == Some(expected))
    })
    .await
}

async fn check_every_smtp_reply(fault: Fault) -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let smtp = FaultySmtp::start(&mut world).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    for (citizen, reply) in (1..).map(Citizen::numbered).zip(SmtpReply::ALL) {
        let (expected, is_held) = match (reply, fault) {
            (SmtpReply::Quit, _) => (Claim::Yes, true),
            (SmtpReply::EndOfData, Fault::Lose | Fault::Garble) => (Claim::Unknown, true),
            _ => (Claim::No, false),
        };
        let holds = || smtp.holds_mail_for(&citizen.email);
        smtp.switch.set(reply, fault);
        let request = clerk.serve_citizen(&citizen, "email").await?;
        let before_and_after_cancelling = async {
            expect_mail_claim(&mut clerk, &request, expected, holds).await?;
            clerk.press(&request, "cancel").await?;
            expect_mail_claim(&mut clerk, &request, expected, holds).await
        };
        before_and_after_cancelling
            .await
            .with_context(|| format!("{reply:?}"))?;
        assert_eq!(
            (smtp.switch.was_hit(), holds()),
            (true, is_held),
            "{reply:?}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn page_is_true_when_a_mail_reply_is_lost() -> Result<()> {
    check_every_smtp_reply(Fault::Lose).await
}

#[tokio::test]
async fn page_is_true_when_a_mail_reply_is_garbled() -> Result<()> {
    check_every_smtp_reply(Fault::Garble).await
}

#[tokio::test]
async fn page_is_true_when_a_mail_reply_is_a_refusal() -> Result<()> {
    check_every_smtp_reply(Fault::Refuse("451 4.3.0 try again later")).await
}

/// Delays each reply in turn, and cancels the request while the office waits for it.
async fn cancellation_stops_email_until_its_transmission(storage: Storage) -> Result<()> {
    let mut world = new_world(storage).await?;
    let smtp = FaultySmtp::start(&mut world).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    for (citizen, reply) in (1..).map(Citizen::numbered).zip(SmtpReply::ALL) {
        let holds = || smtp.holds_mail_for(&citizen.email);
        smtp.switch.set(reply, Fault::Delay);
        let request = clerk.serve_citizen(&citizen, "email").await?;
        eventually("the office waits", async || Ok(smtp.switch.was_hit())).await?;
        if reply == SmtpReply::EndOfData {
            assert_contains(
                &clerk.session.get(&request.path).await?.text,
                "In attesa di conferma",
            );
        }
        let claim = Claim::about_mail(&clerk.press(&request, "cancel").await?);
        let has_left = reply >= SmtpReply::EndOfData;
        match reply {
            SmtpReply::Quit => assert_ne!(claim, Some(Claim::No)),
            SmtpReply::EndOfData => assert_eq!(claim, Some(Claim::Unknown)),
            _ => assert_eq!(claim, Some(Claim::No), "{reply:?}"),
        }
        smtp.switch.clear();
        eventually("the session has ended", async || Ok(smtp.is_idle())).await?;
        assert_eq!(holds(), has_left, "{reply:?}");
        let late = if has_left { Claim::Yes } else { Claim::No };
        expect_mail_claim(&mut clerk, &request, late, holds).await?;
    }
    Ok(())
}

#[tokio::test]
async fn repeat_stops_email_that_waits_for_the_server() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let smtp = FaultySmtp::start(&mut world).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let mistyped = Citizen {
        email: "stranger@example.it".to_owned(),
        ..citizen.clone()
    };
    smtp.switch.set(SmtpReply::Data, Fault::Delay);
    let old = clerk.serve_citizen(&mistyped, "email").await?;
    eventually("the office waits", async || Ok(smtp.switch.was_hit())).await?;
    clerk.serve_citizen(&citizen, "email").await?;
    smtp.switch.clear();
    eventually("the new email has left", async || {
        Ok(smtp.holds_mail_for(&citizen.email) && smtp.is_idle())
    })
    .await?;
    assert!(!smtp.holds_mail_for(&mistyped.email));
    assert_contains(
        &clerk.session.get(&old.path).await?.text,
        "nessun server di posta ha accettato",
    );
    Ok(())
}

#[tokio::test]
async fn crash_after_transmission_leaves_outcome_unknown() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let smtp = FaultySmtp::start(&mut world).await?;
    let (mut office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    smtp.switch.set(SmtpReply::EndOfData, Fault::Delay);
    let request = clerk.serve_citizen(&citizen, "email").await?;
    eventually("the server has the email", async || {
        Ok(smtp.switch.was_hit())
    })
    .await?;
    office.kill().await?;
    smtp.switch.set(SmtpReply::Greeting, Fault::Lose);
    execute_sql(&world.office, "UPDATE outbox SET next_attempt_at = 0").await?;
    let _office = world.office.serve().await?;
    expect_mail_claim(&mut clerk, &request, Claim::Unknown, || true).await?;
    assert!(entry_kinds(&register_entries(&world.office).await?).contains(&"mail-unconfirmed"));
    Ok(())
}

#[tokio::test]
async fn test_email_without_reply_is_not_called_unsent() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let smtp = FaultySmtp::start(&mut world).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    smtp.switch.set(SmtpReply::EndOfData, Fault::Lose);
    let page = admin
        .session
        .post("/admin/settings", &[("to", "ada@example.it")])
        .await?;
    assert_contains(&page.text, "Non sappiamo se l'email è partita");
    let entries = register_entries(&world.office).await?;
    let entry = entries
        .iter()
        .find(|entry| entry["kind"] == "test-mail")
        .context("no entry")?;
    assert_eq!(entry["details"]["sent"], Value::Null);
    Ok(())
}

async fn idp_holds_token(world: &World, citizen: &Citizen) -> Result<bool> {
    let path = format!("/v1/people/{}", citizen.fiscal_code);
    Ok(world.api.call(Method::GET, &path, "").await?.1["token"]["state"] == "live")
}

#[tokio::test]
async fn page_is_true_when_an_idp_reply_fails() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let line = FaultyLine::start(&mut world).await?;
    world.office.set("delivery_timeout_seconds", 2);
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    let mut citizens = (1..100).map(Citizen::numbered);
    for (reply, expected) in [
        (IdpReply::Handshake, Claim::No),
        (IdpReply::SealedAnswer, Claim::Unknown),
    ] {
        for fault in [Fault::Lose, Fault::Delay, Fault::Garble] {
            line.switch.set(reply, fault);
            // On a busy machine the delivery can time out before it reaches the fault.
            let (citizen, request) = loop {
                let citizen = citizens.next().context("the fault is never reached")?;
                let request = clerk.serve_citizen(&citizen, ENTITY_ID).await?;
                if line.switch.was_hit() {
                    break (citizen, request);
                }
            };
            line.switch.clear();
            let cancelled = clerk.press(&request, "cancel").await?;
            assert_eq!(
                (
                    [&request, &cancelled].map(Claim::about_idp),
                    idp_holds_token(&world, &citizen).await?
                ),
                ([Some(expected); 2], expected == Claim::Unknown),
                "{reply:?} {fault:?}"
            );
        }
    }
    Ok(())
}

#[tokio::test]
async fn cancellation_stops_delivery_until_its_transmission() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let line = FaultyLine::start(&mut world).await?;
    world.office.set("delivery_timeout_seconds", 120);
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    for (number, reply, is_held) in [
        (1, IdpReply::Handshake, false),
        (2, IdpReply::SealedAnswer, true),
    ] {
        let (citizen, mut other_tab) = (Citizen::numbered(number), clerk.clone());
        let review = clerk.review(&citizen, &[]).await?;
        let path = review
            .path
            .replace("/identify/", "/requests/")
            .replace("/review", "/cancel");
        line.switch.set(reply, Fault::Delay);
        let (page, ()) = tokio::try_join!(clerk.seal(&review, ENTITY_ID, &[]), async {
            eventually("the office waits", async || Ok(line.switch.was_hit())).await?;
            other_tab.session.post(&path, &[]).await?;
            line.switch.clear();
            Ok(())
        })?;
        assert_eq!(idp_holds_token(&world, &citizen).await?, is_held);
        assert_eq!(
            Claim::about_idp(&page) != Some(Claim::No),
            is_held,
            "{reply:?}"
        );
        assert_eq!(page.text.contains("l'assistenza di IdP di Prova"), is_held);
    }
    Ok(())
}

#[tokio::test]
async fn issue_reports_what_is_known_of_the_delivery() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let line = FaultyLine::start(&mut world).await?;
    let _idp = world.idp.serve().await?;
    for (number, reply, state) in [
        (1, Some(IdpReply::Handshake), "not-delivered"),
        (2, Some(IdpReply::SealedAnswer), "unknown"),
        (3, None, "delivered"),
    ] {
        match reply {
            Some(reply) => line.switch.set(reply, Fault::Garble),
            None => line.switch.clear(),
        }
        let (_, issued) = world
            .issue(&Citizen::numbered(number).file(), &["--idp", ENTITY_ID])
            .await?;
        assert_eq!(issued["deliveryState"], state);
    }
    let entries = register_entries(&world.office).await?;
    let mut kinds = entry_kinds(&entries);
    kinds.retain(|kind| kind.contains("deliver"));
    assert_eq!(
        kinds,
        [
            "token-not-delivered",
            "delivery-unconfirmed",
            "token-delivered"
        ]
    );
    Ok(())
}
