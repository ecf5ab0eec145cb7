// SPDX-License-Identifier: Apache-2.0
//! Renders the list of operator accounts and the form that invites a new operator.

use askama::Template;
use axum::extract::Query;
use rao_web::{Failure, Field, Form, Reply, go_to, show};
use serde::Deserialize;

use crate::domain::account::AccountState;
use crate::domain::intake::FieldError;
use crate::domain::operator::{Operator, OperatorDetails};
use crate::services::operators::accounts::LinkDelivery;
use crate::services::operators::link_status::LinkStatus;
use crate::web::notice::Notice;
use crate::web::page::Page;
use crate::web::{encrypted_param, mail_messages, secret_fields, status_colours};

#[derive(Template)]
#[template(path = "accounts.html")]
struct AccountsPage {
    page: Page,
    me: Operator,
    rows: Vec<LinkStatus>,
    fields: Vec<Field>,
    notice: Option<Notice>,
    link: Option<String>,
}

impl AccountsPage {
    /// Returns whether two open accounts have this account's fiscal code. One of the two may be
    /// a mistake.
    fn shares_fiscal_code(&self, account: &Operator) -> bool {
        let has_code = |row: &&LinkStatus| {
            !row.account.profile.is_closed
                && row.account.profile.fiscal_code == account.profile.fiscal_code
        };
        !account.profile.is_closed && self.rows.iter().filter(has_code).count() > 1
    }
}

/// The query parameters that carry the result of the previous action (a flash message).
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct FlashParams {
    done: String,
    link: String,
}

pub(crate) async fn show_accounts(page: Page, Query(done): Query<FlashParams>) -> Reply {
    let link = encrypted_param::decrypt(&page.secret, "link", &done.link);
    let notice = match done.done.as_str() {
        "saved" => Some(Notice::success(page.t("operators.saved"))),
        "mailed" => Some(Notice::success(page.t("operators.mailed"))),
        "stale" => Some(Notice::warning(page.t("operators.stale"))),
        _ => None,
    };
    let typed = |name: &str| page.result.typed(name).to_owned();
    let mut fields = detail_fields(&page, typed);
    let username = text_field(&page, "username", "account.username").value(typed("username"));
    fields.insert(1, username.with(r#"autocapitalize="none""#));
    fields.push(secret_fields::pin(&page).with(page.result.focus("pin")));
    show(&AccountsPage {
        me: page.current_operator()?.clone(),
        rows: load_rows(&page).await?,
        fields,
        notice,
        link,
        page,
    })
}

/// Redirects to the list with the result of an action. This is Post/Redirect/Get, so a reload does
/// not repeat the action.
pub(crate) fn redirect_with_result(page: &Page, link: LinkDelivery) -> Reply {
    go_to(&match link {
        LinkDelivery::None => "/admin/operators?done=saved".to_owned(),
        LinkDelivery::Mailed => "/admin/operators?done=mailed".to_owned(),
        LinkDelivery::Shown(link) => format!(
            "/admin/operators?link={}",
            encrypted_param::encrypt(&page.secret, "link", &link)?
        ),
    })
}

/// Returns the fields that the invitation form and the edit form share.
pub(crate) fn detail_fields(page: &Page, value: impl Fn(&str) -> String) -> Vec<Field> {
    let field = |name, label| text_field(page, name, label).value(value(name));
    vec![
        field("name", "operators.name"),
        field("fiscal_code", "person.fiscal_number")
            .class("code upper")
            .hint(if page.office().settings.login.federation.is_none() {
                ""
            } else {
                page.t("operators.fiscal_code_hint")
            }),
        field("email", "operators.email")
            .hint(page.t("operators.email_hint"))
            .with(r#"inputmode="email""#),
        field("mobile", "operators.mobile")
            .hint(page.t("operators.mobile_hint"))
            .with(r#"inputmode="tel""#),
        field("role", "operators.role").options(
            ["operator", "administrator"].map(|role| (role, page.name_of("operators", role))),
        ),
    ]
}

/// Reads and validates an account's details. The email address is required for an account that is
/// created or edited on the web pages.
pub(crate) fn parse_details(form: &Form) -> Result<OperatorDetails, Vec<FieldError>> {
    let details = OperatorDetails::new(form.get("name"), form.get("email"), form.get("mobile"));
    match FieldError::unless(
        !form.get("email").trim().is_empty(),
        "email",
        "problem.required",
    ) {
        None => details,
        Some(missing) => Err([details.err().unwrap_or_default(), vec![missing]].concat()),
    }
}

fn text_field(page: &Page, name: &str, label: &str) -> Field {
    Field::new(name, page.t(label))
        .error(page.result.error(name))
        .with(page.result.focus(name))
}

async fn load_rows(page: &Page) -> Result<Vec<LinkStatus>, Failure> {
    let mut rows = LinkStatus::list(page.store()).await?;
    rows.sort_by_key(|row| row.account.state == AccountState::Closed);
    Ok(rows)
}
