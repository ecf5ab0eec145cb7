//! Handles the page on which an administrator looks up the evidence of an ANPR identification.

use askama::Template;
use rao_web::{Field, Form, Reply, show};

use crate::services::evidence::{self, EvidenceMatch};
use crate::web::page::Page;

#[derive(Template)]
#[template(path = "evidence.html")]
struct EvidencePage {
    page: Page,
    field: Field,
    found: Option<EvidenceMatch>,
}

pub(crate) async fn show_form(page: Page) -> Reply {
    evidence_page(page, "", Ok(None))
}

pub(crate) async fn look_up(page: Page, form: Form) -> Reply {
    let result = match evidence::parse_hash(form.get("hash")) {
        Some(hash) => evidence::look_up(page.store(), hash, &page.current_operator()?.author())
            .await?
            .map(Some)
            .ok_or("evidence.not_found"),
        None => Err("evidence.malformed"),
    };
    evidence_page(page, form.get("hash"), result)
}

fn evidence_page(page: Page, typed: &str, result: Result<Option<EvidenceMatch>, &str>) -> Reply {
    let field = Field::new("hash", page.t("evidence.hash"))
        .class("code")
        .value(typed)
        .hint(page.t("evidence.hint"));
    show(&EvidencePage {
        field: field.error(result.as_ref().err().map(|key| page.t(key))),
        found: result.unwrap_or_default(),
        page,
    })
}
