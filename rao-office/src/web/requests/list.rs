// SPDX-License-Identifier: Apache-2.0
//! Handles the list of requests, with its search and filters.

use askama::Template;
use axum::extract::Query;
use rao_web::{Failure, Field, Form, Reply, go_to, show};
use serde::Deserialize;

use crate::db::operators;
use crate::db::requests::RequestFilter;
use crate::domain::delivery::RequestOutcome;
use crate::domain::events::DataPlace;
use crate::domain::intake::FieldError;
use crate::domain::receipt::ReceiptStatus;
use crate::domain::request::Request;
use crate::domain::search_key::SearchKey;
use crate::services::requests::{self, RequestsPage, SearchTerm};
use crate::web::page::{Page, encode_query};
use crate::web::period::Period;
use crate::web::{encrypted_param, status_colours};

const PAGE_SIZE: usize = 25;
const MAX_TYPED_CHARACTERS: usize = 254;
const UNSENT_MAIL: &str = "unsent_mail";
const DUE_RECEIPT: &str = "due_sheet";
const CANCELLED: &str = "cancelled";
const REPLACED: &str = "replaced";

/// The list's filters as query parameters. `search` is encrypted, because a fiscal code or a name
/// must not appear in a URL.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct ListParams {
    search: String,
    outcome: String,
    operator: String,
    from: String,
    until: String,
    before: Option<i64>,
}

#[derive(Template)]
#[template(path = "requests.html")]
struct ListPage {
    page: Page,
    fields: Vec<Field>,
    criteria: ListParams,
    requests: Vec<Request>,
    /// What the page says if there is no request to show.
    empty_notice: String,
    /// The pagination cursor: the `before` value of the next page, if there is one.
    older: Option<i64>,
}

impl ListParams {
    pub(crate) fn filter(&self, page: &Page) -> Result<RequestFilter, Failure> {
        let Period { from, until } =
            Period::parse(&self.from, &self.until).map_err(|_| Failure::BAD_REQUEST)?;
        let filter = RequestFilter {
            operator: hex::decode(&self.operator)
                .ok()
                .and_then(|id| id.try_into().ok()),
            outcome: RequestOutcome::from_name(&self.outcome),
            with_unsent_mail: self.outcome == UNSENT_MAIL,
            with_due_receipt: self.outcome == DUE_RECEIPT,
            only_cancelled: self.outcome == CANCELLED,
            only_replaced: self.outcome == REPLACED,
            from,
            until,
            before: self.before,
            ..RequestFilter::default()
        };
        Ok(
            match SearchTerm::parse(&self.search_text(page), page.current_operator()?) {
                Some(search_term) => search_term.apply_to(page.store(), filter),
                // A search that another session encrypted cannot be read, and must match no request.
                None => RequestFilter {
                    person: (!self.search.is_empty()).then(Default::default),
                    ..filter
                },
            },
        )
    }

    fn has_only_search(&self) -> bool {
        [&self.outcome, &self.operator, &self.from, &self.until]
            .iter()
            .all(|filter| filter.is_empty())
            && self.before.is_none()
    }

    fn search_text(&self, page: &Page) -> String {
        encrypted_param::decrypt(&page.secret, "search", &self.search).unwrap_or_default()
    }

    /// Returns the filters as a query string, without the pagination cursor.
    pub(crate) fn query(&self) -> String {
        encode_query(&[
            ("search", &self.search),
            ("outcome", &self.outcome),
            ("operator", &self.operator),
            ("from", &self.from),
            ("until", &self.until),
        ])
    }
}

pub(crate) async fn show_list(page: Page, Query(criteria): Query<ListParams>) -> Reply {
    let typed = criteria.search_text(&page);
    let search_term = SearchTerm::parse(&typed, page.current_operator()?);
    let mut errors = Vec::from_iter(search_error(&page, &typed, search_term.as_ref()));
    errors.extend(
        Period::parse(&criteria.from, &criteria.until)
            .err()
            .unwrap_or_default(),
    );
    let mut found = RequestsPage::default();
    if errors.is_empty() {
        let filter = criteria.filter(&page)?;
        found = requests::list_for(
            page.office(),
            page.current_operator()?,
            DataPlace::List,
            &filter,
            PAGE_SIZE,
        )
        .await?;
    }
    // The search runs even with a wrong check letter, because an imported request can have one.
    let empty_notice = match search_term {
        _ if !errors.is_empty() => String::new(),
        Some(SearchTerm::Person(code))
            if found.requests.is_empty() && !code.has_valid_check_letter() =>
        {
            errors.push(FieldError {
                field: "fiscal_code",
                key: "problem.wrong_check_letter",
            });
            String::new()
        }
        // For an administrator, a fiscal code that lacks a character was searched as a document.
        Some(SearchTerm::Keys(keys))
            if found.requests.is_empty()
                && resembles_fiscal_code(&typed)
                && matches!(keys[..], [SearchKey::Document(_)]) =>
        {
            errors.push(FieldError {
                field: "fiscal_code",
                key: "problem.malformed_code",
            });
            String::new()
        }
        Some(SearchTerm::Person(_)) if criteria.has_only_search() => {
            page.t("list.unknown_code").to_owned()
        }
        Some(SearchTerm::FamilyName(_)) => page.with(
            "list.unknown_name",
            requests::MAX_SEARCHED_BY_NAME.to_string(),
        ),
        Some(_) => page.t("list.empty").to_owned(),
        None => format!("{} {}", page.t("list.empty"), page.t("list.colleagues")),
    };
    list_page(page, criteria, &typed, found, &errors, empty_notice).await
}

pub(crate) async fn search(page: Page, form: Form) -> Reply {
    let [typed, outcome, operator, from, until] =
        ["fiscal_code", "outcome", "operator", "from", "until"].map(|name| {
            form.get(name)
                .trim()
                .chars()
                .take(MAX_TYPED_CHARACTERS)
                .collect::<String>()
        });
    if let Some(search_term) = SearchTerm::parse(&typed, page.current_operator()?) {
        search_term
            .record_search(page.store(), page.current_operator()?)
            .await?;
    }
    let search = if typed.is_empty() {
        typed
    } else {
        encrypted_param::encrypt(&page.secret, "search", &typed)?
    };
    let criteria = ListParams {
        search,
        outcome,
        operator,
        from,
        until,
        before: None,
    };
    go_to(&format!("/requests?{}", criteria.query()))
}

fn resembles_fiscal_code(typed: &str) -> bool {
    !typed.contains('@')
        && (14..=18).contains(&typed.chars().filter(char::is_ascii_alphanumeric).count())
}

fn search_error(page: &Page, typed: &str, search_term: Option<&SearchTerm>) -> Option<FieldError> {
    let key = match &page.operator {
        _ if resembles_fiscal_code(typed) => "problem.malformed_code",
        Some(me) if me.is_admin => "list.bad_admin_search",
        _ => "list.bad_search",
    };
    FieldError::unless(
        search_term.is_some() || typed.is_empty(),
        "fiscal_code",
        key,
    )
}

async fn list_page(
    page: Page,
    criteria: ListParams,
    code: &str,
    RequestsPage { requests, older }: RequestsPage,
    errors: &[FieldError],
    empty_notice: String,
) -> Reply {
    let field = |name, label, value: &str, class| {
        Field::new(name, page.t(label))
            .value(value)
            .class(class)
            .error(page.field_error(errors, name))
    };
    let any = (String::new(), page.t("list.any").to_owned());
    let outcomes = RequestOutcome::ALL
        .map(RequestOutcome::name)
        .into_iter()
        .chain([REPLACED, CANCELLED, UNSENT_MAIL, DUE_RECEIPT])
        .map(|name| (name.to_owned(), page.name_of("outcome", name)));
    let mut fields = vec![
        field("fiscal_code", "list.code_or_number", code, "w3 code upper")
            .with(if code.is_empty() { "autofocus" } else { "" }),
        field("outcome", "list.outcome", &criteria.outcome, "w3")
            .options([any.clone()].into_iter().chain(outcomes)),
    ];
    fields.extend(Period::fields(
        &page,
        &criteria.from,
        &criteria.until,
        errors,
    ));
    if page.current_operator()?.is_admin {
        let operators = operators::all(page.store())
            .await?
            .into_iter()
            .map(|operator| (hex::encode(operator.id), operator.profile.username));
        fields.push(
            field("operator", "list.operator", &criteria.operator, "w2")
                .options([any].into_iter().chain(operators)),
        );
    }
    show(&ListPage {
        page,
        fields,
        criteria,
        requests,
        older,
        empty_notice,
    })
}
