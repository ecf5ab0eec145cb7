//! Handles password recovery: requesting a reset link, and setting a new password with it.

use askama::Template;
use axum::extract::{Path, RawQuery};
use rao_web::{Failure, Field, Form, Reply, Secret, go_to, show};

use super::page::{Page, key_of};
use super::secret_fields::{self, new_password, typed_in};
use crate::intake::FieldError;
use crate::operators::recovery::{self, Recovery};

#[derive(Template)]
#[template(path = "forgotten.html")]
struct AskingPage {
    page: Page,
    username: Field,
    is_sent: bool,
}

#[derive(Template)]
#[template(path = "new_password.html")]
struct PasswordPage {
    page: Page,
    username: String,
    password: [Field; 2],
    proofs: [Field; 2],
}

pub(super) async fn show_form(page: Page, RawQuery(query): RawQuery) -> Reply {
    let username = Field::new("username", page.t("account.username"))
        .with(r#"autocomplete="username" autocapitalize="none" autofocus required"#);
    show(&AskingPage {
        username,
        is_sent: query.as_deref() == Some("sent"),
        page,
    })
}

pub(super) async fn ask(page: Page, form: Form) -> Reply {
    if page.counter.mailer.is_some() {
        recovery::ask(
            page.store(),
            &page.site.url("/password/"),
            form.get("username"),
            &page.network(),
        )
        .await?;
    }
    go_to("/password?sent")
}

pub(super) async fn open_link(page: Page, Path(link): Path<String>) -> Reply {
    let recovery = open(&page, &link).await?;
    password_page(page, &recovery, &[])
}

pub(super) async fn set_password(page: Page, Path(link): Path<String>, form: Form) -> Reply {
    let recovery = open(&page, &link).await?;
    let password = match typed_in(&form).check_password(&recovery.account) {
        Ok(password) => password,
        Err(errors) => return password_page(page, &recovery, &errors),
    };
    match recovery
        .finish(page.store(), password, form.get("code"), form.get("pin"))
        .await
    {
        Ok(session) => page.enter(&session, "/"),
        Err(denial) => password_page(
            page,
            &recovery,
            &[FieldError {
                field: "code",
                key: key_of(denial, "forgotten.wrong")?,
            }],
        ),
    }
}

async fn open(page: &Page, link: &str) -> Result<Recovery, Failure> {
    let link = Secret::parse(link).ok_or(Failure::LINK_ENDED)?;
    Recovery::open(page.store(), link)
        .await?
        .ok_or(Failure::LINK_ENDED)
}

fn password_page(page: Page, recovery: &Recovery, errors: &[FieldError]) -> Reply {
    show(&PasswordPage {
        username: recovery.account.username().to_owned(),
        password: new_password(&page, errors).map(|field| field.with("required")),
        proofs: [
            secret_fields::pin(&page, errors).class("w6"),
            secret_fields::code(&page, errors).class("w6 code"),
        ],
        page,
    })
}
