//! What the form's script asks for. They are POSTs so that nothing typed ends up in an address.

use std::collections::HashSet;

use axum::Json;
use axum::response::IntoResponse;
use rao_service::clock;
use rao_web::{Form, Reply};
use serde_json::json;

use super::page::Page;
use crate::intake;

pub(super) async fn fiscal_code(page: Page, form: Form) -> Reply {
    let reply = match intake::suggested_by_code(form.get("text"), &page.office().places(), clock::today()) {
        Ok(fields) => json!({ "fields": fields }),
        Err(problem) => json!({ "error": problem.message(&page) }),
    };
    Ok(Json(reply).into_response())
}

/// A residence must exist today. A birthplace is offered as it was on the day of birth, where that is known.
pub(super) async fn places(page: Page, form: Form) -> Reply {
    let places = page.office().places();
    let today = clock::today();
    let is_birth = form.get("kind") == "birth";
    let day = intake::parse_date(form.get("day")).ok().filter(|_| is_birth).unwrap_or(today);
    let mut seen = HashSet::new();
    let found = places
        .search(form.get("text"))
        .into_iter()
        .filter(|place| (is_birth || place.exists_on(today)) && seen.insert(&place.code));
    let labels: Vec<_> =
        found.filter_map(|place| places.nearest(&place.code, day)).map(|place| place.label()).take(8).collect();
    Ok(Json(labels).into_response())
}
