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

use self::page::{Counter, Page};
pub(crate) use self::welcome::links;
use crate::anpr::Registry;
use crate::mail::Mailer;
use crate::office::Office;
use crate::operators::sessions;
use crate::receipt::Letterhead;
use crate::records::PROGRAM;
use crate::settings::Settings;
use crate::sign_on::Gates;
use crate::words::CATALOGUE;

const JAVASCRIPT: &str = "text/javascript; charset=utf-8";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Access {
    Anybody,
    /// Anybody, but only if login with a password is enabled.
    WithPasswords,
    Operators,
    Administrators,
}

pub(crate) struct Route {
    pub(crate) method: Method,
    pub(crate) path: &'static str,
    access: Access,
    handler: MethodRouter<Arc<Counter>>,
}

pub(crate) fn routes() -> Vec<Route> {
    use Access::{Administrators, Anybody, Operators, WithPasswords};
    const GET: Method = Method::GET;
    const POST: Method = Method::POST;
    fn route<T: 'static>(
        access: Access,
        method: Method,
        path: &'static str,
        handler: impl Handler<T, Arc<Counter>>,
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
        route(Anybody, GET, "/healthz", async || "ok"),
        route(Anybody, GET, "/style.css", async |page: Page| {
            page.face().serve_style(include_str!("../../counter.css"))
        }),
        route(Anybody, GET, "/logo", async |page: Page| {
            page.face().serve_logo()
        }),
        route(Anybody, GET, "/counter.js", async || {
            asset(JAVASCRIPT, "import \"/scripts/counter.js\";\n")
        }),
        route(Anybody, GET, "/scripts/{name}", script),
        route(Anybody, GET, "/login", entry::login),
        route(WithPasswords, POST, "/login", entry::log_in),
        route(Anybody, GET, "/login/{gate}", gates::begin),
        route(Anybody, POST, "/login/{gate}", gates::begin_by_form),
        route(Anybody, GET, "/login/{gate}/callback", gates::come_back),
        route(
            Anybody,
            GET,
            "/.well-known/openid-federation",
            federation::configuration,
        ),
        route(Anybody, GET, "/resolve", federation::resolve),
        route(Anybody, GET, "/welcome", first_pin::show_form),
        route(Anybody, POST, "/welcome", first_pin::choose),
        route(Anybody, GET, "/welcome/{link}", welcome::show_form),
        route(Anybody, POST, "/welcome/{link}", welcome::enrol),
        route(WithPasswords, GET, "/password", forgotten::show_form),
        route(WithPasswords, POST, "/password", forgotten::ask),
        route(WithPasswords, GET, "/password/{link}", forgotten::open_link),
        route(
            WithPasswords,
            POST,
            "/password/{link}",
            forgotten::set_password,
        ),
        route(Operators, POST, "/logout", entry::log_out),
        route(Operators, GET, "/", entry::home),
        route(Operators, GET, "/account", account::show_form),
        route(Operators, POST, "/account", account::change),
        route(Operators, GET, "/identify", identify::start),
        route(Operators, GET, "/identify/{id}", identify::show_form),
        route(Operators, POST, "/identify/{id}", identify::submit),
        route(Operators, POST, "/identify/{id}/typing", identify::keep),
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
        route(Operators, GET, "/requests/{id}/receipt.pdf", printing::pdf),
        route(
            Operators,
            POST,
            "/requests/{id}/handed-over",
            printing::handed_over,
        ),
        route(Operators, POST, "/requests/{id}/mail", request::send_again),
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
        route(Administrators, POST, "/admin/operators", managing::act),
        route(Administrators, GET, "/admin/evidence", evidence::ask),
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

async fn script(Path(name): Path<String>) -> Reply {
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
    gates: Arc<Gates>,
    mailer: Option<Arc<Mailer>>,
    registry: Option<Registry>,
) -> Result<Listener> {
    let site = site(&office.settings, &office.service.settings)?;
    let counter = Arc::new(Counter {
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
                    guard,
                )),
            )
        },
    );
    let pages = pages.with_state(counter.clone());
    let error_page = move |visitor: &Visitor, failure| {
        ErrorPage {
            page: Page::public(counter.clone(), visitor.clone()),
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
async fn guard(
    State((counter, access)): State<(Arc<Counter>, Access)>,
    visitor: Visitor,
    mut request: Request,
    next: Next,
) -> Reply {
    if access == Access::WithPasswords && !counter.office.settings.login.passwords {
        return Err(Failure::NOT_FOUND);
    }
    if matches!(access, Access::Operators | Access::Administrators) {
        let Some(operator) = sessions::resume(&counter.office, &visitor.secret).await? else {
            return entry::demand_login(Page::public(counter, visitor), request).await;
        };
        if access == Access::Administrators && !operator.is_admin {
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
