//! Builds and reads the form fields for passwords, PINs and one-time codes.

use rao_web::{Field, Form};

use super::page::Page;
use crate::domain::intake::FieldError;
use crate::services::operators::secrets::TypedSecrets;

pub(crate) fn read_secrets(form: &Form) -> TypedSecrets<'_> {
    let [password, password_again, pin, pin_again] =
        ["password", "password_again", "pin", "pin_again"].map(|name| form.get(name));
    TypedSecrets {
        password,
        password_again,
        pin,
        pin_again,
    }
}

pub(crate) fn new_password(page: &Page, errors: &[FieldError]) -> [Field; 2] {
    let first = masked_field(page, errors, "password", "account.new_password")
        .hint(page.t("account.password_hint"));
    [
        first,
        masked_field(page, errors, "password_again", "account.password_again"),
    ]
    .map(|field| field.with(r#"autocomplete="new-password""#))
}

pub(crate) fn new_pin(page: &Page, errors: &[FieldError]) -> [Field; 2] {
    let first =
        masked_field(page, errors, "pin", "account.new_pin").hint(page.t("account.pin_hint"));
    [
        first,
        masked_field(page, errors, "pin_again", "account.pin_again"),
    ]
    .map(|field| field.with(r#"inputmode="numeric""#))
}

/// Returns the field for the operator's current PIN.
pub(crate) fn pin(page: &Page, errors: &[FieldError]) -> Field {
    masked_field(page, errors, "pin", "review.pin")
        .class("w3")
        .with(r#"inputmode="numeric" required"#)
}

pub(crate) fn totp_code(page: &Page, errors: &[FieldError]) -> Field {
    Field::new("code", page.t("login.code"))
        .hint(page.t("login.code_hint"))
        .class("code short")
        .with(r#"inputmode="numeric" autocomplete="one-time-code" required"#)
        .error(page.field_error(errors, "code"))
}

pub(crate) fn masked_field(page: &Page, errors: &[FieldError], name: &str, label: &str) -> Field {
    Field::new(name, page.t(label))
        .kind("password")
        .class("w6")
        .error(page.field_error(errors, name))
}
