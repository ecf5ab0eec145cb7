//! The pages that start a journey, from a fiscal code (model a) or from the emailed file (model b).

use std::collections::HashMap;

use askama::Template;
use axum::body::Bytes;
use axum::extract::{FromRequest, Query, Request};
use rao_token::{FiscalCode, MAX_TOKEN_BYTES};
use rao_web::{Failure, Field, Form, Reply, Routed, go_to, show};
use serde::{Deserialize, Serialize};

use super::outcome;
use super::page::{Page, STATE_COOKIE, valid_state};
use crate::journey::opening::{self, JourneyError};
use crate::life::channel::Channel;
use crate::receiving::{FileError, MAX_UPLOAD_BYTES, UploadError};
use crate::redemption::Obstacle;

#[derive(Template)]
#[template(path = "welcome.html")]
struct Welcome {
    page: Page,
    expired: bool,
}

/// A page with one input field. Its texts are the keys of `section` in the catalogue.
#[derive(Template)]
#[template(path = "question.html")]
struct Question {
    page: Page,
    section: &'static str,
    field: Field,
    has_error: bool,
    /// The path of the page that offers another way to answer.
    alternative: &'static str,
}

#[derive(Default, Serialize, Deserialize)]
struct Remark {
    /// The catalogue key of the error message.
    error: Option<String>,
    typed: String,
}

impl Question {
    fn text(&self, part: &str) -> &'static str {
        self.page.t(format!("{}.{part}", self.section))
    }
}

pub(super) async fn welcome(page: Page, Query(query): Query<HashMap<String, String>>) -> Reply {
    let mut response = show(&Welcome {
        page: page.clone(),
        expired: query.contains_key("expired"),
    })?;
    if let Some(state) = query.get("state") {
        page.site.set_cookie(
            &mut response,
            STATE_COOKIE,
            valid_state(state).ok_or(Failure::BAD_REQUEST)?,
        );
    }
    Ok(response)
}

pub(super) async fn ask_fiscal_code(page: Page) -> Reply {
    let field = Field::new("fiscal_code", page.t("person.fiscal_number"))
        .class("code upper")
        .with(r#"autocapitalize="characters" autocorrect="off""#);
    ask(page, "code", field, "/upload")
}

pub(super) async fn take_fiscal_code(page: Page, form: Form) -> Routed {
    let typed = form.get("fiscal_code");
    let Some(person) = FiscalCode::parse(typed) else {
        return ask_again(&page, "code.malformed", typed);
    };
    match opening::begin_by_code(page.provider(), &page.visit(), &person).await {
        Ok(()) => Ok(go_to("/passphrase")?),
        // A wrong check letter is no reason to reject the code, but it explains why no token was
        // found.
        Err(JourneyError::Token(Obstacle::NoToken)) if !person.has_valid_check_letter() => {
            ask_again(&page, "code.mistyped", typed)
        }
        Err(error) => Err(outcome::stop(error)),
    }
}

pub(super) async fn ask_file(page: Page) -> Reply {
    let field = Field::new("file", page.t("file.label")).kind("file");
    ask(page, "file", field, "/paste")
}

pub(super) async fn take_file(page: Page, request: Request) -> Routed {
    opening::admit_lookup(page.provider(), &page.visit())
        .await
        .map_err(outcome::stop)?;
    match Form::<{ MAX_UPLOAD_BYTES + 4096 }>::from_request(request, &()).await {
        Ok(Form {
            upload: Some(ref file),
            ..
        }) => receive(page, file.bytes.clone(), key_of).await,
        Ok(_) => ask_again(&page, "file.missing", ""),
        Err(Failure::TOO_LARGE) => ask_again(&page, "file.too_large", ""),
        Err(failure) => Err(failure.into()),
    }
}

pub(super) async fn ask_text(page: Page) -> Reply {
    let field = Field::new("text", page.t("paste.label"))
        .kind("textarea")
        .with(r#"autocapitalize="none" autocorrect="off""#);
    ask(page, "paste", field, "/upload")
}

pub(super) async fn take_text(page: Page, form: Form<MAX_TOKEN_BYTES>) -> Routed {
    opening::admit_lookup(page.provider(), &page.visit())
        .await
        .map_err(outcome::stop)?;
    receive(
        page,
        form.get("text").to_owned().into(),
        |_| "paste.no_token",
    )
    .await
}

async fn receive(page: Page, file: Bytes, key_of: fn(UploadError) -> &'static str) -> Routed {
    let accepted = match page.portal.reception.receive_file(file, Channel::Web).await {
        Ok(accepted) => accepted,
        Err(FileError::NoToken(error)) => return ask_again(&page, key_of(error), ""),
        Err(FileError::Refused(rejection)) => {
            return Err(outcome::stop(Obstacle::Refused(rejection)));
        }
    };
    let begun = opening::begin(
        page.provider(),
        &page.visit(),
        accepted.fiscal_code,
        Some(accepted.outcome),
    )
    .await;
    begun.map_err(outcome::stop)?;
    Ok(go_to("/passphrase")?)
}

fn key_of(error: UploadError) -> &'static str {
    match error {
        UploadError::Pdf => "file.pdf",
        UploadError::Picture => "file.picture",
        UploadError::NoToken => "file.no_token",
        UploadError::SeveralTokens => "file.several",
        UploadError::TooLarge => "file.too_large",
    }
}

fn ask(page: Page, section: &'static str, field: Field, alternative: &'static str) -> Reply {
    let Remark { error, typed } = page.remark().unwrap_or_default();
    let has_error = error.is_some();
    let field = field
        .value(typed)
        .error(error.map(|key| page.t(key)))
        .with(if has_error { "autofocus" } else { "" });
    page.show_once(&Question {
        page: page.clone(),
        section,
        field,
        has_error,
        alternative,
    })
}

fn ask_again(page: &Page, error: &str, typed: &str) -> Routed {
    Ok(page.ask_again(&Remark {
        error: Some(error.to_owned()),
        typed: typed.chars().take(100).collect(),
    })?)
}
