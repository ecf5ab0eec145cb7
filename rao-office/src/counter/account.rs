//! An operator's own password and PIN.

use askama::Template;
use rao_web::{Field, Form, Reply, show};

use super::page::{Page, key_of};
use crate::intake::FieldError;
use crate::life::operator::Operator;
use crate::operators::credentials;
use crate::operators::secrets::{NewSecrets, TypedSecrets};

#[derive(Template)]
#[template(path = "account.html")]
struct Account {
    page: Page,
    current: Field,
    secrets: [Field; 4],
    is_changed: bool,
}

pub(super) async fn show_form(page: Page) -> Reply {
    account_page(page, &[], false)
}

pub(super) async fn change(page: Page, form: Form) -> Reply {
    let errors = match read_secrets(page.me()?, &form) {
        Ok(secrets) => {
            match credentials::change(page.store(), page.me()?, form.get("current"), secrets, &page.secret).await {
                Ok(()) => Vec::new(),
                Err(denial) => vec![FieldError { field: "current", key: key_of(denial, "account.wrong_password")? }],
            }
        }
        Err(errors) => errors,
    };
    account_page(page, &errors, errors.is_empty())
}

pub(super) fn read_secrets(operator: &Operator, form: &Form) -> Result<NewSecrets, Vec<FieldError>> {
    let [password, password_again, pin, pin_again] =
        ["password", "password_again", "pin", "pin_again"].map(|name| form.get(name));
    TypedSecrets { password, password_again, pin, pin_again }.check(operator)
}

pub(super) fn secret_fields(page: &Page, errors: &[FieldError]) -> [Field; 4] {
    let field =
        |name, label| Field::new(name, page.t(label)).kind("password").class("w6").error(page.error_of(errors, name));
    let password = r#"autocomplete="new-password" required"#;
    let pin = r#"inputmode="numeric" required"#;
    [
        field("password", "account.new_password").hint(page.t("account.password_hint")).with(password),
        field("password_again", "account.password_again").with(password),
        field("pin", "account.new_pin").hint(page.t("account.pin_hint")).with(pin),
        field("pin_again", "account.pin_again").with(pin),
    ]
}

fn account_page(page: Page, errors: &[FieldError], is_changed: bool) -> Reply {
    let current = Field::new("current", page.t("account.current_password"))
        .kind("password")
        .with(r#"autocomplete="current-password" required"#);
    show(&Account {
        current: current.error(page.error_of(errors, "current")),
        secrets: secret_fields(&page, errors),
        is_changed,
        page,
    })
}
