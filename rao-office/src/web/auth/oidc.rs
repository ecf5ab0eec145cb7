// SPDX-License-Identifier: Apache-2.0
//! Handles login through an OpenID Connect provider: the redirect to it, and the callback.

use askama::Template;
use axum::extract::{Path, RawQuery};
use axum::http::{HeaderName, StatusCode};
use axum::response::IntoResponse;
use rao_login::{Callback, LoginError};
use rao_token::sha256;
use rao_web::{Failure, Form, Reply, go_to, show};

use super::interruption;
use super::login::{login_page, refuse_login};
use crate::domain::session::LoginMethod;
use crate::services::sso::flow::{
    AccountMatchError, InterruptedWork, SsoError, SsoLogin, SsoOutcome,
};
use crate::web::form_result::FormResult;
use crate::web::notice::Notice;
use crate::web::page::Page;

/// The largest interrupted form that is stored for a visitor who is not logged in. A larger one is
/// dropped.
const MAX_STORED_FORM_BYTES: usize = 32 * 1024;
/// The errors with which a provider objects to the office's registration. `invalid_request` is not among
/// them, because some providers send it when the person cancels.
const OBJECTIONS: [&str; 6] = [
    "unauthorized_client",
    "invalid_client",
    "invalid_scope",
    "invalid_request_object",
    "unsupported_response_type",
    "request_not_supported",
];

#[derive(Template)]
#[template(path = "providers.html")]
struct ProviderChoicePage {
    page: Page,
    providers: Vec<(String, String)>,
    interrupted: InterruptedWork,
}

#[derive(Template)]
#[template(path = "redirect.html")]
struct RedirectPage {
    page: Page,
    address: String,
}

/// The next step of a login that has begun.
enum Start {
    /// The operator must first choose one of these providers.
    Choice(Vec<(String, String)>),
    /// The browser must go to this address of the provider.
    Provider(String),
}

pub(crate) async fn begin(
    mut page: Page,
    Path(method_name): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let method = find_login_method(&page, &method_name)?;
    let provider = Callback::new(&query.unwrap_or_default())
        .get("provider")
        .unwrap_or_default();
    let interrupted = interruption::recall(&page);
    match start(&page, method, provider, &interrupted).await {
        Ok(Start::Provider(address)) => go_to(&address),
        Ok(Start::Choice(providers)) => show(&ProviderChoicePage {
            page,
            providers,
            interrupted,
        }),
        Err(error) => {
            page.result = describe_error(&page, method, error)?;
            login_page(page, interrupted)
        }
    }
}

/// Starts a login from a form, which may carry interrupted work.
pub(crate) async fn begin_by_form(
    page: Page,
    Path(method_name): Path<String>,
    form: Form<{ 128 * 1024 }>,
) -> Reply {
    let method = find_login_method(&page, &method_name)?;
    let mut interrupted = interruption::from_form(&form);
    if interrupted.typed.len() > MAX_STORED_FORM_BYTES {
        interrupted.typed.clear();
    }
    match start(&page, method, form.get("provider").to_owned(), &interrupted).await {
        Ok(Start::Provider(address)) => {
            let mut response = page
                .redirect_with_flash(&format!("{}/onward", page.path), &address)
                // An address with a long signed request does not fit in a cookie.
                .or_else(|_| onward_page(page.clone(), address))?;
            // The cookie brings the work back if the provider never answers, or answers too late.
            if !interruption::remember(&page, &mut response, &interrupted) {
                interrupted.typed.clear();
                interruption::remember(&page, &mut response, &interrupted);
            }
            Ok(response)
        }
        Ok(Start::Choice(providers)) => {
            let mut response = go_to(&page.path)?;
            if interruption::remember(&page, &mut response, &interrupted) {
                return Ok(response);
            }
            show(&ProviderChoicePage {
                page,
                providers,
                interrupted,
            })
        }
        Err(error) => {
            let result = describe_error(&page, method, error)?;
            refuse_login(page, result, interrupted)
        }
    }
}

/// Sends the browser on to the provider, after [`begin_by_form`].
///
/// Browsers apply the CSP directive `form-action` to every redirect after a form, which would block
/// the provider's URL. This is therefore a page with a `Refresh` header.
pub(crate) async fn go_onward(page: Page) -> Reply {
    match page.flash() {
        Some(address) => onward_page(page, address),
        None => go_to("/login"),
    }
}

fn onward_page(page: Page, address: String) -> Reply {
    let refresh = [(
        HeaderName::from_static("refresh"),
        format!("0; url={address}"),
    )];
    Ok((refresh, show(&RedirectPage { page, address })?).into_response())
}

pub(crate) async fn callback(
    mut page: Page,
    Path(method_name): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let (method, network) = (find_login_method(&page, &method_name)?, page.network());
    let mut interrupted = interruption::recall(&page);
    match login_attempt(&page, method, &network)
        .finish(&Callback::new(&query.unwrap_or_default()), &mut interrupted)
        .await
    {
        Ok(SsoOutcome::LoggedIn(operator, session)) => {
            page.operator = Some(*operator);
            interruption::redirect_after_login(&page, &session, &interrupted).await
        }
        Ok(SsoOutcome::Invited(browser)) => page.redirect_with_session(&browser, "/welcome"),
        Err(error) => {
            page.result = describe_error(&page, method, error)?;
            login_page(page, interrupted)
        }
    }
}

async fn start(
    page: &Page,
    method: LoginMethod,
    mut provider: String,
    interrupted: &InterruptedWork,
) -> Result<Start, SsoError> {
    let federation = page.counter.sso.federation.as_ref();
    if let Some(federation) =
        federation.filter(|_| method == LoginMethod::Federation && provider.is_empty())
    {
        let mut providers = federation.providers().await?;
        if providers.len() != 1 {
            // No provider may be favoured. The order is pseudo-random, seeded by the CSRF token.
            providers.sort_by_key(|(id, _)| sha256(format!("{} {id}", page.csrf()).as_bytes()));
            return Ok(Start::Choice(providers));
        }
        provider = providers.remove(0).0;
    }
    login_attempt(page, method, &page.network())
        .begin(&provider, interrupted.clone())
        .await
        .map(Start::Provider)
}

fn find_login_method(page: &Page, method_name: &str) -> Result<LoginMethod, Failure> {
    page.sso()
        .into_iter()
        .map(|(method, _)| method)
        .find(|method| method.name() == method_name)
        .ok_or(Failure::NOT_FOUND)
}

fn login_attempt<'a>(page: &'a Page, method: LoginMethod, network: &'a str) -> SsoLogin<'a> {
    SsoLogin {
        office: page.office(),
        providers: &page.counter.sso,
        method,
        browser: &page.secret,
        network,
    }
}

fn describe_error(
    page: &Page,
    method: LoginMethod,
    error: SsoError,
) -> Result<FormResult, Failure> {
    if !matches!(error, SsoError::Failed(_) | SsoError::Throttled) {
        // A provider's own text may name the person by their address.
        let text = error.to_string();
        let words: Vec<_> = text.split(' ').filter(|word| !word.contains('@')).collect();
        tracing::warn!(
            method = method.name(),
            "a log-in failed: {}",
            words.join(" ")
        );
    }
    let (status, key) = match error {
        SsoError::Failed(error) => return Err(error.into()),
        SsoError::Throttled => (StatusCode::TOO_MANY_REQUESTS, "gate.throttled"),
        SsoError::Unknown => (StatusCode::FORBIDDEN, "gate.unknown"),
        SsoError::Provider(LoginError::Unavailable(_)) => {
            (StatusCode::SERVICE_UNAVAILABLE, "gate.unavailable")
        }
        SsoError::Provider(LoginError::Declined(cause))
            if OBJECTIONS
                .iter()
                .any(|code| cause.split(' ').next() == Some(code)) =>
        {
            (StatusCode::FORBIDDEN, "gate.objected")
        }
        SsoError::Account(AccountMatchError::Unverified(_)) => {
            (StatusCode::FORBIDDEN, "gate.unverified")
        }
        SsoError::Provider(LoginError::Declined(_)) => (StatusCode::FORBIDDEN, "gate.declined"),
        SsoError::Provider(_) => (StatusCode::FORBIDDEN, "gate.refused"),
        SsoError::Account(AccountMatchError::Nobody) => (StatusCode::FORBIDDEN, "gate.nobody"),
        SsoError::Account(AccountMatchError::Several) => (StatusCode::FORBIDDEN, "gate.several"),
        SsoError::Account(AccountMatchError::Reassigned) => {
            (StatusCode::FORBIDDEN, "gate.reassigned")
        }
    };
    let name = page
        .sso()
        .into_iter()
        .find(|(each, _)| *each == method)
        .map_or("", |(_, name)| name);
    Ok(FormResult::of_notice(Notice::error(page.with(key, name))).with_status(status))
}
