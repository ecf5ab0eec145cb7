// SPDX-License-Identifier: Apache-2.0
//! Handles the page on which an administrator reads and filters the register.

use askama::Template;
use axum::extract::Query;
use rao_service::register::Recorded;
use rao_token::FiscalCode;
use rao_web::{Field, Form, Reply, go_to, show};
use serde::Deserialize;

use crate::domain::events::{CommonMembers, OfficeEvent};
use crate::domain::intake::FieldError;
use crate::services::monitoring::{self, Alert, RegisterSearch};
use crate::web::encrypted_param;
use crate::web::page::{Page, encode_query};
use crate::web::period::Period;
use crate::web::requests::history::HistoryItem;

/// The page's filters as query parameters. `person` is an encrypted fiscal code.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct RegisterParams {
    person: String,
    kind: String,
    operator: String,
    from: String,
    until: String,
    before: Option<i64>,
}

#[derive(Template)]
#[template(path = "register.html")]
struct RegisterPage {
    page: Page,
    fields: Vec<Field>,
    query: String,
    lines: Vec<RegisterRow>,
    older: Option<i64>,
    has_gaps: bool,
    alert: Option<Alert>,
}

struct RegisterRow {
    seq: i64,
    event: HistoryItem,
    /// The subject of the entry: an account's user name, or a citizen's fiscal code.
    about: String,
    request: Option<String>,
    details: String,
}

pub(crate) async fn show_register(page: Page, Query(criteria): Query<RegisterParams>) -> Reply {
    let code = encrypted_param::decrypt(&page.secret, "search", &criteria.person);
    if code.is_none() && !criteria.person.is_empty() {
        return go_to("/admin/register");
    }
    let code = code.unwrap_or_default();
    let mut shown = RegisterPage::empty(&page, &criteria, &code);
    if let Ok(search) = criteria.search(&code) {
        let found =
            monitoring::search_register(page.office(), page.current_operator()?, &search).await?;
        shown.lines = found
            .entries
            .into_iter()
            .map(|entry| RegisterRow::from_entry(entry, &page))
            .collect();
        shown.older = found.older;
        shown.has_gaps = found.has_gaps;
    }
    shown.alert = monitoring::register_alert(&page.office().service, &page).await;
    show(&shown)
}

pub(crate) async fn filter(page: Page, form: Form) -> Reply {
    let [code, kind, operator, from, until] = ["fiscal_code", "kind", "operator", "from", "until"]
        .map(|name| form.get(name).trim().chars().take(200).collect::<String>());
    let person = if code.is_empty() {
        String::new()
    } else {
        encrypted_param::encrypt(&page.secret, "search", &code)?
    };
    go_to(&format!(
        "/admin/register?{}",
        RegisterParams {
            person,
            kind,
            operator,
            from,
            until,
            before: None
        }
        .query()
    ))
}

impl RegisterParams {
    fn search(&self, code: &str) -> Result<RegisterSearch, Vec<FieldError>> {
        let Period { from, until } = Period::parse(&self.from, &self.until)?;
        let person = FiscalCode::parse(code);
        if person.is_none() && !code.is_empty() {
            return Err(vec![FieldError {
                field: "fiscal_code",
                key: "problem.malformed_code",
            }]);
        }
        let given = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
        let before = self.before.unwrap_or(i64::MAX);
        Ok(RegisterSearch {
            person,
            kind: given(&self.kind),
            operator: given(&self.operator),
            from,
            until,
            before,
        })
    }

    fn query(&self) -> String {
        encode_query(&[
            ("person", &self.person),
            ("kind", &self.kind),
            ("operator", &self.operator),
            ("from", &self.from),
            ("until", &self.until),
        ])
    }
}

impl RegisterPage {
    fn empty(page: &Page, criteria: &RegisterParams, code: &str) -> Self {
        let errors = criteria.search(code).err().unwrap_or_default();
        let mut kinds: Vec<_> = OfficeEvent::kinds()
            .map(|kind| (kind, page.name_of("history", kind)))
            .collect();
        kinds.sort_by(|a, b| a.1.cmp(&b.1));
        kinds.insert(0, ("", page.t("list.any").to_owned()));
        // The search still runs, because an imported identification can have such a code.
        let is_mistyped =
            FiscalCode::parse(code).is_some_and(|code| !code.has_valid_check_letter());
        let code = Field::new("fiscal_code", page.t("person.fiscal_number"))
            .value(code)
            .class("w3 code upper");
        let mut fields = vec![
            Field::new("kind", page.t("register.event"))
                .value(&criteria.kind)
                .class("w3")
                .options(kinds),
            code.error(
                page.field_error(&errors, "fiscal_code")
                    .or(is_mistyped.then(|| page.t("problem.wrong_check_letter"))),
            ),
            Field::new("operator", page.t("list.operator"))
                .value(&criteria.operator)
                .class("w2"),
        ];
        fields.extend(Period::fields(
            page,
            &criteria.from,
            &criteria.until,
            &errors,
        ));
        Self {
            page: page.clone(),
            fields,
            query: criteria.query(),
            lines: Vec::new(),
            older: None,
            has_gaps: false,
            alert: None,
        }
    }
}

impl RegisterRow {
    fn from_entry(mut entry: Recorded, page: &Page) -> Self {
        let event = HistoryItem::from_entry(&entry, page);
        let CommonMembers {
            account, request, ..
        } = CommonMembers::of(&entry);
        let is_about_draft = matches!(
            OfficeEvent::of(&entry),
            OfficeEvent::AnprQueried { .. } | OfficeEvent::AnprFileRead { .. }
        );
        // Leave out the citizen's sealed data. It is shown on the request's page, where the
        // register records who opened it.
        entry
            .details
            .as_object_mut()
            .map(|details| details.remove("data"));

        Self {
            seq: entry.seq,
            event,
            about: account
                .as_deref()
                .or(entry.fiscal_number.as_ref().map(FiscalCode::as_str))
                .unwrap_or_default()
                .to_owned(),
            // ANPR entries get no link: they refer to a draft, which may never have become a
            // request.
            request: request.filter(|_| !is_about_draft),
            details: format!("{:#}", entry.details),
        }
    }
}
