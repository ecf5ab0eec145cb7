//! The summary page, from which the browser is redirected to the IdP.

use askama::Template;
use rao_web::{Form, FormLeavesSite, Routed, SingleUseRedirect, describe_request, go_to, show};

use super::message::{Message, Severity};
use super::outcome;
use super::page::Page;
use crate::domain::journey::Step;
use crate::services::journey::{active_redemption, handover};

#[derive(Template)]
#[template(path = "summary.html")]
struct SummaryPage {
    page: Page,
    message: Option<Message>,
    facts: Vec<(&'static str, String)>,
}

pub(super) async fn show_summary(page: Page) -> Routed {
    let journey = page.journey_at(Step::Summary).await?;
    let current = active_redemption::load(page.provider(), page.provider().store(), &journey).await;
    let data = current.map_err(outcome::from_error)?.data;
    let mut response = show(&SummaryPage {
        facts: describe_request(&data, &*page.provider().places().await?, &page),
        message: journey
            .has_left()
            .then(|| Message::new(Severity::Warning, page.t("summary.again"))),
        page,
    })?;
    response.extensions_mut().insert(FormLeavesSite);
    Ok(response)
}

pub(super) async fn submit_summary(page: Page, _: Form) -> Routed {
    let journey = page.opened_journey_at(Step::Summary).await?;
    let mut url = page
        .provider()
        .settings
        .pages
        .return_url
        .clone()
        .ok_or_else(|| outcome::redirect_to("nowhere"))?;
    let code = handover::issue_code(page.provider(), &page.secret, &journey)
        .await
        .map_err(outcome::from_error)?;
    url.query_pairs_mut()
        .append_pair("code", code.expose())
        .extend_pairs(journey.state.map(|state| ("state", state)));
    let mut response = go_to(url.as_str())?;
    response.extensions_mut().insert(SingleUseRedirect);
    Ok(response)
}
