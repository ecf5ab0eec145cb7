//! Administrators invite, suspend and reset operators.

use askama::Template;
use rao_web::{Failure, Field, Form, Reply, go_to, show};

use super::entry::links;
use super::page::Page;
use crate::intake::FieldError;
use crate::life::operator::{Operator, Profile};
use crate::operators::accounts::{self, AccountError};
use crate::records::operators;

#[derive(Template)]
#[template(path = "accounts.html")]
struct Accounts {
    page: Page,
    me: Operator,
    accounts: Vec<Operator>,
    fields: [Field; 5],
    link: Option<NewLink>,
}

/// A one-time link, which is shown only now.
struct NewLink {
    name: String,
    address: String,
}

pub(super) async fn show_accounts(page: Page) -> Reply {
    accounts_page(page, &Form::default(), &[], None).await
}

pub(super) async fn act(page: Page, form: Form) -> Reply {
    if form.get("action") == "invite" {
        return invite(page, form).await;
    }
    let store = page.store();
    let by = page.me()?.username();
    let operator = accounts::find_managed(store, page.me()?, form.get("account")).await?;
    match form.get("action") {
        "suspend" => accounts::suspend(store, &operator, by).await?,
        "reinstate" => accounts::reinstate(store, &operator, by).await?,
        "reset" => {
            let address = accounts::reset(store, &links(&page.site), &operator, by).await?;
            let link = NewLink { name: operator.profile.name, address };
            return accounts_page(page, &Form::default(), &[], Some(link)).await;
        }
        _ => return Err(Failure::BAD_REQUEST),
    }
    go_to("/admin/operators")
}

async fn invite(page: Page, form: Form) -> Reply {
    let profile = match Profile::new(form.get("username"), form.get("name"), form.get("fiscal_code"), form.get("email"))
    {
        Ok(profile) => profile,
        Err(errors) => return accounts_page(page, &form, &errors, None).await,
    };
    let name = profile.name.clone();
    let is_admin = form.get("role") == "administrator";
    match accounts::invite(page.store(), &links(&page.site), profile, is_admin, page.me()?.username()).await {
        Ok(address) => accounts_page(page, &Form::default(), &[], Some(NewLink { name, address })).await,
        Err(AccountError::UsernameTaken) => {
            accounts_page(page, &form, &[FieldError { field: "username", key: "operators.username_taken" }], None).await
        }
        Err(error) => Err(error.into()),
    }
}

impl From<AccountError> for Failure {
    fn from(error: AccountError) -> Self {
        match error {
            AccountError::UsernameTaken => Self::BAD_REQUEST,
            AccountError::Unknown => Self::NOT_FOUND,
            AccountError::OwnAccount => Self::FORBIDDEN,
            AccountError::Failed(error) => error.into(),
        }
    }
}

async fn accounts_page(page: Page, form: &Form, errors: &[FieldError], link: Option<NewLink>) -> Reply {
    let field = |name, label| {
        let focus = if errors.first().is_some_and(|first| first.field == name) { "autofocus" } else { "" };
        Field::new(name, page.t(label)).value(form.get(name)).error(page.error_of(errors, name)).with(focus)
    };
    let fields = [
        field("name", "operators.name"),
        field("username", "account.username").with(r#"autocapitalize="none""#),
        field("fiscal_code", "person.fiscal_number").class("code upper"),
        field("email", "operators.email").hint(page.t("operators.email_hint")),
        field("role", "operators.role")
            .options(["operator", "administrator"].map(|role| (role, page.name_of("operators", role)))),
    ];
    show(&Accounts { me: page.me()?.clone(), accounts: operators::all(page.store()).await?, fields, link, page })
}
