//! Handles the page of one request: its outcome, its history, and the actions open to any clerk.

use askama::Template;
use axum::extract::{Path, RawQuery};
use rao_service::clock;
use rao_service::register::Recorded;
use rao_web::{Failure, Form, Reply, describe_request, go_to, show};

use super::history::HistoryItem;
use crate::db::{self, outbox};
use crate::domain::delivery::RequestOutcome;
use crate::domain::mail::{MailState, MailStatus};
use crate::domain::receipt::ReceiptStatus;
use crate::domain::request::Request;
use crate::services::issuing::{self, TokenExposure};
use crate::services::receipt::{self, ReceiptAccess};
use crate::services::{mail, requests};
use crate::web::identification_summary::identification_fact;
use crate::web::page::{Notice, Page, parse_id};
use crate::web::status_colours;

#[derive(Template)]
#[template(path = "request.html")]
struct RequestPage {
    page: Page,
    request: Request,
    outcome: Notice,
    /// Whether the review was submitted again, after sealing, with another delivery or language.
    is_late: bool,
    is_mine: bool,
    can_print: bool,
    mail: Option<MailState>,
    mail_error: Option<String>,
    facts: Vec<(&'static str, String)>,
    history: Vec<HistoryItem>,
}

/// The page fragment with the delivery and email status, which the script polls. It contains no
/// personal data, so polling is not recorded in the register as opening the request.
#[derive(Template)]
#[template(path = "progress.html")]
struct ProgressFragment {
    page: Page,
    request: Request,
    mail: Option<MailState>,
    mail_error: Option<String>,
}

pub(crate) async fn show_request(
    page: Page,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let request = requests::open(
        page.store(),
        page.current_operator()?,
        &parse_id(&id)?.to_string(),
    )
    .await?;
    let request = request.ok_or(Failure::NOT_FOUND)?;
    let history = requests::history(page.store(), &request).await?;
    show(&RequestPage {
        outcome: outcome_notice(&page, &request, &history),
        is_late: query.as_deref() == Some("late"),
        is_mine: request.is_issued_by(page.current_operator()?),
        can_print: !matches!(
            receipt::check_access(
                page.store(),
                page.current_operator()?,
                &page.secret,
                &request
            )
            .await?,
            ReceiptAccess::None
        ),
        mail: load_mail_state(&page, &request).await?,
        mail_error: load_mail_error(&page, &request).await?,
        facts: facts(&page, &request),
        history: history
            .iter()
            .map(|entry| HistoryItem::from_entry(entry, &page))
            .collect(),
        request,
        page,
    })
}

pub(crate) async fn progress(page: Page, Path(id): Path<String>) -> Reply {
    let request = find_unaudited(&page, &id).await?;
    show(&ProgressFragment {
        mail: load_mail_state(&page, &request).await?,
        mail_error: load_mail_error(&page, &request).await?,
        request,
        page,
    })
}

pub(crate) async fn resend_email(page: Page, Path(id): Path<String>, _: Form) -> Reply {
    let request = find_unaudited(&page, &id).await?;
    mail::resend(page.store(), &request, page.current_operator()?.username()).await?;
    go_to(&format!("/requests/{}", request.id))
}

pub(crate) async fn repeat(page: Page, Path(id): Path<String>, _: Form) -> Reply {
    let draft = issuing::repeat(
        page.office(),
        page.current_operator()?,
        &find_unaudited(&page, &id).await?,
    )
    .await?;
    go_to(&format!("/identify/{draft}"))
}

pub(crate) async fn cancel(page: Page, Path(id): Path<String>, _: Form) -> Reply {
    let request = find_unaudited(&page, &id).await?;
    issuing::cancel(
        page.store(),
        &request.id,
        page.current_operator()?.username(),
    )
    .await?;
    go_to(&format!("/requests/{}", request.id))
}

/// Finds a request without recording the access in the register. Use it only in handlers that show
/// none of the request's personal data, or show it only to the clerk who sealed the request.
pub(crate) async fn find_unaudited(page: &Page, id: &str) -> Result<Request, Failure> {
    db::requests::find(page.store(), &parse_id(id)?.to_string())
        .await?
        .ok_or(Failure::NOT_FOUND)
}

pub(crate) async fn load_mail_state(
    page: &Page,
    request: &Request,
) -> anyhow::Result<Option<MailState>> {
    Ok(outbox::find_status(page.store(), &request.id)
        .await?
        .filter(|_| request.is_in_force())
        .map(|mail| mail.state))
}

/// Returns the last error from sending the request's email, with any email address removed.
pub(crate) async fn load_mail_error(
    page: &Page,
    request: &Request,
) -> anyhow::Result<Option<String>> {
    let last_error = outbox::find_status(page.store(), &request.id)
        .await?
        .and_then(|mail| mail.last_error);
    Ok(last_error.map(|text| {
        Vec::from_iter(text.split_whitespace().filter(|word| !word.contains('@'))).join(" ")
    }))
}

fn outcome_notice(page: &Page, request: &Request, history: &[Recorded]) -> Notice {
    let record = &request.record;
    if request.is_cancelled {
        let key =
            match TokenExposure::from_history(request.outcome, record.delivery.as_ref(), history) {
                TokenExposure::StayedInOffice => "request.cancelled_stayed",
                TokenExposure::Unknown => "request.cancelled_unknown",
                TokenExposure::LeftOffice => "request.cancelled_left",
            };
        return Notice::error(page.with(key, clock::day_and_time(record.usable_until)));
    }
    if request.replaced_by.is_some() {
        return Notice::warning(page.t("request.replaced"));
    }
    let provider = record.provider.as_ref().map_or("", |idp| &idp.name);
    Notice {
        css_class: status_colours::of_request(request),
        text: page.with(format!("request.{}", request.outcome.name()), provider),
    }
}

fn facts(page: &Page, request: &Request) -> Vec<(&'static str, String)> {
    let record = &request.record;
    let mut facts = describe_request(&record.data, &page.office().places(), page);
    facts.push(identification_fact(
        page,
        &record.data.electronic_identification,
    ));
    let accepted = record
        .accepted
        .iter()
        .filter_map(|warning| warning["message"].as_str());
    facts.extend(accepted.map(|message| (page.t("request.accepted_warning"), message.to_owned())));
    facts.push((
        page.t("request.expires"),
        clock::day_and_time(record.usable_until),
    ));
    facts.push((page.t("receipt.request"), request.id.clone()));
    facts
}
