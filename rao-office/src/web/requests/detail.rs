// SPDX-License-Identifier: Apache-2.0
//! Handles the page of one request: its outcome, its history, and the actions open to any clerk.

use askama::Template;
use axum::extract::{Path, RawQuery};
use rao_service::clock;
use rao_web::{Failure, Form, Reply, describe_request, go_to, show};

use super::history::HistoryItem;
use super::lookup::find_unaudited;
use super::outcome::{EarlierTokenNotice, OutcomeNotice};
use super::progress::Progress;
use crate::db;
use crate::domain::delivery::RequestOutcome;
use crate::domain::events::OfficeEvent;
use crate::domain::mail::MailState;
use crate::domain::receipt::ReceiptStatus;
use crate::domain::request::Request;
use crate::services::receipt::{self, ReceiptAccess};
use crate::services::{issuing, mail, requests};
use crate::web::identification_summary::{accepted_warning_facts, identification_fact};
use crate::web::page::{Page, parse_id};
use crate::web::status_colours;

#[derive(Template)]
#[template(path = "request.html")]
struct RequestPage {
    page: Page,
    request: Request,
    outcome: OutcomeNotice,
    earlier_tokens: Vec<EarlierTokenNotice>,
    progress: Progress,
    /// What went wrong with the action that led to this page.
    alert: Option<&'static str>,
    is_mine: bool,
    can_print: bool,
    can_resend: bool,
    facts: Vec<(&'static str, String)>,
    history: Vec<HistoryItem>,
}

pub(crate) async fn show_request(
    page: Page,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let request = requests::open(
        page.office(),
        page.current_operator()?,
        &parse_id(&id)?.to_string(),
    )
    .await?;
    let request = request.ok_or(Failure::NOT_FOUND)?;
    let history = requests::history(page.store(), &request).await?;
    let newest = match &request.replaced_by {
        Some(id) => db::requests::find(page.store(), id).await?,
        None => None,
    };
    let earlier = if request.is_void() {
        Vec::new()
    } else {
        requests::list_earlier_exposed(page.store(), &request).await?
    };
    show(&RequestPage {
        outcome: OutcomeNotice::new(&page, &request, newest.as_ref()),
        earlier_tokens: earlier
            .iter()
            .map(|old| EarlierTokenNotice::new(&page, old, &request))
            .collect(),
        progress: Progress::load(&page, &request).await?,
        alert: match query.as_deref() {
            Some("late") => Some(page.t("request.late_choice")),
            Some("void-sheet") if request.is_void() => Some(page.t("request.void_sheet")),
            _ => None,
        },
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
        can_resend: request.is_in_force()
            && request
                .mail
                .is_some_and(|mail| mail.state != MailState::Erased),
        facts: facts(&page, &request),
        // Lists show a request often, so only the register page has those entries.
        history: history
            .iter()
            .filter(|entry| !matches!(OfficeEvent::of(entry), OfficeEvent::DataShown { .. }))
            .map(|entry| HistoryItem::from_entry(entry, &page))
            .collect(),
        request,
        page,
    })
}

pub(crate) async fn resend_email(page: Page, Path(id): Path<String>, _: Form) -> Reply {
    let request = find_unaudited(&page, &id).await?;
    mail::resend(page.store(), &request, &page.current_operator()?.author()).await?;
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
        &page.current_operator()?.author(),
    )
    .await?;
    go_to(&format!("/requests/{}", request.id))
}

fn facts(page: &Page, request: &Request) -> Vec<(&'static str, String)> {
    let record = &request.record;
    let mut facts = describe_request(&record.data, &page.office().places(), page);
    facts.push(identification_fact(
        page,
        &record.data.electronic_identification,
    ));
    facts.extend(accepted_warning_facts(page, record));
    facts.push((
        page.t("request.expires"),
        clock::day_and_time(record.usable_until),
    ));
    facts.push((page.t("receipt.request"), request.id.clone()));
    facts
}
