//! The summary page, from which the browser is redirected to the IdP.

use askama::Template;
use rao_token::Outcome;
use rao_web::{
    EarlyResponse, Form, FormLeavesSite, Routed, SingleUseRedirect, describe_request, go_to, show,
};

use super::message::{Message, Severity};
use super::outcome;
use super::page::Page;
use crate::domain::journey::{Journey, Step};
use crate::services::journey::start::JourneyError;
use crate::services::journey::{active_redemption, handover, start};
use crate::services::live_token::RedemptionError;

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
    let data = current
        .map_err(|error| ending(&journey, error.into()))?
        .data;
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

pub(super) async fn submit_summary(page: Page, form: Form) -> Routed {
    let journey = page.journey_at(Step::Summary).await?;
    if form.get("action") == "end" {
        start::end(page.provider(), &page.secret).await?;
        return Ok(go_to("/?expired")?);
    }
    let mut url = page
        .provider()
        .settings
        .pages
        .return_url
        .clone()
        .ok_or_else(|| outcome::redirect_to("nowhere"))?;
    let code = handover::issue_code(page.provider(), &page.secret, &journey)
        .await
        .map_err(|error| ending(&journey, error))?;
    url.query_pairs_mut()
        .append_pair("code", code.expose())
        .extend_pairs(journey.state.map(|state| ("state", state)));
    let mut response = go_to(url.as_str())?;
    response.extensions_mut().insert(SingleUseRedirect);
    Ok(response)
}

/// An identity that exists after the hand-over is the expected end of the journey, and no refusal.
fn ending(journey: &Journey, error: JourneyError) -> EarlyResponse {
    match error {
        JourneyError::Token(RedemptionError::Refused(rejection))
            if rejection.outcome == Outcome::UserExists && journey.has_left() =>
        {
            outcome::redirect_to("done")
        }
        error => outcome::from_error(error),
    }
}
