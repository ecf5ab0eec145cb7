//! Serves the JSON look-ups that the form's script calls. They use POST so that typed data never
//! appears in a URL.

use std::collections::HashSet;

use axum::Json;
use axum::response::IntoResponse;
use rao_places::Place;
use rao_service::clock;
use rao_web::{Form, Reply};
use serde_json::json;

use crate::domain::intake::{self, Draft, FormField, Mrz};
use crate::web::page::Page;

pub(crate) async fn fiscal_code(page: Page, form: Form) -> Reply {
    let reply = match intake::birth_data_from_fiscal_code(
        form.get("text"),
        &page.office().places(),
        clock::today(),
    ) {
        Ok(fields) => json!({ "fields": fields }),
        Err(problem) => json!({ "error": problem.message(&page) }),
    };
    Ok(Json(reply).into_response())
}

pub(crate) async fn document(page: Page, form: Form) -> Reply {
    let reply = match Mrz::parse(form.get("text"), clock::today()) {
        Ok(zone) => {
            json!({
                "fields": zone.draft,
                "error": zone.lacks_a_row.then(|| page.t("identify.zone_partial")),
            })
        }
        Err(key) => json!({ "error": page.t(key) }),
    };
    Ok(Json(reply).into_response())
}

pub(crate) async fn street(form: Form) -> Reply {
    let mut draft = Draft::default();
    for item in [
        FormField::StreetType,
        FormField::Street,
        FormField::StreetNumber,
    ] {
        draft.set(item, form.get(item.name()));
    }
    draft.split_street();
    Ok(Json(json!({ "fields": draft })).into_response())
}

/// Suggests places for the typed text. A place of residence must exist today. A birthplace is
/// labelled as it was on the date of birth, if that date is known.
pub(crate) async fn places(page: Page, form: Form) -> Reply {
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
