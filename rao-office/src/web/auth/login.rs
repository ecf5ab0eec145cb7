// SPDX-License-Identifier: Apache-2.0
//! Handles the login page, login with a password, and logout.

use askama::Template;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use rao_service::Secret;
use rao_web::{Failure, Field, MaybeStale, Reply, go_to, show};

use super::interruption;
use crate::services::operators::attempt_limits::CredentialError;
use crate::services::operators::login::{self, LoggedIn, LoginOutcome, PasswordLogin};
use crate::services::operators::sessions;
use crate::services::sso::flow::InterruptedWork;
use crate::web::form_result::FormResult;
use crate::web::notice::Notice;
use crate::web::page::{Page, auth_error_key};
use crate::web::secret_fields;

#[derive(Template)]
#[template(path = "login.html")]
struct LoginPage {
    page: Page,
    fields: [Field; 3],
    interrupted: InterruptedWork,
}

pub(crate) async fn home(page: Page) -> Reply {
    go_to(if page.current_operator()?.is_admin {
        "/admin"
    } else {
        "/identify"
    })
}

pub(crate) async fn show_login(page: Page) -> Reply {
    let interrupted = interruption::recall(&page);
    login_page(page, interrupted)
}

pub(crate) async fn log_in(mut page: Page, form: MaybeStale<{ 128 * 1024 }>) -> Reply {
    let is_stale = matches!(form, MaybeStale::Stale(_));
    let (MaybeStale::Fresh(form) | MaybeStale::Stale(form)) = form;
    let interrupted = interruption::from_form(&form);
    let typed = PasswordLogin {
        username: form.get("username"),
        password: form.get("password"),
        code: form.get("code"),
        network: &page.network(),
    };
    let (status, key) = if is_stale {
        (StatusCode::FORBIDDEN, "login.stale")
    } else {
        match login::log_in(&page.office().service, typed).await {
            Ok(LoginOutcome::LoggedIn(logged_in)) => {
                let LoggedIn { operator, session } = *logged_in;
                page.operator = Some(operator);
                return interruption::redirect_after_login(&page, &session, &interrupted).await;
            }
            Ok(LoginOutcome::Suspended) => (StatusCode::FORBIDDEN, "login.suspended"),
            Err(CredentialError::Throttled) => (StatusCode::TOO_MANY_REQUESTS, "login.throttled"),
            Err(error) => (StatusCode::FORBIDDEN, auth_error_key(error, "login.wrong")?),
        }
    };
    let result = FormResult::of_notice(Notice::error(page.t(key)))
        .with_status(status)
        .keeping(&form, ["username"]);
    refuse_login(page, result, interrupted)
}

/// Ends the session. It also accepts the CSRF token of an earlier session, because a clerk who
/// presses the button in an older tab then leaves the desk.
pub(crate) async fn log_out(
    page: Page,
    headers: HeaderMap,
    form: Result<MaybeStale, Failure>,
) -> Reply {
    let has_valid_token = match form {
        Ok(form) => matches!(form, MaybeStale::Fresh(_)),
        // The check for a double click needs a write, which a full disk refuses.
        Err(failure) if failure == Failure::UNAVAILABLE => false,
        Err(failure) => return Err(failure),
    };
    let is_from_another_site = headers
        .get("sec-fetch-site")
        .is_some_and(|site| site != "same-origin");
    if is_from_another_site && !has_valid_token {
        return Err(Failure::STALE_FORM);
    }
    // Desks are shared, so the browser loses its cookie even if the database takes no writes.
    if let Err(error) =
        sessions::log_out(page.store(), &page.secret, page.current_operator()?).await
    {
        tracing::error!(
            "a session was not deleted at its log-out, and ends when it is idle: {error:#}"
        );
    }
    page.redirect_with_session(&Secret::generate(), "/login")
}

/// Answers a form with a redirect to the login page, which shows `result`. If the interrupted work
/// is too large for a cookie, answers with the page itself, so that no typing is lost.
pub(super) fn refuse_login(
    mut page: Page,
    result: FormResult,
    interrupted: InterruptedWork,
) -> Reply {
    let mut response = result.clone().redirect(&page, "/login")?;
    if interruption::remember(&page, &mut response, &interrupted) {
        return Ok(response);
    }
    page.result = result;
    login_page(page, interrupted)
}

pub(super) fn login_page(page: Page, interrupted: InterruptedWork) -> Reply {
    let fields = [
        Field::new("username", page.t("account.username"))
            .value(page.result.typed("username"))
            .with(r#"autocomplete="username" autocapitalize="none" autofocus required"#),
        Field::new("password", page.t("account.password"))
            .kind("password")
            .with(r#"autocomplete="current-password" required"#),
        secret_fields::totp_code(&page),
    ];
    let status = page.result.status();
    Ok((
        status,
        show(&LoginPage {
            fields,
            interrupted,
            page,
        })?,
    )
        .into_response())
}
