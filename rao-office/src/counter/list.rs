//! The list of requests, with its search and filters.

use askama::Template;
use axum::extract::Query;
use rao_token::FiscalCode;
use rao_web::{Failure, Field, Form, Reply, go_to, show};
use serde::Deserialize;

use super::page::Page;
use crate::intake::{FieldError, parse_date};
use crate::life::delivery::RequestOutcome;
use crate::records::operators;
use crate::records::requests::{Filter, Listed};
use crate::requests;

const PAGE_LENGTH: usize = 25;
const UNSENT_MAIL: &str = "unsent_mail";

/// The filters as an address carries them. The fiscal code stays in the session, and `person` only says to use it.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub(super) struct Criteria {
    person: bool,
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
    criteria: Criteria,
    requests: Vec<Listed>,
    /// The number from which the next page goes on.
    older: Option<i64>,
}

impl Criteria {
    pub(super) async fn filter(&self, page: &Page) -> Result<Filter, Failure> {
        let day = |text: &str| {
            if text.is_empty() { Ok(None) } else { parse_date(text).map(Some).map_err(|_| Failure::BAD_REQUEST) }
        };
        let person =
            if self.person { Some(requests::searched_person(page.store(), &page.secret).await?) } else { None };
        Ok(Filter {
            operator: hex::decode(&self.operator).ok().and_then(|id| id.try_into().ok()),
            person,
            outcome: RequestOutcome::from_name(&self.outcome),
            with_unsent_mail: self.outcome == UNSENT_MAIL,
            from: day(&self.from)?,
            until: day(&self.until)?,
            before: self.before,
        })
    }

    /// Without the paging.
    pub(super) fn query(&self) -> String {
        let pairs = [
            ("person", if self.person { "true" } else { "" }),
            ("outcome", &self.outcome),
            ("operator", &self.operator),
            ("from", &self.from),
            ("until", &self.until),
        ];
        url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(pairs.iter().filter(|(_, value)| !value.is_empty()))
            .finish()
    }
}

pub(super) async fn show_list(page: Page, Query(criteria): Query<Criteria>) -> Reply {
    let requests =
        requests::list_for(page.store(), page.me()?, &criteria.filter(&page).await?, PAGE_LENGTH as i64 + 1).await?;
    let code = requests.first().filter(|_| criteria.person).and_then(|listed| listed.request.fiscal_code());
    list_page(page, criteria, code.as_ref().map_or("", FiscalCode::as_str), requests, &[]).await
}

pub(super) async fn search(page: Page, form: Form) -> Reply {
    let [typed, outcome, operator, from, until] =
        ["fiscal_code", "outcome", "operator", "from", "until"].map(|name| form.get(name).trim().to_owned());
    let person = FiscalCode::parse(&typed);
    let mut errors = Vec::from_iter(FieldError::unless(
        person.is_some() || typed.is_empty(),
        "fiscal_code",
        "problem.malformed_code",
    ));
    for (name, text) in [("from", &from), ("until", &until)] {
        errors.extend(FieldError::unless(text.is_empty() || parse_date(text).is_ok(), name, "problem.bad_date"));
    }
    let criteria = Criteria { person: person.is_some(), outcome, operator, from, until, before: None };
    if !errors.is_empty() {
        return list_page(page, criteria, &typed, Vec::new(), &errors).await;
    }
    if let Some(person) = person {
        requests::remember_search(page.store(), &page.secret, &person).await?;
    }
    go_to(&format!("/requests?{}", criteria.query()))
}

async fn list_page(
    page: Page,
    criteria: Criteria,
    code: &str,
    mut requests: Vec<Listed>,
    errors: &[FieldError],
) -> Reply {
    let field = |name, label, value: &str, class| {
        Field::new(name, page.t(label)).value(value).class(class).error(page.error_of(errors, name))
    };
    let any = (String::new(), page.t("list.any").to_owned());
    let outcomes = RequestOutcome::ALL
        .map(RequestOutcome::name)
        .into_iter()
        .chain([UNSENT_MAIL])
        .map(|name| (name.to_owned(), page.name_of("outcome", name)));
    let mut fields = vec![
        field("fiscal_code", "person.fiscal_number", code, "w3 code upper"),
        field("outcome", "list.outcome", &criteria.outcome, "w3").options([any.clone()].into_iter().chain(outcomes)),
        field("from", "list.from", &criteria.from, "w2").with(page.t("identify.date_placeholder")),
        field("until", "list.until", &criteria.until, "w2").with(page.t("identify.date_placeholder")),
    ];
    if page.me()?.is_admin {
        let operators = operators::all(page.store())
            .await?
            .into_iter()
            .map(|operator| (hex::encode(operator.id), operator.profile.username));
        fields.push(
            field("operator", "list.operator", &criteria.operator, "w2").options([any].into_iter().chain(operators)),
        );
    }
    let has_older = requests.len() > PAGE_LENGTH;
    requests.truncate(PAGE_LENGTH);
    let older = requests.last().filter(|_| has_older).map(|listed| listed.request.seq);
    show(&ListPage { page, fields, criteria, requests, older })
}
