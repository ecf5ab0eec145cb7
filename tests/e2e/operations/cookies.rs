// SPDX-License-Identifier: Apache-2.0
//! Tests the names of the counter's cookies, which browsers share among the ports of a host.

use crate::prelude::*;

#[tokio::test]
async fn two_offices_on_one_host_keep_their_sessions() -> Result<()> {
    let (one, other) = tokio::try_join!(new_world(Storage::Sqlite), new_world(Storage::Sqlite))?;
    let _offices = tokio::try_join!(one.office.serve(), other.office.serve())?;
    let (mut first, mut second) =
        tokio::try_join!(Clerk::administrator(&one), Clerk::administrator(&other))?;
    first.session.cookies.append(&mut second.session.cookies);
    second.session.cookies = first.session.cookies.clone();
    assert_eq!(second.session.get("/requests").await?.path, "/requests");
    assert_eq!(first.session.get("/requests").await?.path, "/requests");
    Ok(())
}

#[tokio::test]
async fn session_under_the_released_name_lasts_until_logout() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut session = Clerk::administrator(&world).await?.session;
    let found = session
        .cookies
        .iter()
        .find(|(name, _)| name.contains("session"));
    let secret = found.context("no session")?.1.clone();
    session.cookies = [("rao-office-session".to_owned(), secret)].into();
    assert_eq!(session.get("/requests").await?.path, "/requests");
    session.post("/logout", &[]).await?;
    assert_eq!(session.get("/requests").await?.path, "/login");
    Ok(())
}
