// SPDX-License-Identifier: Apache-2.0
//! Provides what the pages of both programs share: languages, cookies, forms with CSRF protection,
//! security headers and a stylesheet.
//!
//! This crate is released together with `rao-office` and `idp-raoic`.

mod accept_language;
mod compat;
mod double_submit;
mod early_response;
mod failure;
mod field;
mod flash;
mod form;
mod proxies;
mod site;
mod summary;
mod theme;
mod visitor;

use askama::Template;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Redirect, Response};

// These types are defined in `rao_service`, so that code below the handlers can use them too.
pub use rao_service::Secret;
pub use rao_service::i18n::{Catalogue, Language, Locale, Translator, italian_date};
pub use rao_service::settings::WebSettings;

#[doc(hidden)]
#[allow(deprecated)]
pub use self::compat::{Detour, Face, FaceSettings, Words};
pub use self::double_submit::SingleUseRedirect;
pub use self::early_response::{EarlyResponse, Routed};
pub use self::failure::{Failure, redirect_failures};
pub use self::field::Field;
pub use self::form::{Form, MaybeStale, Upload};
pub use self::site::{FormLeavesSite, Site};
pub use self::summary::{describe, describe_request};
pub use self::theme::Theme;
pub use self::visitor::Visitor;

/// The result of a page handler.
pub type Reply = Result<Response, Failure>;

/// The stylesheet of every page.
pub const STYLE: &str = include_str!("../style.css");

/// Renders a page. A template error becomes [`Failure::UNAVAILABLE`].
pub fn show(page: &impl Template) -> Reply {
    Ok(Html(page.render().map_err(anyhow::Error::from)?).into_response())
}

/// Redirects with 303 See Other (Post/Redirect/Get), so that a reload does not repeat the action.
pub fn go_to(address: &str) -> Reply {
    Ok(Redirect::to(address).into_response())
}

/// Serves a static file that holds no personal data. Browsers may cache it for ten minutes.
pub fn asset(content_type: &'static str, body: impl IntoResponse) -> Response {
    (
        [(CONTENT_TYPE, content_type), (CACHE_CONTROL, "max-age=600")],
        body,
    )
        .into_response()
}
