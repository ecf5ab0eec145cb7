//! Handles login through an OpenID Connect provider: the redirect to it, and the callback.

use askama::Template;
use axum::extract::{Path, RawQuery};
use axum::http::{HeaderName, StatusCode};
use axum::response::IntoResponse;
use rao_login::{Callback, LoginError};
use rao_token::sha256;
use rao_web::{Failure, Form, Reply, go_to, show};

use super::entry::{go_on, login_page};
use super::page::Page;
use crate::life::session::Method;
use crate::sign_on::entering::{Entered, EntryError, Interrupted, Mismatch, Visit};

/// The largest interrupted form that is stored for a visitor who is not logged in. A larger one is
/// dropped.
const FORM_BYTES: usize = 32 * 1024;

#[derive(Template)]
#[template(path = "providers.html")]
struct Choice {
    page: Page,
    providers: Vec<(String, String)>,
    interrupted: Interrupted,
}

#[derive(Template)]
#[template(path = "onward.html")]
struct Onward {
    page: Page,
    address: String,
}

pub(super) async fn begin(
    page: Page,
    Path(gate): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let provider = Callback::new(&query.unwrap_or_default())
        .get("provider")
        .unwrap_or_default();
    start(
        page,
        &gate,
        provider,
        Interrupted::default(),
        |_, address| go_to(&address),
    )
    .await
}

/// Starts a login from a form that carries an interrupted identification.
///
/// Browsers apply the CSP directive `form-action` to a redirect after a form, which would block the
/// provider's URL. The reply is therefore a page with a `Refresh` header.
pub(super) async fn begin_by_form(
    page: Page,
    Path(gate): Path<String>,
    form: Form<{ 128 * 1024 }>,
) -> Reply {
    let typed = Some(form.get("typed"))
        .filter(|typed| typed.len() <= FORM_BYTES)
        .unwrap_or_default();
    let interrupted = Interrupted {
        draft: form.get("draft").chars().take(36).collect(),
        typed: typed.to_owned(),
    };
    start(
        page,
        &gate,
        form.get("provider").to_owned(),
        interrupted,
        |page, address| {
            Ok((
                [(
                    HeaderName::from_static("refresh"),
                    format!("0; url={address}"),
                )],
                show(&Onward { page, address })?,
            )
                .into_response())
        },
    )
    .await
}

pub(super) async fn come_back(
    mut page: Page,
    Path(gate): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let (method, network) = (method_of(&page, &gate)?, page.network());
    match visit(&page, method, &network)
        .finish(&Callback::new(&query.unwrap_or_default()))
        .await
    {
        Ok(Entered::LoggedIn(operator, session, interrupted)) => {
            page.operator = Some(*operator);
            go_on(&page, &session, &interrupted).await
        }
        Ok(Entered::Invited(browser)) => page.enter(&browser, "/welcome"),
        Err(error) => explain(page, method, error, Interrupted::default()),
    }
}

async fn start(
    page: Page,
    gate: &str,
    mut provider: String,
    interrupted: Interrupted,
    leave: fn(Page, String) -> Reply,
) -> Reply {
    let (method, network) = (method_of(&page, gate)?, page.network());
    if let Some(federation) = page
        .counter
        .gates
        .federation
        .as_ref()
        .filter(|_| method == Method::Federation && provider.is_empty())
    {
        match federation.providers().await {
            Ok(mut providers) if providers.len() == 1 => provider = providers.remove(0).0,
            Ok(mut providers) => {
                // No provider may be favoured. The order is pseudo-random, seeded by the CSRF
                // token.
                providers.sort_by_key(|(id, _)| sha256(format!("{} {id}", page.csrf()).as_bytes()));
                return show(&Choice {
                    page,
                    providers,
                    interrupted,
                });
            }
            Err(error) => return explain(page, method, error.into(), interrupted),
        }
    }
    match visit(&page, method, &network)
        .begin(&provider, interrupted.clone())
        .await
    {
        Ok(address) => leave(page, address),
        Err(error) => explain(page, method, error, interrupted),
    }
}

fn method_of(page: &Page, gate: &str) -> Result<Method, Failure> {
    page.gates()
        .into_iter()
        .map(|(method, _)| method)
        .find(|method| method.name() == gate)
        .ok_or(Failure::NOT_FOUND)
}

fn visit<'a>(page: &'a Page, method: Method, network: &'a str) -> Visit<'a> {
    Visit {
        office: page.office(),
        gates: &page.counter.gates,
        method,
        browser: &page.secret,
        network,
    }
}

fn explain(page: Page, method: Method, error: EntryError, interrupted: Interrupted) -> Reply {
    if let EntryError::Provider(cause @ (LoginError::Unavailable(_) | LoginError::Refused(_))) =
        &error
    {
        tracing::warn!(method = method.name(), "a log-in failed: {cause}");
    }
    let (status, key) = match error {
        EntryError::Failed(error) => return Err(error.into()),
        EntryError::Throttled => (StatusCode::TOO_MANY_REQUESTS, "gate.throttled"),
        EntryError::Unknown => (StatusCode::FORBIDDEN, "gate.unknown"),
        EntryError::Provider(LoginError::Unavailable(_)) => {
            (StatusCode::SERVICE_UNAVAILABLE, "gate.unavailable")
        }
        EntryError::Provider(LoginError::Declined(_)) => (StatusCode::FORBIDDEN, "gate.declined"),
        EntryError::Provider(_) => (StatusCode::FORBIDDEN, "gate.refused"),
        EntryError::Account(Mismatch::Nobody) => (StatusCode::FORBIDDEN, "gate.nobody"),
        EntryError::Account(Mismatch::Several) => (StatusCode::FORBIDDEN, "gate.several"),
        EntryError::Account(Mismatch::Reassigned) => (StatusCode::FORBIDDEN, "gate.reassigned"),
    };
    let name = page
        .gates()
        .into_iter()
        .find(|(each, _)| *each == method)
        .map_or("", |(_, name)| name);
    let message = page.with(key, name);
    Ok((status, login_page(page, "", Some(message), interrupted)?).into_response())
}
