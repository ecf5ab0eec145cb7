// SPDX-License-Identifier: Apache-2.0
//! Tests the counts and periods that need a running program, each on both sides of its line.

use rao_demo::client::Page;
use rao_demo::installation::Installation;
use rao_service::clock;

use crate::prelude::*;

/// A period that a test shortens, by moving the deadlines in one column of the database.
pub(super) struct Period<'a> {
    installation: &'a Installation,
    table: &'static str,
    column: &'static str,
    ends_at: i64,
    seconds_to_skip: i64,
}

impl<'a> Period<'a> {
    /// Empties the table, so that every row in it is from this period.
    pub(super) async fn start(
        installation: &'a Installation,
        (table, column): (&'static str, &'static str),
        seconds: i64,
    ) -> Result<Self> {
        execute_sql(installation, &format!("DELETE FROM {table}")).await?;
        Ok(Self {
            installation,
            table,
            column,
            ends_at: clock::now() + seconds,
            seconds_to_skip: seconds,
        })
    }

    pub(super) async fn of_rate_limits(
        installation: &'a Installation,
        seconds: i64,
    ) -> Result<Self> {
        Self::start(installation, ("rate_limits", "resets_at"), seconds).await
    }

    /// Leaves 20 seconds, which is enough for one request on a slow machine.
    pub(super) async fn skip_almost_all(&mut self) -> Result<()> {
        self.skip(self.ends_at - clock::now() - 20).await
    }

    pub(super) async fn skip_the_rest(mut self) -> Result<()> {
        self.skip(self.seconds_to_skip).await
    }

    async fn skip(&mut self, seconds: i64) -> Result<()> {
        self.seconds_to_skip -= seconds;
        let Self { table, column, .. } = self;
        let update = format!("UPDATE {table} SET {column} = {column} - {seconds}");
        execute_sql(self.installation, &update).await
    }
}

/// Submits the form at `path` in a new browser, through a proxy that names `address`.
pub(super) async fn submit_from(
    installation: &Installation,
    address: &str,
    path: &str,
    fields: &[(&str, &str)],
) -> Result<Page> {
    let mut session = Session::new(installation.url("web"));
    session.headers.insert("x-forwarded-for", address.parse()?);
    session.get(path).await?;
    session.post(path, fields).await
}

#[tokio::test]
async fn address_gets_30_fiscal_codes_and_uploads_an_hour() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let _idp = world
        .idp
        .set("web.trusted_proxies", "['127.0.0.1']")
        .serve()
        .await?;
    let token = world.mint()?.model_b(1, 0);
    let (file, code) = (token.seal(), [("fiscal_code", token.fiscal_code())]);
    let upload_and_look_up = async |address: &str| {
        let mut session = Session::new(world.idp.url("web"));
        session.headers.insert("x-forwarded-for", address.parse()?);
        session.get("/upload").await?;
        let upload = session
            .upload("/upload", &[], "file", file.as_bytes())
            .await?;
        let look_up = submit_from(&world.idp, address, "/fiscal-code", &code).await?;
        anyhow::Ok([upload.status, look_up.status])
    };
    let mut period = Period::of_rate_limits(&world.idp, 3600).await?;
    for _ in 0..15 {
        assert_eq!(upload_and_look_up("192.0.2.1").await?, [200, 200]);
    }
    assert_eq!(upload_and_look_up("192.0.2.2").await?, [200, 200]);
    period.skip_almost_all().await?;
    assert_eq!(upload_and_look_up("192.0.2.1").await?, [429, 429]);
    period.skip_the_rest().await?;
    assert_eq!(upload_and_look_up("192.0.2.1").await?, [200, 200]);
    Ok(())
}
