// SPDX-License-Identifier: Apache-2.0
//! The pages that start a journey, from a fiscal code (model a) or from the emailed file (model b).

use std::collections::HashMap;

use askama::Template;
use axum::body::{Bytes, HttpBody};
use axum::extract::{FromRequest, Query, Request};
use axum::http::HeaderMap;
use rao_token::{FiscalCode, MAX_TOKEN_BYTES, Outcome};
use rao_web::{Failure, Field, Form, Reply, Routed, go_to, show};
use serde::{Deserialize, Serialize};

use super::message::{Message, Severity};
use super::page::{AUTHORIZATION_COOKIE, Page, STATE_COOKIE, valid_state};
use super::{oidc, outcome};
use crate::domain::channel::Channel;
use crate::services::journey::start::{self, JourneyError};
use crate::services::live_token::RedemptionError;
use crate::services::receiving::{Damage, FileError, MAX_UPLOAD_BYTES, UploadError};

/// The emailed file is smaller than this.
const SMALL_UPLOAD_BYTES: u64 = 32 * 1024;

#[derive(Template)]
#[template(path = "welcome.html")]
struct WelcomePage {
    page: Page,
    message: Option<Message>,
}

/// A page with one input field. Its texts are the keys of `section` in the catalogue.
#[derive(Template)]
#[template(path = "question.html")]
struct QuestionPage {
    page: Page,
    section: &'static str,
    field: Field,
    message: Option<Message>,
    official: Option<&'static str>,
    /// The path of the page that offers another way to answer.
    alternative: &'static str,
}

#[derive(Default, Serialize, Deserialize)]
struct QuestionFlash {
    /// The catalogue key of the error message.
    error: Option<String>,
    typed: String,
    /// The response code, if the checks refused a token.
    response_code: Option<i64>,
}

impl QuestionPage {
    fn text(&self, part: &str) -> &'static str {
        self.page.t(format!("{}.{part}", self.section))
    }
}

pub(super) async fn welcome(
    page: Page,
    headers: HeaderMap,
    Query(query): Query<HashMap<String, String>>,
) -> Reply {
    let mut response = show(&WelcomePage {
        page: page.clone(),
        message: page
            .has_expired
            .then(|| Message::new(Severity::Warning, page.t("welcome.expired"))),
    })?;
    if let Some(state) = query.get("state") {
        page.site.set_cookie(
            &mut response,
            STATE_COOKIE,
            valid_state(state).ok_or(Failure::BAD_REQUEST)?,
        );
        page.clear_cookie(&mut response, AUTHORIZATION_COOKIE);
    } else {
        oidc::forget_request_after_outside_link(&page, &query, &headers, &mut response);
    }
    Ok(response)
}

pub(super) async fn show_fiscal_code_form(page: Page) -> Reply {
    let field = Field::new("fiscal_code", page.t("person.fiscal_number"))
        .class("code upper")
        .with(r#"autocapitalize="characters" autocorrect="off""#);
    show_question(page, "code", ("fiscal_code", field), "/upload")
}

pub(super) async fn submit_fiscal_code(page: Page, form: Form) -> Routed {
    let typed = form.get("fiscal_code");
    let Some(person) = FiscalCode::parse(typed) else {
        return redirect_with_error(&page, "code.malformed", typed);
    };
    match start::begin_by_fiscal_code(page.provider(), &page.visit(), &person).await {
        Ok(()) => Ok(go_to("/passphrase")?),
        // A wrong check letter is no reason to reject the code, but it explains why no token was
        // found.
        Err(JourneyError::Token(RedemptionError::NoToken)) if !person.has_valid_check_letter() => {
            redirect_with_error(&page, "code.mistyped", typed)
        }
        Err(error) => Err(outcome::from_error(error)),
    }
}

pub(super) async fn show_upload_form(page: Page) -> Reply {
    let field = Field::new("file", page.t("file.label")).kind("file");
    show_question(page, "file", ("file", field), "/paste")
}

pub(super) async fn submit_upload(page: Page, request: Request) -> Routed {
    // A visitor who is over the limit is refused before a large file is read. The look-up is counted
    // after the reading, so that a double click counts once.
    if request
        .body()
        .size_hint()
        .upper()
        .is_none_or(|size| size > SMALL_UPLOAD_BYTES)
    {
        start::check_lookups_left(page.provider(), &page.visit())
            .await
            .map_err(outcome::from_error)?;
    }
    let form = Form::<{ MAX_UPLOAD_BYTES + 4096 }>::from_request(request, &()).await;
    if !matches!(form, Err(Failure::REPEATED)) {
        start::check_lookup_limit(page.provider(), &page.visit())
            .await
            .map_err(outcome::from_error)?;
    }
    match form {
        Ok(Form {
            upload: Some(ref file),
            ..
        }) => receive(page, file.bytes.clone(), "file", upload_error_key).await,
        Ok(_) => redirect_with_error(&page, "file.missing", ""),
        Err(Failure::TOO_LARGE) => redirect_with_error(&page, "file.too_large", ""),
        Err(failure) => Err(failure.into()),
    }
}

pub(super) async fn show_paste_form(page: Page) -> Reply {
    let field = Field::new("text", page.t("paste.label"))
        .kind("textarea")
        .with(r#"autocapitalize="none" autocorrect="off""#);
    show_question(page, "paste", ("text", field), "/upload")
}

pub(super) async fn submit_paste(page: Page, form: Form<MAX_TOKEN_BYTES>) -> Routed {
    start::check_lookup_limit(page.provider(), &page.visit())
        .await
        .map_err(outcome::from_error)?;
    receive(
        page,
        form.get("text").to_owned().into(),
        "paste",
        |_| "paste.no_token",
    )
    .await
}

async fn receive(
    page: Page,
    file: Bytes,
    section: &str,
    error_key: fn(UploadError) -> &'static str,
) -> Routed {
    let accepted = match page.portal.receiver.receive_file(file, Channel::Web).await {
        Ok(accepted) => accepted,
        Err(FileError::NoToken(error)) => return redirect_with_error(&page, error_key(error), ""),
        Err(FileError::Damaged(damage, rejection)) => {
            let flash = QuestionFlash {
                error: Some(match damage {
                    Damage::CutShort => format!("{section}.cut_short"),
                    Damage::Altered => format!("{section}.altered"),
                }),
                typed: String::new(),
                response_code: Some(rejection.outcome.code()),
            };
            return Ok(page.redirect_with_flash(&page.path, &flash)?);
        }
        Err(FileError::Refused(rejection)) => {
            return Err(outcome::from_error(RedemptionError::Refused(rejection)));
        }
    };
    let begun = start::begin(
        page.provider(),
        &page.visit(),
        accepted.fiscal_code,
        Some(accepted.outcome),
    )
    .await;
    begun.map_err(outcome::from_error)?;
    Ok(go_to("/passphrase")?)
}

fn upload_error_key(error: UploadError) -> &'static str {
    match error {
        UploadError::Pdf => "file.pdf",
        UploadError::Picture => "file.picture",
        UploadError::NoToken => "file.no_token",
        UploadError::SeveralTokens => "file.several",
        UploadError::TooLarge => "file.too_large",
    }
}

fn show_question(
    page: Page,
    section: &'static str,
    (name, field): (&str, Field),
    alternative: &'static str,
) -> Reply {
    let flash: QuestionFlash = page.flash().unwrap_or_default();
    show(&QuestionPage {
        page: page.clone(),
        section,
        field: field.value(flash.typed).error_above(flash.error.is_some()),
        message: flash
            .error
            .map(|key| Message::field_error(name, page.t(key))),
        official: flash
            .response_code
            .and_then(Outcome::from_code)
            .map(Outcome::message),
        alternative,
    })
}

fn redirect_with_error(page: &Page, error: &str, typed: &str) -> Routed {
    Ok(page.redirect_with_flash(
        &page.path,
        &QuestionFlash {
            error: Some(error.to_owned()),
            typed: typed.chars().take(100).collect(),
            response_code: None,
        },
    )?)
}
