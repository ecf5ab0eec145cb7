// SPDX-License-Identifier: Apache-2.0
//! Serves the look-ups that the scripts of version 0.2.0 call. The current scripts do not use them.

use axum::Json;
use axum::response::IntoResponse;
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
