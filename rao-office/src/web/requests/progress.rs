// SPDX-License-Identifier: Apache-2.0
//! Renders the status of a request's delivery and email, which the page's script polls.
//!
//! It contains no personal data, so polling is not recorded in the register.

use askama::Template;
use axum::extract::Path;
use rao_web::{Reply, show};

use super::lookup::find_unaudited;
use crate::db::outbox;
use crate::domain::delivery::RequestOutcome;
use crate::domain::exposure::TokenExposure;
use crate::domain::mail::MailState;
use crate::domain::mail_outcome::{MailOutcome, MailProgress, MailStatus};
use crate::domain::receipt::ReceiptStatus;
use crate::domain::request::Request;
use crate::web::page::Page;
use crate::web::{mail_messages, status_colours};

#[derive(Template)]
#[template(path = "progress.html")]
pub(crate) struct Progress {
    page: Page,
    id: String,
    /// The script reloads the whole page when this changes.
    version: String,
    /// Whether the state may still change, so that the script keeps polling.
    can_change: bool,
    /// The email, if the citizen still needs it.
    mail: Option<MailProgress>,
    explanation: Option<String>,
    /// The server's last error, without email addresses.
    raw_error: Option<String>,
}

pub(crate) async fn show_progress(page: Page, Path(id): Path<String>) -> Reply {
    show(&Progress::load(&page, &find_unaudited(&page, &id).await?).await?)
}

impl Progress {
    pub(crate) async fn load(page: &Page, request: &Request) -> anyhow::Result<Self> {
        let mail = request.mail.filter(|_| request.is_in_force());
        let explanation = mail.and_then(|mail| mail_messages::explain_trouble(page, mail));
        let stored = match explanation {
            Some(_) => outbox::find_status(page.store(), &request.id).await?,
            None => None,
        };
        let raw_error = stored.and_then(|mail| mail.last_error).map(|text| {
            Vec::from_iter(text.split_whitespace().filter(|word| !word.contains('@'))).join(" ")
        });
        let exposure = request.is_void().then(|| request.exposure());
        Ok(Self {
            page: page.clone(),
            id: request.id.clone(),
            version: match exposure {
                Some(exposure) => format!("{} {}", request.status(), exposure.name()),
                None => request.status().to_owned(),
            },
            can_change: request.outcome == RequestOutcome::Pending
                || request.receipt_status == ReceiptStatus::Printable
                || exposure == Some(TokenExposure::Unknown)
                || mail.is_some_and(MailProgress::is_under_way),
            mail,
            raw_error,
            explanation,
        })
    }
}
