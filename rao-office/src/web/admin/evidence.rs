// SPDX-License-Identifier: Apache-2.0
//! Handles the page on which an administrator looks up the evidence of an ANPR identification.

use askama::Template;
use axum::extract::Query;
use rao_web::{Field, Form, Reply, go_to, show};
use serde::Deserialize;

use crate::services::evidence::{self, EvidenceMatch};
use crate::web::encrypted_param;
use crate::web::page::Page;

#[derive(Template)]
#[template(path = "evidence.html")]
struct EvidencePage {
    page: Page,
    field: Field,
    found: Option<EvidenceMatch>,
}

/// The hash to look up. It is encrypted, so that a link from another site cannot make an
/// administrator open evidence.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct EvidenceParams {
    search: String,
}

pub(crate) async fn show_evidence(page: Page, Query(params): Query<EvidenceParams>) -> Reply {
    let typed = encrypted_param::decrypt(&page.secret, "search", &params.search);
    let result = match typed.as_deref().map(evidence::parse_hash) {
        None => Ok(None),
        Some(None) => Err("evidence.malformed"),
        Some(Some(hash)) => {
            evidence::look_up(page.store(), hash, &page.current_operator()?.author())
                .await?
                .map(Some)
                .ok_or("evidence.not_found")
        }
    };
    let field = Field::new("hash", page.t("evidence.hash"))
        .class("code")
        .value(typed.unwrap_or_default())
        .hint(page.t("evidence.hint"));
    show(&EvidencePage {
        field: field.error(result.as_ref().err().map(|key| page.t(key))),
        found: result.unwrap_or_default(),
        page,
    })
}

pub(crate) async fn search(page: Page, form: Form) -> Reply {
    let typed: String = form.get("hash").chars().take(200).collect();
    let search = encrypted_param::encrypt(&page.secret, "search", &typed)?;
    go_to(&format!("/admin/evidence?search={search}"))
}
