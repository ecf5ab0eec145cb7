// SPDX-License-Identifier: Apache-2.0
//! Handles password recovery: requesting a reset link, and setting a new password with it.

use askama::Template;
use axum::extract::{Path, RawQuery};
use rao_service::Secret;
use rao_web::{Failure, Field, Form, Reply, go_to, show};

use crate::domain::intake::FieldError;
use crate::services::operators::recovery::{self, PasswordRecovery};
use crate::web::page::{Page, auth_error_key};
use crate::web::secret_fields::{self, new_password, read_secrets};

#[derive(Template)]
#[template(path = "request_reset.html")]
struct RequestResetPage {
    page: Page,
    username: Field,
    is_sent: bool,
}

#[derive(Template)]
#[template(path = "new_password.html")]
struct NewPasswordPage {
    page: Page,
    username: String,
    password: [Field; 2],
    proofs: [Field; 2],
}

pub(crate) async fn show_form(page: Page, RawQuery(query): RawQuery) -> Reply {
    let username = Field::new("username", page.t("account.username"))
        .with(r#"autocomplete="username" autocapitalize="none" autofocus required"#);
    show(&RequestResetPage {
        username,
        is_sent: query.as_deref() == Some("sent"),
        page,
    })
}

pub(crate) async fn request_reset(page: Page, form: Form) -> Reply {
    if page.counter.mailer.is_some() {
        recovery::request_link(
            page.store(),
            &page.site.url("/password/"),
            form.get("username"),
            &page.network(),
        )
        .await?;
    }
    go_to("/password?sent")
}

pub(crate) async fn open_link(page: Page, Path(link): Path<String>) -> Reply {
    let recovery = find_recovery(&page, &link).await?;
    show(&NewPasswordPage {
        username: recovery.account.username().to_owned(),
        password: new_password(&page).map(|field| field.with("required")),
        proofs: [
            secret_fields::pin(&page).class("w6"),
            secret_fields::totp_code(&page).class("w6 code"),
        ],
        page,
    })
}

pub(crate) async fn set_password(page: Page, Path(link): Path<String>, form: Form) -> Reply {
    let recovery = find_recovery(&page, &link).await?;
    let password = match read_secrets(&form).check_password(&recovery.account) {
        Ok(password) => password,
        Err(errors) => return page.send_back(&errors),
    };
    match recovery
        .finish(page.store(), password, form.get("code"), form.get("pin"))
        .await
    {
        Ok(session) => page.redirect_with_session(&session, "/"),
        Err(error) => page.send_back(&[FieldError {
            field: "code",
            key: auth_error_key(error, "forgotten.wrong")?,
        }]),
    }
}

async fn find_recovery(page: &Page, link: &str) -> Result<PasswordRecovery, Failure> {
    let link = Secret::parse(link).ok_or(Failure::LINK_ENDED)?;
    PasswordRecovery::open(page.store(), link)
        .await?
        .ok_or(Failure::LINK_ENDED)
}
