// SPDX-License-Identifier: Apache-2.0
//! Builds and reads the form fields for passwords, PINs and one-time codes.

use rao_web::{Field, Form};

use super::page::Page;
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

pub(crate) fn new_password(page: &Page) -> [Field; 2] {
    let first = masked_field(page, "password", "account.new_password")
        .hint(page.t("account.password_hint"));
    [
        first,
        masked_field(page, "password_again", "account.password_again"),
    ]
    .map(|field| field.with(r#"autocomplete="new-password""#))
}

pub(crate) fn new_pin(page: &Page) -> [Field; 2] {
    let first = masked_field(page, "pin", "account.new_pin").hint(page.t("account.pin_hint"));
    [first, masked_field(page, "pin_again", "account.pin_again")]
        .map(|field| field.with(r#"inputmode="numeric""#))
}

/// Returns the field for the operator's current PIN.
pub(crate) fn pin(page: &Page) -> Field {
    masked_field(page, "pin", "review.pin")
        .class("w3")
        .with(r#"inputmode="numeric" required"#)
}

pub(crate) fn totp_code(page: &Page) -> Field {
    Field::new("code", page.t("login.code"))
        .hint(page.t("login.code_hint"))
        .class("code short")
        .with(r#"inputmode="numeric" autocomplete="one-time-code" required"#)
        .error(page.result.error("code"))
}

pub(crate) fn masked_field(page: &Page, name: &str, label: &str) -> Field {
    Field::new(name, page.t(label))
        .kind("password")
        .class("w6")
        .error(page.result.error(name))
}
