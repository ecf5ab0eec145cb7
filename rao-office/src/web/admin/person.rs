// SPDX-License-Identifier: Apache-2.0
//! Handles the page on which an administrator downloads one person's file.

use askama::Template;
use axum::extract::Query;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use rao_service::clock;
use rao_web::{Failure, Field, Form, Reply, go_to, show};
use serde::Deserialize;

use crate::domain::document::DocumentFormat;
use crate::services::person_file::{self, FileOrder};
use crate::web::encrypted_param;
use crate::web::form_result::FormResult;
use crate::web::notice::Notice;
use crate::web::page::Page;
use crate::web::person_file::render;

const PATH: &str = "/admin/person";
const ORDER_PURPOSE: &str = "person file";

#[derive(Template)]
#[template(path = "person.html")]
struct PersonPage {
    page: Page,
    fields: [Field; 2],
    /// The order that can be downloaded, and its encrypted form.
    ready: Option<(FileOrder, String)>,
}

/// `order` is encrypted, so that no fiscal code is in a URL and no other site can link to a file.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct PersonParams {
    order: String,
    format: String,
}

impl PersonParams {
    fn decrypt_order(&self, page: &Page) -> Option<FileOrder> {
        serde_json::from_str(&encrypted_param::decrypt(
            &page.secret,
            ORDER_PURPOSE,
            &self.order,
        )?)
        .ok()
    }
}

pub(crate) async fn show_form(page: Page, Query(params): Query<PersonParams>) -> Reply {
    let field = |name, label| {
        Field::new(name, page.t(label))
            .value(page.result.typed(name))
            .error(page.result.error(name))
            .with(page.result.focus(name))
    };
    show(&PersonPage {
        fields: [
            field("fiscal_code", "person.fiscal_number").class("code upper"),
            field("reason", "dossier.reason").hint_above(page.t("dossier.reason_hint")),
        ],
        ready: params
            .decrypt_order(&page)
            .map(|order| (order, params.order)),
        page,
    })
}

pub(crate) async fn submit(page: Page, form: Form) -> Reply {
    match FileOrder::parse(page.store(), form.get("fiscal_code"), form.get("reason")).await? {
        Ok(order) => {
            let order = serde_json::to_string(&order).map_err(anyhow::Error::from)?;
            go_to(&format!(
                "{PATH}?order={}",
                encrypted_param::encrypt(&page.secret, ORDER_PURPOSE, &order)?
            ))
        }
        Err(errors) => FormResult::of_errors(&page, &errors)
            .keeping(&form, ["fiscal_code", "reason"])
            .redirect(&page, PATH),
    }
}

pub(crate) async fn download(page: Page, Query(params): Query<PersonParams>) -> Reply {
    let Some(order) = params.decrypt_order(&page) else {
        return FormResult::of_notice(Notice::warning(page.t("dossier.order_ended")))
            .redirect(&page, PATH);
    };
    let format: DocumentFormat = params.format.parse().map_err(|_| Failure::BAD_REQUEST)?;
    let file = person_file::gather(
        page.store(),
        order,
        format,
        page.current_operator()?.author(),
    )
    .await?;
    let content_type = match format {
        DocumentFormat::Pdf => "application/pdf",
        DocumentFormat::Html => "text/html; charset=utf-8",
    };
    let disposition = format!(
        "attachment; filename=\"fascicolo-{}.{}\"",
        clock::today(),
        format.extension()
    );
    let body = render(page.office(), &file, format).await?;
    Ok((
        [
            (CONTENT_TYPE, content_type),
            (CONTENT_DISPOSITION, &disposition),
        ],
        body,
    )
        .into_response())
}
