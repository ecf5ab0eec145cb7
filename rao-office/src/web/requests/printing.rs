// SPDX-License-Identifier: Apache-2.0
//! Handles printing the receipt and confirming that it was handed to the citizen.

use std::time::Duration;

use askama::Template;
use axum::extract::Path;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use rao_web::{EarlyResponse, Failure, Field, Form, Reply, Routed, go_to, show};

use super::lookup::find_unaudited;
use super::progress::Progress;
use crate::domain::intake::FieldError;
use crate::domain::mail_outcome::MailStatus;
use crate::domain::request::Request;
use crate::services::receipt::{self, Handover, Receipt, ReceiptAccess};
use crate::web::page::{Page, auth_error_key};
use crate::web::secret_fields;

#[derive(Template)]
#[template(path = "receipt.html")]
struct ReceiptPage {
    page: Page,
    request: Request,
    progress: Progress,
    receipt: Receipt,
}

#[derive(Template)]
#[template(path = "reopen.html")]
struct ReopenPage {
    page: Page,
    id: String,
    pin: Field,
}

pub(crate) async fn show_receipt(page: Page, Path(id): Path<String>) -> Routed {
    let request = find_unaudited(&page, &id).await?;
    let receipt = load_receipt(&page, &request).await?;
    Ok(show(&ReceiptPage {
        progress: Progress::load(&page, &request).await?,
        page,
        request,
        receipt,
    })?)
}

pub(crate) async fn download_pdf(page: Page, Path(id): Path<String>) -> Routed {
    let receipt = load_receipt(&page, &find_unaudited(&page, &id).await?).await?;
    let pdf = tokio::task::spawn_blocking(move || receipt.to_pdf())
        .await
        .map_err(anyhow::Error::from)??;
    let headers = [
        (CONTENT_TYPE, "application/pdf"),
        (CONTENT_DISPOSITION, "inline; filename=\"ricevuta.pdf\""),
    ];
    Ok((headers, pdf).into_response())
}

pub(crate) async fn reopen(page: Page, Path(id): Path<String>, form: Form) -> Reply {
    let request = find_unaudited(&page, &id).await?;
    let receipt_url = format!("/requests/{}/receipt", request.id);
    if !matches!(
        receipt::check_access(
            page.store(),
            page.current_operator()?,
            &page.secret,
            &request
        )
        .await?,
        ReceiptAccess::NeedsPin
    ) {
        return go_to(&receipt_url);
    }
    let key = match receipt::reopen(
        page.store(),
        page.current_operator()?,
        form.get("pin"),
        &page.secret,
        &request,
    )
    .await
    {
        Ok(true) => return go_to(&receipt_url),
        Ok(false) => "request.other_pin",
        Err(error) => auth_error_key(error, "review.wrong_pin")?,
    };
    page.send_back(&[FieldError { field: "pin", key }])
}

pub(crate) async fn confirm_handover(page: Page, Path(id): Path<String>, form: Form) -> Reply {
    let request = find_unaudited(&page, &id).await?;
    // The mail server may have rejected the email after the page was rendered. The clerk must see
    // that before the citizen leaves.
    let is_unseen_refusal = form.get("seen") != "refusal" && is_mail_refused(&page, &id).await?;
    if is_unseen_refusal || !request.is_issued_by(page.current_operator()?) {
        return go_to(&format!("/requests/{}", request.id));
    }
    match receipt::mark_handed_over(page.store(), page.current_operator()?, &request.id).await? {
        Handover::Done => go_to("/identify"),
        Handover::OfVoidRequest => go_to(&format!("/requests/{}?void-sheet", request.id)),
    }
}

/// Returns whether the request's email has failed. Waits up to three seconds for a pending first
/// attempt to finish.
async fn is_mail_refused(page: &Page, id: &str) -> Result<bool, Failure> {
    for _ in 0..20 {
        let request = find_unaudited(page, id).await?;
        let is_pending = matches!(
            request.mail_status(),
            Some(MailStatus::Waiting | MailStatus::AwaitingReply)
        );
        if !is_pending || page.counter.mailer.is_none() {
            return Ok(request.is_mail_refused());
        }
        tokio::time::sleep(Duration::from_millis(150)).await;
    }
    Ok(false)
}

/// Returns the receipt. If it cannot be shown, the error is the page that asks for the PIN, or a
/// redirect to the request's page, which explains why there is no receipt.
async fn load_receipt(page: &Page, request: &Request) -> Result<Receipt, EarlyResponse> {
    match receipt::check_access(
        page.store(),
        page.current_operator()?,
        &page.secret,
        request,
    )
    .await?
    {
        ReceiptAccess::Open(half) => Ok(Receipt::new(request, &half, &page.counter.letterhead)?),
        ReceiptAccess::NeedsPin => Err(EarlyResponse::showing(ask_for_pin(page, request))),
        ReceiptAccess::None => Err(EarlyResponse::to(&format!("/requests/{}", request.id))),
    }
}

fn ask_for_pin(page: &Page, request: &Request) -> Reply {
    show(&ReopenPage {
        page: page.clone(),
        id: request.id.clone(),
        pin: secret_fields::pin(page).with("autofocus"),
    })
}
