// SPDX-License-Identifier: Apache-2.0
//! The counter's routes. This is the only place that sets which role may open each one.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, Request, State};
use axum::handler::Handler;
use axum::http::Method;
use axum::middleware::{self, Next};
use axum::routing::{MethodFilter, MethodRouter, on};
use rao_web::{Failure, Reply, Visitor, asset};

use super::admin::statistics;
use super::admin::{account_actions, accounts, dashboard, evidence, person, register, settings};
use super::auth::{
    account, federation, first_pin, invitation, login, login_required, oidc, password_reset,
};
use super::identification::{autosave, back_office, compat, draft, places, review};
use super::page::{CounterState, Page};
use super::requests::{detail, export, list, printing, progress};
use crate::services::operators::sessions;

const JAVASCRIPT: &str = "text/javascript; charset=utf-8";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum RouteAccess {
    Public,
    /// Anybody, but only if login with a password is enabled.
    PublicIfPasswordsEnabled,
    Operators,
    Administrators,
}

#[derive(Clone, Copy)]
struct RouteRule {
    access: RouteAccess,
    /// Whether a GET of the route's path shows a page.
    has_page: bool,
}

pub(crate) struct Route {
    pub(crate) method: Method,
    pub(crate) path: &'static str,
    access: RouteAccess,
    handler: MethodRouter<Arc<CounterState>>,
}

/// Returns every route. rustfmt is skipped to keep one route on each line.
#[rustfmt::skip]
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
        route(Public, GET, "/readyz", async |State(counter): State<Arc<CounterState>>| {
            counter.readiness.reply(&counter.office.service).await
        }),
        route(Public, GET, "/style.css", async |page: Page| {
            page.theme().serve_style(include_str!("../../counter.css"))
        }),
        route(Public, GET, "/logo", async |page: Page| {
            page.theme().serve_logo()
        }),
        route(Public, GET, "/counter.js", async || {
            asset(JAVASCRIPT, "import \"/scripts/counter.js\";\n")
        }),
        route(Public, GET, "/scripts/{name}", serve_script),
        route(Public, GET, "/outcome/{name}", async |Path(name): Path<String>| Failure::named(&name)),
        route(Public, GET, "/login", login::show_login),
        route(PublicIfPasswordsEnabled, POST, "/login", login::log_in),
        route(Public, GET, "/login/{gate}", oidc::begin),
        route(Public, POST, "/login/{gate}", oidc::begin_by_form),
        route(Public, GET, "/login/{gate}/onward", oidc::go_onward),
        route(Public, GET, "/login/{gate}/callback", oidc::callback),
        route(Public, GET, "/.well-known/openid-federation", federation::configuration),
        route(Public, GET, "/resolve", federation::resolve),
        route(Public, GET, "/welcome", first_pin::show_form),
        route(Public, POST, "/welcome", first_pin::submit),
        route(Public, GET, "/welcome/{link}", invitation::show_form),
        route(Public, POST, "/welcome/{link}", invitation::enrol),
        route(PublicIfPasswordsEnabled, GET, "/password", password_reset::show_form),
        route(PublicIfPasswordsEnabled, POST, "/password", password_reset::request_reset),
        route(PublicIfPasswordsEnabled, GET, "/password/{link}", password_reset::open_link),
        route(PublicIfPasswordsEnabled, POST, "/password/{link}", password_reset::set_password),
        route(Operators, POST, "/logout", login::log_out),
        route(Operators, GET, "/", login::home),
        route(Operators, GET, "/account", account::show_form),
        route(Operators, POST, "/account", account::change_credentials),
        route(Operators, GET, "/identify", draft::start),
        route(Operators, GET, "/identify/{id}", draft::show_form),
        route(Operators, POST, "/identify/{id}", draft::submit),
        route(Operators, POST, "/identify/{id}/typing", autosave::save),
        route(Operators, POST, "/identify/{id}/anpr", autosave::query_anpr),
        route(Operators, POST, "/identify/{id}/discard", draft::discard),
        route(Operators, POST, "/identify/{id}/swap", draft::swap_names),
        route(Operators, GET, "/identify/{id}/review", review::show_review),
        route(Operators, POST, "/identify/{id}/review", review::seal),
        route(Operators, GET, "/drafts/{id}", back_office::open),
        route(Operators, POST, "/lookup/fiscal-code", compat::fiscal_code),
        route(Operators, POST, "/lookup/places", places::suggest),
        route(Operators, POST, "/lookup/street", compat::street),
        route(Operators, POST, "/lookup/document", compat::document),
        route(Operators, GET, "/requests", list::show_list),
        route(Operators, POST, "/requests", list::search),
        route(Operators, GET, "/requests.csv", export::csv),
        route(Operators, GET, "/requests/{id}", detail::show_request),
        route(Operators, GET, "/requests/{id}/receipt", printing::show_receipt),
        route(Operators, POST, "/requests/{id}/receipt", printing::reopen),
        route(Operators, GET, "/requests/{id}/receipt.pdf", printing::download_pdf),
        route(Operators, POST, "/requests/{id}/handed-over", printing::confirm_handover),
        route(Operators, POST, "/requests/{id}/mail", detail::resend_email),
        route(Operators, POST, "/requests/{id}/repeat", detail::repeat),
        route(Operators, POST, "/requests/{id}/cancel", detail::cancel),
        route(Operators, GET, "/requests/{id}/progress", progress::show_progress),
        route(Administrators, GET, "/admin", dashboard::show_dashboard),
        route(Administrators, POST, "/admin/mail", dashboard::retry_mail),
        route(Administrators, GET, "/admin/statistics", statistics::show_statistics),
        route(Administrators, GET, "/admin/register", register::show_register),
        route(Administrators, POST, "/admin/register", register::filter),
        route(Administrators, GET, "/admin/operators", accounts::show_accounts),
        route(Administrators, POST, "/admin/operators", account_actions::submit_action),
        route(Administrators, GET, "/admin/operators/confirm", account_actions::show_confirmation),
        route(Administrators, GET, "/admin/evidence", evidence::show_evidence),
        route(Administrators, POST, "/admin/evidence", evidence::search),
        route(Administrators, GET, "/admin/person", person::show_form),
        route(Administrators, POST, "/admin/person", person::submit),
        route(Administrators, GET, "/admin/person/file", person::download),
        route(Administrators, GET, "/admin/settings", settings::show_settings),
        route(Administrators, POST, "/admin/settings", settings::send_test),
    ]
}

async fn serve_script(Path(name): Path<String>) -> Reply {
    let text = match name.as_str() {
        "anpr.js" => include_str!("../../scripts/anpr.js"),
        "autosave.js" => include_str!("../../scripts/autosave.js"),
        "counter.js" => include_str!("../../scripts/counter.js"),
        "fields.js" => include_str!("../../scripts/fields.js"),
        "form.js" => include_str!("../../scripts/form.js"),

        "page.js" => include_str!("../../scripts/page.js"),
        "progress.js" => include_str!("../../scripts/progress.js"),
        "reader.js" => include_str!("../../scripts/reader.js"),
        "suggestions.js" => include_str!("../../scripts/suggestions.js"),
        "unsaved.js" => include_str!("../../scripts/unsaved.js"),
        _ => return Err(Failure::NOT_FOUND),
    };
    Ok(asset(JAVASCRIPT, text))
}

/// Builds the router, with each route behind its access check.
pub(super) fn router(counter: Arc<CounterState>) -> Router {
    let (mut router, routes) = (Router::new(), routes());
    let pages: Vec<_> = routes
        .iter()
        .filter(|route| route.method == Method::GET)
        .map(|route| route.path)
        .collect();
    for route in routes {
        let rule = RouteRule {
            access: route.access,
            has_page: pages.contains(&route.path),
        };
        let mut handler = route.handler.route_layer(middleware::from_fn_with_state(
            (counter.clone(), rule),
            enforce_access,
        ));
        // A script needs the status of a failure, and not a page about it.
        if !is_for_scripts(route.path) {
            handler = handler.route_layer(middleware::from_fn(rao_web::redirect_failures));
        }
        router = router.route(route.path, handler);
    }
    router.with_state(counter)
}

fn is_for_scripts(path: &str) -> bool {
    path.starts_with("/lookup/") || path.ends_with("/typing") || path.ends_with("/anpr")
}

/// Enforces a route's access level, and attaches the logged-in operator to the request.
async fn enforce_access(
    State((counter, RouteRule { access, has_page })): State<(Arc<CounterState>, RouteRule)>,
    visitor: Visitor,
    mut request: Request,
    next: Next,
) -> Reply {
    if access == RouteAccess::PublicIfPasswordsEnabled && !counter.office.settings.login.passwords {
        return Err(Failure::NOT_FOUND);
    }
    if matches!(access, RouteAccess::Operators | RouteAccess::Administrators) {
        let Some(operator) = sessions::resume(&counter.office, &visitor.secret).await? else {
            return login_required::require_login(
                Page::anonymous(counter, visitor),
                request,
                has_page,
            )
            .await;
        };
        if access == RouteAccess::Administrators && !operator.is_admin {
            return Err(Failure::FORBIDDEN);
        }
        request.extensions_mut().insert(operator);
    }
    Ok(next.run(request).await)
}
