//! One request: what came of it, its receipt, its mail and its history.

use askama::Template;
use axum::extract::Path;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use rao_service::clock;
use rao_service::register::Recorded;
use rao_web::{Failure, Form, Reply, describe_request, go_to, show};

use super::page::{Page, parse_id};
use super::review::identification_fact;
use crate::life::delivery::RequestOutcome;
use crate::life::mail::{MailState, MailStatus};
use crate::life::request::Request;
use crate::receipt::{self, Receipt};
use crate::records::outbox::{self, Standing};
use crate::{mail, requests};

#[derive(Template)]
#[template(path = "request.html")]
struct RequestPage {
    page: Page,
    request: Request,
    outcome: String,
    has_receipt: bool,
    mail: Option<Standing>,
    facts: Vec<(&'static str, String)>,
    history: Vec<Event>,
}

struct Event {
    when: String,
    name: String,
    detail: String,
}

#[derive(Template)]
#[template(path = "receipt.html")]
struct ReceiptPage {
    page: Page,
    id: String,
    receipt: Receipt,
}

pub(super) async fn show_request(page: Page, Path(id): Path<String>) -> Reply {
    let request = find(&page, &id).await?;
    let record = &request.record;
    let mut facts = describe_request(&record.data, &page.office().places(), &page);
    facts.push(identification_fact(&page, &record.data.electronic_identification));
    facts.extend(
        record
            .accepted
            .iter()
            .filter_map(|warning| Some((page.t("request.accepted_warning"), warning["message"].as_str()?.to_owned()))),
    );
    facts.extend([
        (page.t("request.expires"), clock::day_and_time(record.usable_until)),
        (page.t("receipt.request"), request.id.clone()),
    ]);

    let event = |entry: Recorded| {
        let detail = ["operator", "detail"]
            .iter()
            .filter_map(|name| entry.details[name].as_str())
            .map(str::to_owned)
            .chain(entry.details["credentials"]["issuedBy"].as_str().map(|by| page.with("request.credentials", by)))
            .collect::<Vec<_>>()
            .join(": ");
        Event { when: clock::day_and_time(entry.at), name: page.name_of("history", &entry.kind), detail }
    };
    let provider = record.provider.as_ref().map_or("", |idp| &idp.name);
    show(&RequestPage {
        outcome: page.with(format!("request.{}", request.outcome.name()), provider),
        has_receipt: open_receipt(&page, &request).await?.is_some(),
        mail: outbox::standing(page.store(), &request.id).await?.filter(|_| request.outcome.has_token()),
        history: requests::history(page.store(), &request).await?.into_iter().map(event).collect(),
        facts,
        request,
        page,
    })
}

pub(super) async fn receipt_page(page: Page, Path(id): Path<String>) -> Reply {
    let request = find(&page, &id).await?;
    let receipt = open_receipt(&page, &request).await?.ok_or(Failure::NOT_FOUND)?;
    show(&ReceiptPage { page, id: request.id, receipt })
}

pub(super) async fn receipt_pdf(page: Page, Path(id): Path<String>) -> Reply {
    let receipt = open_receipt(&page, &find(&page, &id).await?).await?.ok_or(Failure::NOT_FOUND)?;
    let pdf = tokio::task::spawn_blocking(move || receipt.to_pdf()).await.map_err(anyhow::Error::from)??;
    Ok(([(CONTENT_TYPE, "application/pdf"), (CONTENT_DISPOSITION, "inline; filename=\"ricevuta.pdf\"")], pdf)
        .into_response())
}

pub(super) async fn handed_over(page: Page, Path(id): Path<String>, _: Form) -> Reply {
    receipt::hand_over(page.store(), &find(&page, &id).await?, page.me()?.username()).await?;
    go_to("/identify")
}

pub(super) async fn send_again(page: Page, Path(id): Path<String>, _: Form) -> Reply {
    let request = find(&page, &id).await?;
    mail::send_again(page.store(), &request, page.me()?.username()).await?;
    go_to(&format!("/requests/{}", request.id))
}

async fn find(page: &Page, id: &str) -> Result<Request, Failure> {
    requests::find_for(page.store(), page.me()?, &parse_id(id)?.to_string()).await?.ok_or(Failure::NOT_FOUND)
}

async fn open_receipt(page: &Page, request: &Request) -> anyhow::Result<Option<Receipt>> {
    Receipt::open(page.store(), request, &page.secret, &page.office().settings.name).await
}

/// The style in which an outcome is shown.
pub(super) fn tone(outcome: &RequestOutcome) -> &'static str {
    match outcome {
        RequestOutcome::Delivered | RequestOutcome::ByMail => "good",
        RequestOutcome::FellBack | RequestOutcome::Pending => "care",
        RequestOutcome::UserExists | RequestOutcome::Interrupted => "bad",
    }
}

/// The style in which a mail's state is shown.
pub(super) fn mail_tone(state: &MailState) -> &'static str {
    match state.status() {
        MailStatus::Sent => "good",
        MailStatus::Waiting | MailStatus::Retrying => "care",
        MailStatus::Failed => "bad",
    }
}
