// SPDX-License-Identifier: Apache-2.0
//! The summary page, from which the browser is redirected to the IdP.

use askama::Template;
use rao_web::{Form, FormLeavesSite, Routed, SingleUseRedirect, describe_request, go_to, show};
use url::Url;

use super::message::{Message, Severity};
use super::page::Page;
use super::{oidc, outcome};
use crate::domain::destination::Destination;
use crate::domain::journey::{Journey, Step};
use crate::domain::oauth::OAuthError;
use crate::services::journey::{active_redemption, handover, start};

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
        .map_err(|error| outcome::at_last_step(&page, &journey, error.into()))?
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
        return end(&page, &journey).await;
    }
    let mut response = match page.destination(&journey) {
        Some(Destination::Callback(_, request)) => {
            oidc::answer_with_code(&page, &journey, request).await?
        }
        Some(Destination::ClientLogin(client, address)) => {
            oidc::initiate_login(&page, &journey, client, address)?
        }
        Some(Destination::ReturnUrl(address)) => {
            go_to_return_url(&page, &journey, address.clone()).await?
        }
        None => return Err(outcome::redirect_to("nowhere")),
    };
    response.extensions_mut().insert(SingleUseRedirect);
    Ok(response)
}

async fn go_to_return_url(page: &Page, journey: &Journey, mut address: Url) -> Routed {
    let code = handover::issue_code(page.provider(), &page.secret, journey, None)
        .await
        .map_err(|error| outcome::at_last_step(page, journey, error))?;
    address
        .query_pairs_mut()
        .append_pair("code", code.expose())
        .extend_pairs(journey.state.iter().map(|state| ("state", state)));
    Ok(go_to(address.as_str())?)
}

/// Ends the journey. A client that is still waiting for an answer is told.
async fn end(page: &Page, journey: &Journey) -> Routed {
    start::end(page.provider(), &page.secret).await?;
    let address = match page.destination(journey) {
        Some(Destination::Callback(_, request)) if !journey.has_left() => {
            let error = OAuthError::new("access_denied", "the citizen chose to exit");
            request.callback.error_url(&page.issuer(), &error)?
        }
        _ => "/?expired".to_owned(),
    };
    let mut response = go_to(&address)?;
    oidc::forget_request(page, journey, &mut response);
    Ok(response)
}
