//! Coming in and going out: the log-in, and the one-time link by which an account is set up.

use askama::Template;
use axum::extract::{FromRequest, Path, Request};
use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;
use qrcode::QrCode;
use qrcode::render::svg;
use rao_web::{Failure, Field, Form, Reply, Secret, Site, go_to, show};

use super::account::{read_secrets, secret_fields};
use super::identify::{TypedForm, resume};
use super::page::{Page, key_of, parse_id};
use crate::intake::FieldError;
use crate::life::operator::Operator;
use crate::operators::credentials::{self, Denial, LogIn, LoggedIn};
use crate::operators::{secrets, sessions};

#[derive(Template)]
#[template(path = "login.html")]
struct Login {
    page: Page,
    fields: [Field; 3],
    error: Option<&'static str>,
    interrupted: Interrupted,
}

/// The identification that a session's end cut short. It travels in the log-in form, so a stranger stores nothing.
#[derive(Default)]
struct Interrupted {
    draft: String,
    typed: String,
}

#[derive(Template)]
#[template(path = "welcome.html")]
struct Welcome {
    page: Page,
    invited: Operator,
    qr_code: String,
    key: String,
    secrets: [Field; 4],
    code: Field,
    has_errors: bool,
}

/// How every one-time link begins.
pub(crate) fn links(site: &Site) -> String {
    site.url("/welcome/")
}

pub(super) async fn home(page: Page) -> Reply {
    go_to(if page.me()?.is_admin { "/admin" } else { "/identify" })
}

pub(super) async fn login(page: Page) -> Reply {
    login_page(page, "", None, Interrupted::default())
}

/// Asks for the log-in that a request lacks. An identification under way goes on after it, with all that was typed.
pub(super) async fn demand_login(page: Page, request: Request) -> Reply {
    let Some(id) =
        page.path.strip_prefix("/identify/").and_then(|rest| parse_id(rest.trim_end_matches("/review")).ok())
    else {
        return go_to("/login");
    };
    let has_typing = request.method() == Method::POST && !page.path.ends_with("/review");
    let typed = if has_typing { TypedForm::from_request(request, &()).await?.pack() } else { String::new() };
    let interrupted = Interrupted { draft: id.to_string(), typed };
    Ok((StatusCode::FORBIDDEN, login_page(page, "", Some("login.interrupted"), interrupted)?).into_response())
}

pub(super) async fn log_in(page: Page, form: Form<{ 128 * 1024 }>) -> Reply {
    let [username, password, code] = ["username", "password", "code"].map(|name| form.get(name));
    let interrupted = Interrupted { draft: form.get("draft").to_owned(), typed: form.get("typed").to_owned() };
    let typed = LogIn { username, password, code, network: &page.network() };
    let LoggedIn { operator, session } = match credentials::log_in(&page.office().service, typed).await {
        Ok(logged_in) => logged_in,
        Err(denial) => {
            let status =
                if matches!(denial, Denial::Throttled) { StatusCode::TOO_MANY_REQUESTS } else { StatusCode::FORBIDDEN };
            let key = key_of(denial, "login.wrong")?;
            return Ok((status, login_page(page, username, Some(key), interrupted)?).into_response());
        }
    };
    let page = Page { operator: Some(operator), ..page };
    let next = match parse_id(&interrupted.draft) {
        Ok(id) => resume(&page, id, (!interrupted.typed.is_empty()).then(|| form.unpack("typed"))).await?,
        Err(_) => "/".to_owned(),
    };
    enter(&page, &session, &next)
}

pub(super) async fn log_out(page: Page, _: Form) -> Reply {
    sessions::end(page.store(), &page.secret, page.me()?).await?;
    let mut response = go_to("/login")?;
    page.site.set_secret(&mut response, &Secret::generate());
    Ok(response)
}

pub(super) async fn welcome(page: Page, Path(link): Path<String>) -> Reply {
    let invited = invited(&page, &link).await?;
    welcome_page(page, invited, &[])
}

pub(super) async fn enrol(page: Page, Path(link): Path<String>, form: Form) -> Reply {
    let invited = invited(&page, &link).await?;
    match read_secrets(&invited, &form) {
        Ok(secrets) => match credentials::enrol(page.store(), &invited, secrets, form.get("code")).await {
            Ok(session) => enter(&page, &session, "/"),
            Err(denial) => {
                welcome_page(page, invited, &[FieldError { field: "code", key: key_of(denial, "welcome.wrong_code")? }])
            }
        },
        Err(errors) => welcome_page(page, invited, &errors),
    }
}

async fn invited(page: &Page, link: &str) -> Result<Operator, Failure> {
    let link = Secret::parse(link).ok_or(Failure::LINK_ENDED)?;
    credentials::invited_by(page.store(), &link).await?.ok_or(Failure::LINK_ENDED)
}

fn enter(page: &Page, session: &Secret, next: &str) -> Reply {
    let mut response = go_to(next)?;
    page.site.set_secret(&mut response, session);
    Ok(response)
}

fn login_page(page: Page, username: &str, error: Option<&str>, interrupted: Interrupted) -> Reply {
    let fields = [
        Field::new("username", page.t("account.username"))
            .value(username)
            .with(r#"autocomplete="username" autocapitalize="none" autofocus required"#),
        Field::new("password", page.t("account.password"))
            .kind("password")
            .with(r#"autocomplete="current-password" required"#),
        code_field(&page),
    ];
    show(&Login { fields, error: error.map(|key| page.t(key)), interrupted, page })
}

fn welcome_page(page: Page, invited: Operator, errors: &[FieldError]) -> Reply {
    let authenticator = secrets::authenticator(&invited, &page.office().settings.name)?;
    let qr_code = QrCode::new(authenticator.to_url().map_err(anyhow::Error::from)?).map_err(anyhow::Error::from)?;
    let document = qr_code.render::<svg::Color<'_>>().min_dimensions(200, 200).build();
    let letters: Vec<_> = authenticator.secret().to_base32().chars().collect();
    show(&Welcome {
        qr_code: document[document.find("<svg").unwrap_or(0)..].to_owned(),
        key: letters.chunks(4).map(String::from_iter).collect::<Vec<_>>().join(" "),
        secrets: secret_fields(&page, errors),
        code: code_field(&page).error(page.error_of(errors, "code")),
        has_errors: !errors.is_empty(),
        invited,
        page,
    })
}

fn code_field(page: &Page) -> Field {
    Field::new("code", page.t("login.code"))
        .hint(page.t("login.code_hint"))
        .class("code short")
        .with(r#"inputmode="numeric" autocomplete="one-time-code" required"#)
}
