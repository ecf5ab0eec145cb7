// SPDX-License-Identifier: Apache-2.0
//! Tests the counter's limits on log-ins and secrets, each on both sides of its line.

use rao_login::{Federation, FederationSettings};
use rao_tests::clerk::find_link;
use rao_tests::sso::log_in_until_callback;
use tokio::process::Child;

use super::rates::{Period, submit_from};
use crate::office::sso::{admin_fiscal_code, world_with_oidc};
use crate::prelude::*;

const THROTTLED: &str = "Troppi tentativi";

/// Starts an office that trusts `X-Forwarded-For`, and logs in its administrator.
async fn open_office() -> Result<(World, Child, Clerk)> {
    let mut world = new_world(Storage::Sqlite).await?;
    let office = world
        .office
        .set("web.trusted_proxies", "['127.0.0.1']")
        .serve()
        .await?;
    let clerk = Clerk::administrator(&world).await?;
    Ok((world, office, clerk))
}

/// Logs in from the address 192.0.2.`host`, and returns the status.
async fn log_in(world: &World, host: u8, [username, password, code]: [&str; 3]) -> Result<u16> {
    let fields = [
        ("username", username),
        ("password", password),
        ("code", code),
    ];
    let page = submit_from(&world.office, &format!("192.0.2.{host}"), "/login", &fields).await?;
    Ok(page.status)
}

async fn ask_for_password_link(world: &World, username: &str) -> Result<()> {
    let fields = [("username", username)];
    submit_from(&world.office, "192.0.2.1", "/password", &fields)
        .await
        .map(drop)
}

/// Waits for a person's email with this number, and returns the path of its link.
async fn emailed_path(world: &World, person: &Citizen, number: usize) -> Result<String> {
    let email = world.mailbox.wait_for(&person.email, number).await?;
    Ok(find_link(&email.text)?.replace(&world.office.url("web"), ""))
}

#[tokio::test]
async fn address_gets_5_failed_logins_for_an_account_in_15_minutes() -> Result<()> {
    let (world, _office, _) = open_office().await?;
    let guess = async || log_in(&world, 1, ["admin", "wrong", "000000"]).await;
    let mut period = Period::of_rate_limits(&world.office, 15 * 60).await?;
    for _ in 0..5 {
        assert_eq!(guess().await?, 403);
    }
    period.skip_almost_all().await?;
    assert_eq!(guess().await?, 429);
    period.skip_the_rest().await?;
    assert_eq!(guess().await?, 403);
    Ok(())
}

#[tokio::test]
async fn address_gets_50_failed_logins_in_15_minutes() -> Result<()> {
    let (world, _office, _) = open_office().await?;
    let guess = async |host, account: u8| {
        log_in(&world, host, [&format!("user{account}"), "wrong", "000000"]).await
    };
    let mut period = Period::of_rate_limits(&world.office, 15 * 60).await?;
    // Neither an empty password nor the sixth try for an account is checked, so they do not count.
    log_in(&world, 1, ["admin", "", "000000"]).await?;
    for account in 0..10 {
        for expected in [403, 403, 403, 403, 403, 429] {
            assert_eq!(guess(1, account).await?, expected);
        }
    }
    assert_eq!(guess(2, 10).await?, 403);
    period.skip_almost_all().await?;
    assert_eq!(guess(1, 10).await?, 429);
    period.skip_the_rest().await?;
    assert_eq!(guess(1, 10).await?, 403);
    Ok(())
}

#[tokio::test]
async fn account_gets_10_wrong_authenticator_codes_in_15_minutes() -> Result<()> {
    let (world, _office, Clerk { login, .. }) = open_office().await?;
    // Each try comes from another address, so that no limit for one address applies.
    let try_code =
        async |host, code: &str| log_in(&world, host, ["admin", &login.password, code]).await;
    let mut period = Period::of_rate_limits(&world.office, 15 * 60).await?;
    for host in 1..=9 {
        assert_eq!(try_code(host, "0").await?, 403);
    }
    assert_eq!(try_code(10, &login.code(0)?).await?, 200);
    assert_eq!(try_code(11, "0").await?, 403);
    period.skip_almost_all().await?;
    assert_eq!(try_code(12, &login.code(1)?).await?, 403);
    period.skip_the_rest().await?;
    assert_eq!(try_code(13, &login.code(1)?).await?, 200);
    Ok(())
}

#[tokio::test]
async fn account_gets_5_wrong_pins_in_15_minutes() -> Result<()> {
    let (world, _office, mut clerk) = open_office().await?;
    let review = clerk.review(&Citizen::numbered(1), &[]).await?;
    let mut period = Period::of_rate_limits(&world.office, 15 * 60).await?;
    for _ in 0..5 {
        let page = clerk.seal(&review, "email", &[("pin", "000000")]).await?;
        assert_contains(&page.text, "Il PIN non è corretto");
    }
    period.skip_almost_all().await?;
    assert_contains(&clerk.seal(&review, "email", &[]).await?.text, THROTTLED);
    period.skip_the_rest().await?;
    assert_contains(&clerk.seal(&review, "email", &[]).await?.path, "/requests/");
    Ok(())
}

#[tokio::test]
async fn forgotten_password_gets_5_failed_tries_in_15_minutes() -> Result<()> {
    let ((world, _office, mut admin), person) = (open_office().await?, Citizen::numbered(9));
    let login = admin.invite(&world, "carla", &person).await?.login;
    ask_for_password_link(&world, "carla").await?;
    let path = emailed_path(&world, &person, 2).await?;
    let replace = async |pin: &str| {
        let (new, code) = ("una frase più lunga", login.code(0)?);
        let fields = [
            ("password", new),
            ("password_again", new),
            ("pin", pin),
            ("code", &code),
        ];
        submit_from(&world.office, "192.0.2.1", &path, &fields).await
    };
    let mut period = Period::of_rate_limits(&world.office, 15 * 60).await?;
    for _ in 0..5 {
        let page = replace("000000").await?;
        assert!(page.path == path && !page.text.contains(THROTTLED));
    }
    period.skip_almost_all().await?;
    assert_contains(&replace(&login.pin).await?.text, THROTTLED);
    period.skip_the_rest().await?;
    assert_ne!(replace(&login.pin).await?.path, path);
    Ok(())
}

#[tokio::test]
async fn account_gets_3_password_emails_an_hour() -> Result<()> {
    let ((world, _office, mut admin), person) = (open_office().await?, Citizen::numbered(9));
    let mut session = admin.invite(&world, "carla", &person).await?.session;
    let mut period = Period::of_rate_limits(&world.office, 3600).await?;
    // The first email was the invitation.
    for number in 2..=4 {
        ask_for_password_link(&world, "carla").await?;
        emailed_path(&world, &person, number).await?;
    }
    let latest = emailed_path(&world, &person, 4).await?;
    period.skip_almost_all().await?;
    ask_for_password_link(&world, "carla").await?;
    assert_eq!(
        session.get(&latest).await?.status,
        200,
        "a new email would end this link"
    );
    period.skip_the_rest().await?;
    ask_for_password_link(&world, "carla").await?;
    assert_eq!(session.get(&latest).await?.status, 404);
    emailed_path(&world, &person, 5).await.map(drop)
}

#[tokio::test]
async fn address_starts_200_provider_logins_in_15_minutes() -> Result<()> {
    let world = world_with_oidc().await?;
    let _office = world.office.serve().await?;
    let start = async || {
        let page = Session::new(world.office.url("web"))
            .get("/login/oidc")
            .await?;
        anyhow::Ok(page.status)
    };
    let mut period = Period::of_rate_limits(&world.office, 15 * 60).await?;
    for _ in 0..200 {
        assert_eq!(start().await?, 303);
    }
    period.skip_almost_all().await?;
    assert_eq!(start().await?, 429);
    period.skip_the_rest().await?;
    assert_eq!(start().await?, 303);
    Ok(())
}

#[tokio::test]
async fn provider_login_must_finish_in_15_minutes() -> Result<()> {
    let world = world_with_oidc().await?;
    let _office = world.office.serve().await?;
    Clerk::administrator(&world).await?;
    let [mut prompt, mut late] = [(); 2].map(|()| Session::new(world.office.url("web")));
    let mut period = Period::start(&world.office, ("login_steps", "expires_at"), 15 * 60).await?;
    let first = log_in_until_callback(&mut prompt, "oidc", &admin_fiscal_code()).await?;
    let second = log_in_until_callback(&mut late, "oidc", &admin_fiscal_code()).await?;
    period.skip_almost_all().await?;
    assert_eq!(prompt.get(&first).await?.path, "/admin");
    period.skip_the_rest().await?;
    assert_eq!(late.get(&second).await?.status, 403);
    Ok(())
}

#[tokio::test]
async fn federation_may_list_32_providers() -> Result<()> {
    let world = World::uninitialised(test_executable(), Storage::Sqlite).await?;
    let federation_listing = |count| {
        let ids = json!(vec![&world.cie.provider; count]);
        world.cie.set_overrides(&[("list/ids", ids)]);
        Federation::new(FederationSettings {
            entity_id: world.office.url("web"),
            redirect_uri: String::new(),
            name: String::new(),
            contact: String::new(),
            policy_uri: None,
            logo_uri: None,
            anchor: world.cie.anchor.clone(),
            anchor_keys: world.cie.anchor_keys(),
            intermediary: None,
            ca_file: None,
        })
    };
    // The stand-in makes its keys on first use, which should not count against 32 requests' time.
    federation_listing(1)?.providers().await?;
    assert_eq!(federation_listing(32)?.providers().await?.len(), 32);
    let refusal = federation_listing(33)?.providers().await.err();
    assert_contains(
        &refusal.context("33 providers")?.to_string(),
        "more than 32",
    );
    Ok(())
}
