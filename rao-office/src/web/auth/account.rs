// SPDX-License-Identifier: Apache-2.0
//! Handles the page on which operators change their own password and PIN.

use askama::Template;
use axum::extract::RawQuery;
use rao_web::{Field, Form, Reply, go_to, show};

use crate::domain::intake::FieldError;
use crate::services::operators::credentials::{self, CurrentSecrets, SecretChangeError};
use crate::services::operators::secrets::TypedSecrets;
use crate::web::page::{Page, auth_error_key};
use crate::web::secret_fields::{masked_field, new_password, new_pin, read_secrets};

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage {
    page: Page,
    current: Field,
    password: [Field; 2],
    current_pin: Field,
    pin: [Field; 2],
    is_changed: bool,
}

pub(crate) async fn show_form(page: Page, RawQuery(query): RawQuery) -> Reply {
    show(&AccountPage {
        current: masked_field(&page, "current", "account.current_password")
            .with(r#"autocomplete="current-password" required"#),
        password: new_password(&page),
        current_pin: masked_field(&page, "current_pin", "account.current_pin")
            .with(r#"inputmode="numeric""#),
        pin: new_pin(&page),
        is_changed: query.as_deref() == Some("changed"),
        page,
    })
}

pub(crate) async fn change_credentials(page: Page, form: Form) -> Reply {
    let has_password = has_password(&page);
    let check = if has_password {
        TypedSecrets::check_password_or_pin
    } else {
        TypedSecrets::check_pin
    };
    let secrets = match check(read_secrets(&form), page.current_operator()?) {
        Ok(secrets) => secrets,
        Err(errors) => return page.send_back(&errors),
    };
    let present = CurrentSecrets {
        password: has_password.then(|| form.get("current")),
        pin: form.get("current_pin"),
    };
    let (field, key) = match credentials::change_secrets(
        page.store(),
        page.current_operator()?,
        present,
        secrets,
        &page.secret,
    )
    .await
    {
        Ok(()) => return go_to("/account?changed"),
        Err(SecretChangeError::Password(error)) => {
            ("current", auth_error_key(error, "account.wrong_password")?)
        }
        Err(SecretChangeError::Pin(error)) => {
            ("current_pin", auth_error_key(error, "account.wrong_pin")?)
        }
        Err(SecretChangeError::Failed(error)) => return Err(error.into()),
    };
    page.send_back(&[FieldError { field, key }])
}

fn has_password(page: &Page) -> bool {
    page.allows_password_login()
        && page
            .current_operator()
            .is_ok_and(|me| me.profile.password.is_some())
}
