// SPDX-License-Identifier: Apache-2.0
//! Carries an operator's work across a login, when the session has ended in the middle of it.
//!
//! The work travels in an encrypted cookie and then in hidden fields of the login form, so a
//! visitor who is not logged in cannot make the server store it.

use axum::http::HeaderValue;
use axum::response::Response;
use rao_service::Secret;
use rao_service::clock::{self, HOUR};
use rao_token::UnixTime;
use rao_web::{Form, Reply};

use crate::services::sso::flow::InterruptedWork;
use crate::web::identification::draft::resume;
use crate::web::page::{Page, parse_id};

const COOKIE: &str = "interrupted";
const KEPT_SECONDS: i64 = 2 * HOUR;
/// The limit for the text of an interrupted form. The login page holds it, and anybody can ask for that.
pub(super) const MAX_KEPT_TEXT_BYTES: usize = 16 * 1024;
/// Packing turns a byte into at most three, and adds two for each field.
const MAX_PACKED_BYTES: usize = 3 * MAX_KEPT_TEXT_BYTES + 200;
/// By default, nginx refuses a response whose headers exceed 4 KiB. The site adds its own to these.
const MAX_HEADER_BYTES: usize = 3300;

/// Sets the session cookie after a login, and redirects to the interrupted work or to the home page.
pub(crate) async fn redirect_after_login(
    page: &Page,
    session: &Secret,
    work: &InterruptedWork,
) -> Reply {
    let own_page = Some(work.page.as_str()).filter(|address| is_own_address(address));
    let next = match parse_id(&work.draft) {
        Ok(id) => {
            let typed = (!work.typed.is_empty()).then(|| Form::unpacked(&work.typed));
            resume(page, id, typed, own_page).await?
        }
        Err(_) => own_page.unwrap_or("/").to_owned(),
    };
    let mut response = page.redirect_with_session(session, &next)?;
    if page.cookie(COOKIE).is_some() {
        page.site.set_cookie(&mut response, COOKIE, "");
    }
    Ok(response)
}

/// Reads the work from the hidden fields of a login form.
pub(super) fn from_form<const LIMIT: usize>(form: &Form<LIMIT>) -> InterruptedWork {
    InterruptedWork {
        draft: form.get("draft").chars().take(36).collect(),
        typed: Some(form.get("typed"))
            .filter(|typed| typed.len() <= MAX_PACKED_BYTES)
            .unwrap_or_default()
            .to_owned(),
        page: form.get("page").chars().take(200).collect(),
    }
}

/// Keeps the work in a cookie for the next login. Returns false if it is too large for a cookie.
pub(super) fn remember(page: &Page, response: &mut Response, work: &InterruptedWork) -> bool {
    if work.draft.is_empty() && work.page.is_empty() {
        return true;
    }
    let value = (clock::now() + KEPT_SECONDS, work);
    let before = response.headers().clone();
    let is_set = page.set_private_cookie(response, COOKIE, &value).is_ok();
    let size: usize = response.headers().values().map(HeaderValue::len).sum();
    if size > MAX_HEADER_BYTES {
        *response.headers_mut() = before;
    }
    is_set && size <= MAX_HEADER_BYTES
}

/// Returns the work that [`remember`] kept. It is empty if there is none.
pub(super) fn recall(page: &Page) -> InterruptedWork {
    page.private_cookie::<(UnixTime, InterruptedWork)>(COOKIE)
        .filter(|(until, _)| {
            (clock::now()..clock::latest_end(clock::now(), KEPT_SECONDS)).contains(until)
        })
        .map(|(_, work)| work)
        .unwrap_or_default()
}

/// Returns whether the address is a plain path on this site. Any other would be an open redirect.
fn is_own_address(address: &str) -> bool {
    address.starts_with('/')
        && !address.contains("//")
        && address
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"/-?".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::is_own_address;

    #[test]
    fn returns_only_to_a_path_on_this_site() {
        assert!(is_own_address("/requests/0a-1b?not-done"));
        for other in [
            "",
            "//example.it",
            "/\\example.it",
            "https://example.it",
            "/\t/example",
        ] {
            assert!(!is_own_address(other), "{other}");
        }
    }
}
