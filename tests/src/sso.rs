// SPDX-License-Identifier: Apache-2.0
//! Performs single sign-on through the stand-in for CIE, over plain HTTP.

use anyhow::{Context, Result};
use rao_demo::client::{Page, Session, http};

/// Logs in on the stand-in's page, or cancels if `fiscal_code` is empty. Returns the callback URL
/// that the stand-in redirects to.
pub async fn log_in_at_provider(address: &str, fiscal_code: &str) -> Result<url::Url> {
    let page = http().get(address).send().await?.text().await?;
    let id = page
        .split_once("name=\"id\" value=\"")
        .with_context(|| page.clone())?
        .1
        .split('"')
        .next();
    let form = [
        ("id", id.unwrap_or_default()),
        ("fiscal_code", fiscal_code),
        ("action", if fiscal_code.is_empty() { "cancel" } else { "" }),
    ];
    Ok(
        http().post(address).form(&form).send().await?.headers()["location"]
            .to_str()?
            .parse()?,
    )
}

/// Starts a login at the counter, completes it at the provider, and returns the path of the
/// callback without opening it.
pub async fn log_in_until_callback(
    session: &mut Session,
    method: &str,
    fiscal_code: &str,
) -> Result<String> {
    let page = session.get(&format!("/login/{method}")).await?;
    let address = page
        .headers
        .get("location")
        .with_context(|| page.text.clone())?
        .to_str()?;
    Ok(log_in_at_provider(address, fiscal_code).await?[url::Position::BeforePath..].to_owned())
}

/// Performs a whole login in a new session. Returns the session and the page after the callback.
pub async fn log_in(origin: String, method: &str, fiscal_code: &str) -> Result<(Session, Page)> {
    let mut session = Session::new(origin);
    let callback = log_in_until_callback(&mut session, method, fiscal_code).await?;
    let page = session.get(&callback).await?;
    Ok((session, page))
}
