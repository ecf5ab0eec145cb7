// SPDX-License-Identifier: Apache-2.0
//! Tests when a form counts as a repeat: across replicas and browsers, after a new page, and after a
//! disconnect or a crash.

use rao_demo::anpr::Fault;
use rao_tests::double_click::{Click, double_click};

use super::double_clicks::count;
use crate::prelude::*;

on_both_databases!(repeat_at_another_replica_gets_the_first_reply);

async fn repeat_at_another_replica_gets_the_first_reply(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let replica = world.office.replica()?;
    let _offices = tokio::try_join!(world.office.serve(), replica.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    let request = clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    let click = Click::form(&clerk.session, &format!("{}/repeat", request.path), &[]);
    let elsewhere = Session {
        origin: replica.url("web"),
        ..clerk.session.clone()
    };
    let (first, second) = tokio::try_join!(click.send(&clerk.session), click.send(&elsewhere))?;
    assert_eq!(first, second);
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM drafts").await?,
        1
    );
    Ok(())
}

#[tokio::test]
async fn same_form_after_a_new_page_is_a_new_click() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let request = clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    let first = clerk.press(&request, "repeat").await?;
    assert_ne!(clerk.press(&request, "repeat").await?.path, first.path);
    Ok(())
}

#[tokio::test]
async fn repeat_of_a_login_gives_no_session_to_another_browser() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let login = Clerk::administrator(&world).await?.login;
    let [mut own, mut other] = [(); 2].map(|()| Session::new(world.office.url("web")));
    tokio::try_join!(own.get("/login"), other.get("/login"))?;
    let fields = [
        ("username", &*login.username),
        ("password", &login.password),
        ("code", &login.code(0)?),
    ];
    let click = Click::form(&own, "/login", &fields);
    assert_eq!(click.send(&own).await?.location, "/");
    let view = own
        .cookies
        .iter()
        .find(|(name, _)| name.starts_with("rao-office-view"));
    let (name, value) = view.context("no page view cookie")?;
    other.cookies.insert(name.clone(), value.clone());
    assert_eq!(click.send(&other).await?.location, "/login");
    Ok(())
}

/// Returns a click that asks an ANPR which never answers, after its form has been saved.
async fn click_on_silent_anpr(world: &World, clerk: &mut Clerk) -> Result<Click> {
    world.anpr.state().fault = Some(Fault::Hang);
    let (path, code) = (
        clerk.start_identification().await?,
        Citizen::numbered(1).fiscal_code,
    );
    let click = Click::form(
        &clerk.session,
        &path,
        &[("fiscalNumber", &code), ("action", "anpr")],
    );
    let is_saved =
        async || Ok(query_number(&world.office, "SELECT COUNT(*) FROM drafts").await? == 1);
    tokio::select! {
        reply = click.send(&clerk.session) => anyhow::bail!("ANPR answered: {reply:?}"),
        saved = eventually("the form is saved", is_saved) => saved?,
    }
    Ok(click)
}

#[tokio::test]
async fn abandoned_request_runs_to_its_end_and_keeps_its_claim() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    // This is longer than a claim lasts without being renewed.
    world.office.set("anpr.timeout_seconds", 8);
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let click = click_on_silent_anpr(&world, &mut clerk).await?;
    assert_contains(
        &double_click(&mut clerk.session, &click).await?.text,
        "non ha risposto in tempo",
    );
    assert_eq!(
        count(&register_entries(&world.office).await?, "anpr-queried"),
        1
    );
    Ok(())
}

#[tokio::test]
async fn form_is_handled_again_after_a_crash() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let mut office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let click = click_on_silent_anpr(&world, &mut clerk).await?;
    office.kill().await?;
    world.anpr.state().fault = None;
    world.anpr.register(&Citizen::numbered(1));
    let _office = world.office.serve().await?;
    assert_contains(
        &double_click(&mut clerk.session, &click).await?.text,
        "ANPR ha risposto",
    );
    Ok(())
}
