// SPDX-License-Identifier: Apache-2.0
//! Answers a request that needs a session and has none.

use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;
use rao_web::{MaybeStale, Reply, go_to};

use super::interruption::MAX_KEPT_TEXT_BYTES;
use super::login::{login_page, refuse_login};
use crate::services::sso::flow::InterruptedWork;
use crate::web::form_result::FormResult;
use crate::web::identification::back_office::DRAFT_PATH_PREFIX;
use crate::web::identification::draft::MAX_FORM_BYTES;
use crate::web::notice::Notice;
use crate::web::page::{NOT_DONE, Page, parse_id};

/// Responds to a request that has no valid session by asking for a login. After the login, the
/// operator returns to the identification, or to the page whose form was not handled. For a
/// route without a page of its own, that is the page of the parent path.
pub(crate) async fn require_login(mut page: Page, request: Request, has_page: bool) -> Reply {
    if !page.is_navigation() && request.method() == Method::POST {
        return Ok(StatusCode::UNAUTHORIZED.into_response());
    }
    let rest = page.path.strip_prefix("/identify/").unwrap_or_default();
    let draft = rest.split('/').next().and_then(|id| parse_id(id).ok());
    let is_form_page = draft.is_some() && !rest.contains('/');
    let mut work = InterruptedWork {
        draft: draft.map(|id| id.to_string()).unwrap_or_default(),
        ..InterruptedWork::default()
    };
    let result =
        |key| FormResult::of_notice(Notice::error(page.t(key))).with_status(StatusCode::FORBIDDEN);
    if page.path.starts_with(DRAFT_PATH_PREFIX) {
        work.page = page.path.chars().take(100).collect();
        let result = FormResult::of_notice(Notice::warning(page.t("login.back_office")));
        refuse_login(page, result, work)
    } else if request.method() != Method::POST {
        if draft.is_none() {
            return go_to("/login");
        }
        if !is_form_page {
            work.page = page.path.clone();
        }
        page.result = result("login.interrupted");
        login_page(page, work)
    } else if is_form_page {
        let (MaybeStale::Fresh(form) | MaybeStale::Stale(form)) =
            MaybeStale::<MAX_FORM_BYTES>::read(request, MAX_KEPT_TEXT_BYTES).await?;
        work.typed = form.pack();
        let result = result("login.interrupted");
        refuse_login(page, result, work)
    } else if page.path == "/logout" {
        go_to("/login")
    } else {
        let own_page = match page.path.rsplit_once('/') {
            Some((parent, _)) if !has_page => parent,
            _ => &page.path,
        };
        work.page = format!("{own_page}?{NOT_DONE}");
        let result = result("login.not_done");
        refuse_login(page, result, work)
    }
}
