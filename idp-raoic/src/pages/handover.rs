//! The summary page, from which the browser is redirected to the IdP.

use askama::Template;
use rao_web::{Form, Routed, describe_request, go_to, show};

use super::outcome;
use super::page::Page;
use crate::journey::{handover, progress};
use crate::life::journey::Step;

#[derive(Template)]
#[template(path = "summary.html")]
struct Summary {
    page: Page,
    facts: Vec<(&'static str, String)>,
}

pub(super) async fn summary(page: Page) -> Routed {
    let journey = page.journey_at(Step::Summary).await?;
    let current = progress::current(page.provider(), page.provider().store(), &journey).await;
    let data = current.map_err(outcome::stop)?.data;
    Ok(show(&Summary {
        facts: describe_request(&data, &*page.provider().places().await?, &page),
        page,
    })?)
}

pub(super) async fn leave(page: Page, _: Form) -> Routed {
    let journey = page.journey_at(Step::Summary).await?;
    let mut url = page
        .provider()
        .settings
        .pages
        .return_url
        .clone()
        .ok_or_else(|| outcome::to("nowhere"))?;
    let code = handover::leave(page.provider(), &page.secret, &journey)
        .await
        .map_err(outcome::stop)?;
    url.query_pairs_mut()
        .append_pair("code", code.expose())
        .extend_pairs(journey.state.map(|state| ("state", state)));
    Ok(go_to(url.as_str())?)
}
