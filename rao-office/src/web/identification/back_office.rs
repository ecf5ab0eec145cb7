// SPDX-License-Identifier: Apache-2.0
//! Opens the form that a back office has filled in.

use askama::Template;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_web::{Reply, go_to, show};

use crate::services::issuing::back_office::{self, OpenedDraft};
use crate::web::page::Page;

/// What comes before a draft's id in the address that the back office is given.
pub(crate) const DRAFT_PATH_PREFIX: &str = "/drafts/";

#[derive(Template)]
#[template(path = "draft_closed.html")]
struct DraftClosedPage {
    page: Page,
    reason: String,
}

pub(crate) async fn open(page: Page, Path(id): Path<String>) -> Reply {
    let opened = match id.parse() {
        Ok(id) => back_office::open(page.office(), page.current_operator()?, id).await?,
        Err(_) => OpenedDraft::Unknown,
    };
    let (status, reason) = match opened {
        OpenedDraft::Form(id) => return go_to(&format!("/identify/{id}")),
        OpenedDraft::Sealed(id) => return go_to(&format!("/requests/{id}")),
        OpenedDraft::WithColleague(name) => (
            StatusCode::CONFLICT,
            page.with("identify.draft_with_colleague", name),
        ),
        OpenedDraft::Cancelled => (
            StatusCode::GONE,
            page.t("identify.draft_cancelled").to_owned(),
        ),
        OpenedDraft::Expired => (
            StatusCode::GONE,
            page.t("identify.draft_expired").to_owned(),
        ),
        OpenedDraft::Unknown => (
            StatusCode::NOT_FOUND,
            page.t("identify.draft_unknown").to_owned(),
        ),
    };
    Ok((status, show(&DraftClosedPage { page, reason })?).into_response())
}
