//! Handles the login page, login with a password, and logout.

use askama::Template;
use axum::extract::{FromRequest, Request};
use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;
use rao_service::Secret;
use rao_web::{Field, Form, MaybeStale, Reply, go_to, show};

use crate::services::operators::attempt_limits::CredentialError;
use crate::services::operators::login::{self, LoggedIn, LoginOutcome, PasswordLogin};
use crate::services::operators::sessions;
use crate::services::sso::flow::InterruptedDraft;
use crate::web::identification::draft::{MAX_FORM_BYTES, resume};
use crate::web::page::{Page, auth_error_key, parse_id};
use crate::web::secret_fields;

#[derive(Template)]
#[template(path = "login.html")]
struct LoginPage {
    page: Page,
    fields: [Field; 3],
    error: Option<String>,
    /// The identification to resume after the login. It is carried in hidden fields of the login
    /// form, so an unauthenticated visitor cannot make the server store anything.
    interrupted: InterruptedDraft,
}

pub(crate) async fn home(page: Page) -> Reply {
    go_to(if page.current_operator()?.is_admin {
        "/admin"
    } else {
        "/identify"
    })
}

pub(crate) async fn show_login(page: Page) -> Reply {
    login_page(page, "", None, InterruptedDraft::default())
}

/// Responds to a request that has no valid session by asking for a login. If the request belongs to
/// an identification, that identification resumes after the login with everything that was typed.
pub(crate) async fn require_login(page: Page, request: Request) -> Reply {
    let Some(id) = page
        .path
        .strip_prefix("/identify/")
        .and_then(|rest| parse_id(rest.trim_end_matches("/review")).ok())
    else {
        return go_to("/login");
    };
    let has_form_data = request.method() == Method::POST && !page.path.ends_with("/review");
    let typed = if has_form_data {
        let (MaybeStale::Fresh(form) | MaybeStale::Stale(form)) =
            MaybeStale::<MAX_FORM_BYTES>::from_request(request, &()).await?;
        form.pack()
    } else {
        String::new()
    };
    let interrupted = InterruptedDraft {
        draft: id.to_string(),
        typed,
    };
    show_login_error(
        page,
        StatusCode::FORBIDDEN,
        "",
        "login.interrupted",
        interrupted,
    )
}

pub(crate) async fn log_in(mut page: Page, form: MaybeStale<{ 128 * 1024 }>) -> Reply {
    let is_stale = matches!(form, MaybeStale::Stale(_));
    let (MaybeStale::Fresh(form) | MaybeStale::Stale(form)) = form;
    let [username, password, code] = ["username", "password", "code"].map(|name| form.get(name));
    let interrupted = InterruptedDraft {
        draft: form.get("draft").to_owned(),
        typed: form.get("typed").to_owned(),
    };
    if is_stale {
        return show_login_error(
            page,
            StatusCode::FORBIDDEN,
            username,
            "login.stale",
            interrupted,
        );
    }
    let typed = PasswordLogin {
        username,
        password,
        code,
        network: &page.network(),
    };
    let LoggedIn { operator, session } = match login::log_in(&page.office().service, typed).await {
        Ok(LoginOutcome::LoggedIn(logged_in)) => *logged_in,
        Ok(LoginOutcome::Suspended) => {
            return show_login_error(
                page,
                StatusCode::FORBIDDEN,
                username,
                "login.suspended",
                interrupted,
            );
        }
        Err(error) => {
            let status = if matches!(error, CredentialError::Throttled) {
                StatusCode::TOO_MANY_REQUESTS
            } else {
                StatusCode::FORBIDDEN
            };
            let key = auth_error_key(error, "login.wrong")?;
            return show_login_error(page, status, username, key, interrupted);
        }
    };
    page.operator = Some(operator);
    redirect_after_login(&page, &session, &interrupted).await
}

/// Sets the session cookie after a login, and redirects to the interrupted identification or to the
/// home page.
pub(crate) async fn redirect_after_login(
    page: &Page,
    session: &Secret,
    InterruptedDraft { draft, typed }: &InterruptedDraft,
) -> Reply {
    let next = match parse_id(draft) {
        Ok(id) => resume(page, id, (!typed.is_empty()).then(|| Form::unpacked(typed))).await?,
        Err(_) => "/".to_owned(),
    };
    page.redirect_with_session(session, &next)
}

pub(crate) async fn log_out(page: Page, _: Form) -> Reply {
    sessions::log_out(page.store(), &page.secret, page.current_operator()?).await?;
    page.redirect_with_session(&Secret::generate(), "/login")
}

fn show_login_error(
    page: Page,
    status: StatusCode,
    username: &str,
    key: &str,
    interrupted: InterruptedDraft,
) -> Reply {
    let message = page.t(key).to_owned();
    Ok((
        status,
        login_page(page, username, Some(message), interrupted)?,
    )
        .into_response())
}

pub(crate) fn login_page(
    page: Page,
    username: &str,
    error: Option<String>,
    interrupted: InterruptedDraft,
) -> Reply {
    let fields = [
        Field::new("username", page.t("account.username"))
            .value(username)
            .with(r#"autocomplete="username" autocapitalize="none" autofocus required"#),
        Field::new("password", page.t("account.password"))
            .kind("password")
            .with(r#"autocomplete="current-password" required"#),
        secret_fields::totp_code(&page, &[]),
    ];
    show(&LoginPage {
        fields,
        error,
        interrupted,
        page,
    })
}
