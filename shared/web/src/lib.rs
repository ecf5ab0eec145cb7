//! What the pages of both programs share: languages, cookies, forms with CSRF protection, headers and a stylesheet.
//!
//! This crate serves `rao-office` and `idp-raoic` and is released in step with them.

mod detour;
mod face;
mod failure;
mod field;
mod form;
mod issuer;
mod locale;
mod site;
mod summary;
mod visitor;
mod words;

use askama::Template;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Redirect, Response};

pub use self::detour::{Detour, Routed};
pub use self::face::{Face, FaceSettings};
pub use self::failure::Failure;
pub use self::field::Field;
pub use self::form::{Form, MaybeStale, Upload};
pub use self::locale::Locale;
pub use self::site::{Site, WebSettings};
pub use self::summary::{describe, describe_request};
pub use self::visitor::{Secret, Visitor};
pub use self::words::{Catalogue, Language, Words};

/// What a page's handler returns.
pub type Reply = Result<Response, Failure>;

/// The stylesheet of every page.
pub const STYLE: &str = include_str!("../style.css");

/// Renders a page.
pub fn show(page: &impl Template) -> Reply {
    Ok(Html(page.render().map_err(anyhow::Error::from)?).into_response())
}

/// Sends the browser on with a GET, so that a reload repeats nothing.
pub fn go_to(address: &str) -> Reply {
    Ok(Redirect::to(address).into_response())
}

/// A file that holds nothing personal, which browsers may keep for a while.
pub fn asset(content_type: &'static str, body: impl IntoResponse) -> Response {
    (
        [(CONTENT_TYPE, content_type), (CACHE_CONTROL, "max-age=600")],
        body,
    )
        .into_response()
}

/// `2026-09-24` as `24/09/2026`. Anything else stays as it is.
pub fn italian_date(iso: &str) -> String {
    iso.parse::<jiff::civil::Date>().map_or_else(
        |_| iso.to_owned(),
        |day| day.strftime("%d/%m/%Y").to_string(),
    )
}
