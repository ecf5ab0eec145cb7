// SPDX-License-Identifier: Apache-2.0
//! Simulates an IdP's onboarding that uses the back-end API. It makes only the two required calls: it
//! exchanges the hand-over code, and records the new identity.

use anyhow::{Result, bail, ensure};
use askama::Template;
use axum::Router;
use axum::extract::{Query, State};
use axum::response::Html;
use axum::routing::get;
use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::Api;

#[derive(Template)]
#[template(path = "onboarding.html")]
struct OnboardingPage {
    is_issued: bool,
    reply: String,
}

#[derive(Template)]
#[template(path = "notice.html")]
struct NoticePage;

#[derive(Deserialize)]
struct HandoverQuery {
    code: String,
}

pub(crate) fn router(api: Api) -> Router {
    let onboarding = async |State(api): State<Api>, Query(HandoverQuery { code })| {
        page(onboard(&api, &code).await)
    };
    let notice = async || Html(NoticePage.render().unwrap_or_default());
    Router::new()
        .route("/onboarding", get(onboarding))
        .route("/notices/{name}", get(notice))
        .with_state(api)
}

/// Shows the claims of a new identity, or why there is none.
pub(crate) fn page(claims: Result<Value>) -> Html<String> {
    let page = OnboardingPage {
        is_issued: claims.is_ok(),
        reply: claims.map_or_else(|error| format!("{error:#}"), |claims| format!("{claims:#}")),
    };
    Html(page.render().unwrap_or_default())
}

async fn onboard(api: &Api, code: &str) -> Result<Value> {
    let (_, mut reply) = api
        .call(
            Method::POST,
            "/v1/handovers",
            json!({ "code": code }).to_string(),
        )
        .await?;
    let Some((person, redemption)) = reply["fiscalNumber"]
        .as_str()
        .zip(reply["redemptionId"].as_str())
    else {
        bail!("{reply:#}");
    };
    let path = format!("/v1/identities/{person}?redemption={redemption}");
    let (status, refusal) = api.call(Method::PUT, &path, "").await?;
    ensure!(status == 204, "{refusal:#}");
    Ok(reply["claims"].take())
}
