//! Simulates an IdP's existing back end. It makes only the two required API calls: it exchanges the
//! handover code, and records the new identity.

use anyhow::Result;
use askama::Template;
use axum::Router;
use axum::extract::{Query, State};
use axum::response::Html;
use axum::routing::get;
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;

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
    let page = async |State(api): State<Api>, Query(HandoverQuery { code })| {
        let page = onboard(&api, &code)
            .await
            .unwrap_or_else(|error| OnboardingPage {
                is_issued: false,
                reply: format!("{error:#}"),
            });
        Html(page.render().unwrap_or_default())
    };
    let notice = async || Html(NoticePage.render().unwrap_or_default());
    Router::new()
        .route("/onboarding", get(page))
        .route("/notices/{name}", get(notice))
        .with_state(api)
}

async fn onboard(api: &Api, code: &str) -> Result<OnboardingPage> {
    let (_, reply) = api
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
        return Ok(OnboardingPage {
            is_issued: false,
            reply: format!("{reply:#}"),
        });
    };
    let (status, _) = api
        .call(
            Method::PUT,
            &format!("/v1/identities/{person}?redemption={redemption}"),
            "",
        )
        .await?;
    Ok(OnboardingPage {
        is_issued: status == 204,
        reply: format!("{:#}", reply["claims"]),
    })
}
