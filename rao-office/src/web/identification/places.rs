// SPDX-License-Identifier: Apache-2.0
//! Suggests places while the clerk types. The script uses POST, so that typed data never appears in
//! a URL.

use std::collections::HashSet;

use axum::Json;
use axum::response::IntoResponse;
use rao_places::Place;
use rao_service::clock;
use rao_web::{Form, Reply};

use crate::domain::intake;
use crate::web::page::Page;

/// Suggests places for the typed text. A place of residence must exist today. A birthplace is
/// labelled as it was on the date of birth, if that date is known.
pub(crate) async fn suggest(page: Page, form: Form) -> Reply {
    let places = page.office().places();
    let today = clock::today();
    let is_birth = form.get("kind") == "birth";
    let day = intake::parse_date(form.get("day"))
        .ok()
        .filter(|_| is_birth)
        .unwrap_or(today);
    let mut seen = HashSet::new();
    let text: String = form.get("text").chars().take(100).collect();
    let is_candidate = |place: &&Place| is_birth || place.exists_on(today);
    let mut found = places.search(&text);
    if !found.iter().any(is_candidate) {
        found = places.near(&text);
    }
    let found = found
        .into_iter()
        .filter(|place| is_candidate(place) && seen.insert(&place.code));
    let labels: Vec<_> = found
        .filter_map(|place| places.nearest(&place.code, day))
        .map(|place| place.label())
        .take(8)
        .collect();
    Ok(Json(labels).into_response())
}
