//! Handles login through an OpenID Connect provider: the redirect to it, and the callback.

use askama::Template;
use axum::extract::{Path, RawQuery};
use axum::http::{HeaderName, StatusCode};
use axum::response::IntoResponse;
use rao_login::{Callback, LoginError};
use rao_token::sha256;
use rao_web::{Failure, Form, Reply, go_to, show};

use super::login::{login_page, redirect_after_login};
use crate::domain::session::LoginMethod;
use crate::services::sso::flow::{
    AccountMatchError, InterruptedDraft, SsoError, SsoLogin, SsoOutcome,
};
use crate::web::page::Page;

/// The largest interrupted form that is stored for a visitor who is not logged in. A larger one is
/// dropped.
const MAX_STORED_FORM_BYTES: usize = 32 * 1024;

#[derive(Template)]
#[template(path = "providers.html")]
struct ProviderChoicePage {
    page: Page,
    providers: Vec<(String, String)>,
    interrupted: InterruptedDraft,
}

#[derive(Template)]
#[template(path = "redirect.html")]
struct RedirectPage {
    page: Page,
    address: String,
}

pub(crate) async fn begin(
    page: Page,
    Path(method_name): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let provider = Callback::new(&query.unwrap_or_default())
        .get("provider")
        .unwrap_or_default();
    redirect_to_provider(
        page,
        &method_name,
        provider,
        InterruptedDraft::default(),
        |_, address| go_to(&address),
    )
    .await
}

/// Starts a login from a form that carries an interrupted identification.
///
/// Browsers apply the CSP directive `form-action` to a redirect after a form, which would block the
/// provider's URL. The reply is therefore a page with a `Refresh` header.
pub(crate) async fn begin_by_form(
    page: Page,
    Path(method_name): Path<String>,
    form: Form<{ 128 * 1024 }>,
) -> Reply {
    let typed = Some(form.get("typed"))
        .filter(|typed| typed.len() <= MAX_STORED_FORM_BYTES)
        .unwrap_or_default();
    let interrupted = InterruptedDraft {
        draft: form.get("draft").chars().take(36).collect(),
        typed: typed.to_owned(),
    };
    redirect_to_provider(
        page,
        &method_name,
        form.get("provider").to_owned(),
        interrupted,
        |page, address| {
            Ok((
                [(
                    HeaderName::from_static("refresh"),
                    format!("0; url={address}"),
                )],
                show(&RedirectPage { page, address })?,
            )
                .into_response())
        },
    )
    .await
}

pub(crate) async fn callback(
    mut page: Page,
    Path(method_name): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let (method, network) = (find_login_method(&page, &method_name)?, page.network());
    match login_attempt(&page, method, &network)
        .finish(&Callback::new(&query.unwrap_or_default()))
        .await
    {
        Ok(SsoOutcome::LoggedIn(operator, session, interrupted)) => {
            page.operator = Some(*operator);
            redirect_after_login(&page, &session, &interrupted).await
        }
        Ok(SsoOutcome::Invited(browser)) => page.redirect_with_session(&browser, "/welcome"),
        Err(error) => show_login_error(page, method, error, InterruptedDraft::default()),
    }
}

async fn redirect_to_provider(
    page: Page,
    method_name: &str,
    mut provider: String,
    interrupted: InterruptedDraft,
    redirect: fn(Page, String) -> Reply,
) -> Reply {
    let (method, network) = (find_login_method(&page, method_name)?, page.network());
    if let Some(federation) = page
        .counter
        .sso
        .federation
        .as_ref()
        .filter(|_| method == LoginMethod::Federation && provider.is_empty())
    {
        match federation.providers().await {
            Ok(mut providers) if providers.len() == 1 => provider = providers.remove(0).0,
            Ok(mut providers) => {
                // No provider may be favoured. The order is pseudo-random, seeded by the CSRF
                // token.
                providers.sort_by_key(|(id, _)| sha256(format!("{} {id}", page.csrf()).as_bytes()));
                return show(&ProviderChoicePage {
                    page,
                    providers,
                    interrupted,
                });
            }
            Err(error) => return show_login_error(page, method, error.into(), interrupted),
        }
    }
    match login_attempt(&page, method, &network)
        .begin(&provider, interrupted.clone())
        .await
    {
        Ok(address) => redirect(page, address),
        Err(error) => show_login_error(page, method, error, interrupted),
    }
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

fn show_login_error(
    page: Page,
    method: LoginMethod,
    error: SsoError,
    interrupted: InterruptedDraft,
) -> Reply {
    if let SsoError::Provider(cause @ (LoginError::Unavailable(_) | LoginError::Refused(_))) =
        &error
    {
        tracing::warn!(method = method.name(), "a log-in failed: {cause}");
    }
    let (status, key) = match error {
        SsoError::Failed(error) => return Err(error.into()),
        SsoError::Throttled => (StatusCode::TOO_MANY_REQUESTS, "gate.throttled"),
        SsoError::Unknown => (StatusCode::FORBIDDEN, "gate.unknown"),
        SsoError::Provider(LoginError::Unavailable(_)) => {
            (StatusCode::SERVICE_UNAVAILABLE, "gate.unavailable")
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
    let message = page.with(key, name);
    Ok((status, login_page(page, "", Some(message), interrupted)?).into_response())
}
