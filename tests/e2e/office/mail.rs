// SPDX-License-Identifier: Apache-2.0
//! Tests sending email to servers that require OAuth, enforce a quota or answer slowly.

use rao_demo::mailbox::ServerBehaviour;
use rao_demo::smtp::USERNAME;

use crate::prelude::*;

fn use_oauth(world: &mut World) -> Result<()> {
    let settings = fs::read_to_string(world.office.config())?;
    let oauth = format!(
        "oauth = {{ token_url = '{}/oauth2/token', client_id = '{USERNAME}', client_secret_file = 'mail.password', \
         scope = 'https://outlook.office365.com/.default' }}",
        world.stand_ins.url()
    );
    Ok(fs::write(
        world.office.config(),
        settings.replace("password_file = \"mail.password\"", &oauth),
    )?)
}

async fn mail_check(world: &World) -> Result<String> {
    let report = world.office.run(&["doctor"]).await?.stdout;
    Ok(report
        .lines()
        .skip_while(|line| !line.contains(" mail: "))
        .take(2)
        .collect())
}

fn message_id(raw: &str) -> Option<&str> {
    raw.lines()
        .find_map(|line| line.strip_prefix("Message-ID: "))
}

#[tokio::test]
async fn oauth_token_is_reused_until_rejected() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.mailbox.habits().refuses_passwords = true;
    assert_contains(&mail_check(&world).await?, "set [mail.oauth]");
    use_oauth(&mut world)?;
    assert_contains(&mail_check(&world).await?, "ok  ");

    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let mut tokens_after_serving = async |number| {
        clerk
            .serve_citizen(&Citizen::numbered(number), "email")
            .await?;
        world
            .mailbox
            .wait_for(&Citizen::numbered(number).email, 1)
            .await?;
        anyhow::Ok(world.mailbox.habits().tokens.len())
    };
    assert_eq!(
        [
            tokens_after_serving(1).await?,
            tokens_after_serving(2).await?
        ],
        [2, 2]
    );
    world.mailbox.habits().tokens.clear();
    assert_eq!(tokens_after_serving(3).await?, 1);

    fs::write(world.office.folder.join("mail.password"), "another")?;
    assert_contains(&mail_check(&world).await?, "HTTP 401 invalid_client");
    Ok(())
}

#[tokio::test]
async fn retry_keeps_message_id_and_resend_changes_it() -> Result<()> {
    let (world, citizen) = (new_world(Storage::Sqlite).await?, Citizen::numbered(1));
    world.mailbox.habits().is_over_quota = true;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let request = clerk.serve_citizen(&citizen, "email").await?;
    clerk.wait_for_text(&request.path, "5.4.5").await?;
    world.mailbox.habits().is_over_quota = false;

    let first = world.mailbox.wait_for(&citizen.email, 1).await?;
    let refused = world.mailbox.habits().refused.remove(0);
    assert_eq!(
        message_id(&first.raw).context("no id")?,
        message_id(&refused).context("no id")?
    );
    eventually("it counts as sent", async || {
        Ok(query_number(
            &world.office,
            "SELECT COUNT(*) FROM outbox WHERE state = 'sent'",
        )
        .await?
            == 1)
    })
    .await?;
    clerk
        .session
        .post(&format!("{}/mail", request.path), &[])
        .await?;
    assert_ne!(
        message_id(&world.mailbox.wait_for(&citizen.email, 2).await?.raw),
        message_id(&first.raw)
    );
    Ok(())
}

#[tokio::test]
async fn slow_email_neither_duplicates_nor_blocks_others() -> Result<()> {
    let (world, [slow, other]) = (
        new_world(Storage::Sqlite).await?,
        [1, 2].map(Citizen::numbered),
    );
    *world.mailbox.habits() = ServerBehaviour {
        unanswered: Some(slow.email.clone()),
        ..ServerBehaviour::default()
    };
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    clerk.serve_citizen(&slow, "email").await?;
    world.mailbox.wait_for(&slow.email, 1).await?;
    clerk.serve_citizen(&other, "email").await?;
    world.mailbox.wait_for(&other.email, 1).await?;

    let claim_end = async || {
        query_number(
            &world.office,
            "SELECT MIN(next_attempt_at) FROM outbox WHERE state = 'sending'",
        )
        .await
    };
    let first_end = claim_end().await?;
    eventually("the claim is renewed", async || {
        Ok(claim_end().await? >= first_end + 10)
    })
    .await?;
    world.mailbox.habits().unanswered = None;
    eventually("both count as sent", async || Ok(claim_end().await? == 0)).await?;
    assert_eq!(world.mailbox.messages_to(&slow.email).len(), 1);
    Ok(())
}

#[tokio::test]
async fn email_and_file_of_a_repeat_differ_from_the_first_and_name_their_receipt() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let (mut clerk, mut file_names) = (Clerk::administrator(&world).await?, Vec::new());
    for (number, is_repeat) in [(1, false), (2, true)] {
        let request = clerk.serve_citizen(&citizen, "email").await?;
        let mail = world.mailbox.wait_for(&citizen.email, number).await?;
        assert_eq!(mail.subject.starts_with("Nuovo codice"), is_repeat);
        for body in [&mail.text, mail.html.as_ref().context("no HTML")?] {
            assert_eq!(body.contains("Questo codice è nuovo"), is_repeat);
            assert_contains(body, &request.path["/requests/".len()..][..8]);
        }
        let (file_name, _) = mail.attachment.context("no attachment")?;
        assert_contains(&mail.text, &file_name);
        file_names.push(file_name);
    }
    assert_ne!(file_names[0], file_names[1]);
    Ok(())
}
