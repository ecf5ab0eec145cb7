//! Builds the counter, the web application that clerks use. [`routes`] is the only place that sets
//! which role may open each route.

mod account;
mod accounts;
mod dashboard;
mod entry;
mod evidence;
mod export;
mod federation;
mod fields;
mod first_pin;
mod forgotten;
mod form;
mod gates;
mod history;
mod identify;
mod list;
mod lookups;
mod managing;
mod page;
mod parcel;
mod period;
mod printing;
mod qr;
mod register;
mod remarks;
mod request;
mod review;
mod secret_fields;
mod settings;
mod statistics;
mod tones;
mod welcome;

use std::sync::Arc;

use anyhow::Result;
use askama::Template;
use axum::Router;
use axum::extract::{Path, Request, State};
use axum::handler::Handler;
use axum::http::Method;
use axum::middleware::{self, Next};
use axum::routing::{MethodFilter, MethodRouter, on};
use rao_service::http::Listener;
use rao_service::settings::Common;
use rao_web::{Failure, Reply, Site, Visitor, asset};

use self::page::{CounterState, Page};
pub(crate) use self::welcome::invitation_url_prefix;
use crate::anpr::AnprClient;
use crate::mail::Mailer;
use crate::office::Office;
use crate::operators::sessions;
use crate::receipt::Letterhead;
use crate::records::PROGRAM;
use crate::settings::Settings;
use crate::sign_on::SsoProviders;
use crate::words::CATALOGUE;

const JAVASCRIPT: &str = "text/javascript; charset=utf-8";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum RouteAccess {
    Public,
    /// Anybody, but only if login with a password is enabled.
    PublicIfPasswordsEnabled,
    Operators,
    Administrators,
}

pub(crate) struct Route {
    pub(crate) method: Method,
    pub(crate) path: &'static str,
    access: RouteAccess,
    handler: MethodRouter<Arc<CounterState>>,
}

pub(crate) fn routes() -> Vec<Route> {
    use RouteAccess::{Administrators, Operators, Public, PublicIfPasswordsEnabled};
    const GET: Method = Method::GET;
    const POST: Method = Method::POST;
    fn route<T: 'static>(
        access: RouteAccess,
        method: Method,
        path: &'static str,
        handler: impl Handler<T, Arc<CounterState>>,
    ) -> Route {
        Route {
            handler: on(
                MethodFilter::try_from(method.clone()).expect("a standard method"),
                handler,
            ),
            method,
            path,
            access,
        }
    }
    vec![
        route(Public, GET, "/healthz", async || "ok"),
        route(Public, GET, "/style.css", async |page: Page| {
            page.face().serve_style(include_str!("../../counter.css"))
        }),
        route(Public, GET, "/logo", async |page: Page| {
            page.face().serve_logo()
        }),
        route(Public, GET, "/counter.js", async || {
            asset(JAVASCRIPT, "import \"/scripts/counter.js\";\n")
        }),
        route(Public, GET, "/scripts/{name}", serve_script),
        route(Public, GET, "/login", entry::show_login),
        route(PublicIfPasswordsEnabled, POST, "/login", entry::log_in),
        route(Public, GET, "/login/{gate}", gates::begin),
        route(Public, POST, "/login/{gate}", gates::begin_by_form),
        route(Public, GET, "/login/{gate}/callback", gates::callback),
        route(
            Public,
            GET,
            "/.well-known/openid-federation",
            federation::configuration,
        ),
        route(Public, GET, "/resolve", federation::resolve),
        route(Public, GET, "/welcome", first_pin::show_form),
        route(Public, POST, "/welcome", first_pin::submit),
        route(Public, GET, "/welcome/{link}", welcome::show_form),
        route(Public, POST, "/welcome/{link}", welcome::enrol),
        route(
            PublicIfPasswordsEnabled,
            GET,
            "/password",
            forgotten::show_form,
        ),
        route(
            PublicIfPasswordsEnabled,
            POST,
            "/password",
            forgotten::request_reset,
        ),
        route(
            PublicIfPasswordsEnabled,
            GET,
            "/password/{link}",
            forgotten::open_link,
        ),
        route(
            PublicIfPasswordsEnabled,
            POST,
            "/password/{link}",
            forgotten::set_password,
        ),
        route(Operators, POST, "/logout", entry::log_out),
        route(Operators, GET, "/", entry::home),
        route(Operators, GET, "/account", account::show_form),
        route(Operators, POST, "/account", account::change_credentials),
        route(Operators, GET, "/identify", identify::start),
        route(Operators, GET, "/identify/{id}", identify::show_form),
        route(Operators, POST, "/identify/{id}", identify::submit),
        route(Operators, POST, "/identify/{id}/typing", identify::autosave),
        route(Operators, POST, "/identify/{id}/discard", identify::discard),
        route(Operators, POST, "/identify/{id}/swap", identify::swap_names),
        route(Operators, GET, "/identify/{id}/review", review::show_review),
        route(Operators, POST, "/identify/{id}/review", review::seal),
        route(Operators, POST, "/lookup/fiscal-code", lookups::fiscal_code),
        route(Operators, POST, "/lookup/places", lookups::places),
        route(Operators, POST, "/lookup/street", lookups::street),
        route(Operators, POST, "/lookup/document", lookups::document),
        route(Operators, GET, "/requests", list::show_list),
        route(Operators, POST, "/requests", list::search),
        route(Operators, GET, "/requests.csv", export::csv),
        route(Operators, GET, "/requests/{id}", request::show_request),
        route(
            Operators,
            GET,
            "/requests/{id}/receipt",
            printing::show_receipt,
        ),
        route(Operators, POST, "/requests/{id}/receipt", printing::reopen),
        route(
            Operators,
            GET,
            "/requests/{id}/receipt.pdf",
            printing::download_pdf,
        ),
        route(
            Operators,
            POST,
            "/requests/{id}/handed-over",
            printing::confirm_handover,
        ),
        route(
            Operators,
            POST,
            "/requests/{id}/mail",
            request::resend_email,
        ),
        route(Operators, POST, "/requests/{id}/repeat", request::repeat),
        route(Operators, POST, "/requests/{id}/cancel", request::cancel),
        route(Operators, GET, "/requests/{id}/progress", request::progress),
        route(Administrators, GET, "/admin", dashboard::show_dashboard),
        route(Administrators, POST, "/admin/mail", dashboard::retry_mail),
        route(
            Administrators,
            GET,
            "/admin/statistics",
            statistics::show_statistics,
        ),
        route(
            Administrators,
            GET,
            "/admin/register",
            register::show_register,
        ),
        route(Administrators, POST, "/admin/register", register::filter),
        route(
            Administrators,
            GET,
            "/admin/operators",
            accounts::show_accounts,
        ),
        route(
            Administrators,
            POST,
            "/admin/operators",
            managing::submit_action,
        ),
        route(Administrators, GET, "/admin/evidence", evidence::show_form),
        route(Administrators, POST, "/admin/evidence", evidence::look_up),
        route(
            Administrators,
            GET,
            "/admin/settings",
            settings::show_settings,
        ),
        route(Administrators, POST, "/admin/settings", settings::send_test),
    ]
}

async fn serve_script(Path(name): Path<String>) -> Reply {
    let text = match name.as_str() {
        "counter.js" => include_str!("../../scripts/counter.js"),
        "form.js" => include_str!("../../scripts/form.js"),
        "keeping.js" => include_str!("../../scripts/keeping.js"),
        "page.js" => include_str!("../../scripts/page.js"),
        "progress.js" => include_str!("../../scripts/progress.js"),
        "reader.js" => include_str!("../../scripts/reader.js"),
        "suggestions.js" => include_str!("../../scripts/suggestions.js"),
        _ => return Err(Failure::NOT_FOUND),
    };
    Ok(asset(JAVASCRIPT, text))
}

pub(crate) fn site(settings: &Settings, common: &Common) -> Result<Site> {
    Site::new(
        PROGRAM.name,
        &CATALOGUE,
        settings.listen.web,
        &settings.web,
        common,
    )
}

pub(crate) fn listener(
    office: Arc<Office>,
    letterhead: Arc<Letterhead>,
    gates: Arc<SsoProviders>,
    mailer: Option<Arc<Mailer>>,
    registry: Option<AnprClient>,
) -> Result<Listener> {
    let site = site(&office.settings, &office.service.settings)?;
    let counter = Arc::new(CounterState {
        office,
        letterhead,
        gates,
        mailer,
        registry,
    });
    let pages = routes().into_iter().fold(
        Router::new(),
        |router,
         Route {
             path,
             access,
             handler,
             ..
         }| {
            router.route(
                path,
                handler.route_layer(middleware::from_fn_with_state(
                    (counter.clone(), access),
                    enforce_access,
                )),
            )
        },
    );
    let pages = pages.with_state(counter.clone());
    let error_page = move |visitor: &Visitor, failure| {
        ErrorPage {
            page: Page::anonymous(counter.clone(), visitor.clone()),
            failure,
        }
        .render()
    };
    site.listener(
        pages,
        "script-src 'self'; connect-src 'self'; form-action 'self'",
        error_page,
    )
}

/// Enforces a route's access level, and attaches the logged-in operator to the request.
async fn enforce_access(
    State((counter, access)): State<(Arc<CounterState>, RouteAccess)>,
    visitor: Visitor,
    mut request: Request,
    next: Next,
) -> Reply {
    if access == RouteAccess::PublicIfPasswordsEnabled && !counter.office.settings.login.passwords {
        return Err(Failure::NOT_FOUND);
    }
    if matches!(access, RouteAccess::Operators | RouteAccess::Administrators) {
        let Some(operator) = sessions::resume(&counter.office, &visitor.secret).await? else {
            return entry::require_login(Page::anonymous(counter, visitor), request).await;
        };
        if access == RouteAccess::Administrators && !operator.is_admin {
            return Err(Failure::FORBIDDEN);
        }
        request.extensions_mut().insert(operator);
    }
    Ok(next.run(request).await)
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage {
    page: Page,
    failure: Failure,
}
