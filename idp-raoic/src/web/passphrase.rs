// SPDX-License-Identifier: Apache-2.0
//! The page that asks for the two halves of the passphrase.
//!
//! Its form carries the journey that the page was made for. So what is typed is tried on the token that
//! the page names, whatever another tab has done since.

use std::collections::HashMap;

use askama::Template;
use axum::extract::Query;
use rao_service::clock;
use rao_service::store::BlindIndex;
use rao_token::Outcome;
use rao_web::{Failure, Field, Form, Routed, show};
use serde::{Deserialize, Serialize};

use super::message::{Message, Severity};
use super::page::{JourneyFlash, Page};
use super::{outcome, phone};
use crate::domain::journey::{Journey, Step};
use crate::domain::typed_code::{CodeTypo, HalfTypo, TypedCode};
use crate::services::journey::start::{self, AwaitedToken, JourneyError};
use crate::services::live_token::RedemptionError;
use crate::services::redemption;

const HALVES: [&str; 2] = ["paper", "email"];
const JOURNEY_FIELD: &str = "journey";

#[derive(Template)]
#[template(path = "passphrase.html")]
struct PassphrasePage {
    page: Page,
    message: Option<Message>,
    has_error: bool,
    subject: Subject,
    /// The encrypted journey.
    journey: String,
    fields: [Field; 2],
    /// The number of attempts left, unless the message gives it.
    attempts: Option<String>,
    /// Whether the code looked mistyped and was not tried. The citizen may still choose to send it.
    can_send_anyway: bool,
    /// The official message about an upload.
    official: Option<&'static str>,
}

/// Says whose code the page asks for.
struct Subject {
    /// The token's content hash, by which the script keeps one token's typing from another's page.
    token: String,
    fiscal_code: String,
    file: Option<String>,
    /// The text of the link for a citizen who has another file.
    upload_link: &'static str,
}

#[derive(Serialize, Deserialize)]
enum PassphraseFlash {
    Typed {
        content: Option<BlindIndex>,
        typed: TypedCode,
        was_tried: bool,
    },
}

/// Shows the form for the browser's journey. If a tab was reloaded after another tab began a journey,
/// the script asks again, with the tab's own journey in the query.
pub(super) async fn show_form(page: Page, Query(query): Query<HashMap<String, String>>) -> Routed {
    let own = query.get(JOURNEY_FIELD);
    let mut journey = match own.and_then(|text| page.decrypt_field(JOURNEY_FIELD, text)) {
        Some(journey) => journey,
        None => page.journey_at(Step::Passphrase).await?,
    };
    let token = start::awaited_token(page.provider(), &journey)
        .await
        .map_err(outcome::from_error)?;
    journey.content = Some(token.content);
    let upload = journey.upload_code.and_then(Outcome::from_code);
    let (mut message, mut typed, mut typos) = (None, TypedCode::new("", ""), [None; 2]);
    let (mut was_wrong, mut can_send_anyway, mut official) = (false, false, None);
    match page.flash() {
        Some(PassphraseFlash::Typed {
            content,
            typed: own,
            was_tried,
        }) if content.is_none_or(|content| content == token.content) => {
            if was_tried {
                was_wrong = true;
                // The citizen may have a newer token as a file, which this IdP has not seen.
                let key = if journey.has_only_fiscal_code() {
                    "passphrase.wrong_or_newer_file"
                } else {
                    "passphrase.wrong"
                };
                message = Some(Message::new(
                    Severity::Error,
                    &page.with(key, journey.person.as_str()),
                ));
            } else {
                (typos, can_send_anyway) = (own.half_typos(), own.is_complete());
                message = Some(typo_message(&page, &own));
            }
            typed = own;
        }
        _ if matches!(page.flash(), Some(JourneyFlash::Restarted)) => {
            message = Some(Message::new(
                Severity::Warning,
                page.t("passphrase.restarted"),
            ));
        }
        _ if upload.is_some() => {
            official = upload.map(Outcome::message);
            message = Some(Message::new(Severity::Info, page.t("passphrase.received")));
        }
        _ => {}
    }
    let (message, attempts) = add_attempts(&page, message, token.attempts_left, was_wrong);
    let fields = [0, 1].map(|index| {
        let name = HALVES[index];
        Field::new(name, page.t(format!("passphrase.{name}")))
            .hint_above(page.t(format!("passphrase.{name}_hint")))
            .class("code short")
            .with(r#"autocapitalize="none" autocorrect="off""#)
            .value(&typed.0[index])
            .error_above(typos[index].is_some())
    });
    Ok(show(&PassphrasePage {
        page: page.clone(),
        has_error: message.as_ref().is_some_and(Message::is_error),
        message,
        subject: Subject::new(&page, &journey, &token),
        journey: page.encrypt_field(JOURNEY_FIELD, &journey)?,
        fields,
        attempts,
        can_send_anyway,
        official,
    })?)
}

pub(super) async fn submit_form(page: Page, form: Form) -> Routed {
    let journey = match form.get(JOURNEY_FIELD) {
        "" => page.journey_at(Step::Passphrase).await?,
        encrypted => page
            .decrypt_field(JOURNEY_FIELD, encrypted)
            .ok_or(Failure::STALE_FORM)?,
    };
    start::resume(page.provider(), &page.secret, &journey).await?;
    let typed = TypedCode::new(form.get(HALVES[0]), form.get(HALVES[1]));
    // Other issuers may generate passphrases by other rules, so the citizen can always choose to
    // send a code that looks mistyped.
    let was_tried =
        typed.is_well_formed() || (typed.is_complete() && form.get("action") == "anyway");
    if was_tried {
        let verifier = &page.portal.phone;
        match redemption::redeem_for_citizen(verifier, &page.visit(), &journey, &typed).await {
            Ok(opened) => return phone::redirect_after_opening(page, opened),
            Err(JourneyError::Token(RedemptionError::WrongPassphrase { .. })) => {}
            Err(error) => return Err(outcome::from_error(error)),
        }
    }
    let flash = PassphraseFlash::Typed {
        content: journey.content,
        typed,
        was_tried,
    };
    Ok(page.redirect_with_flash(&page.path, &flash)?)
}

impl Subject {
    fn new(page: &Page, journey: &Journey, token: &AwaitedToken) -> Self {
        // Anybody can type a fiscal code, so without the file the page gives the day and not the time.
        let (file, upload_link) = match token.file_date {
            Some(date) if journey.has_only_fiscal_code() => {
                let day = clock::in_italy(date).strftime("%d/%m/%Y");
                (
                    Some(page.with("passphrase.earlier_file", day)),
                    "passphrase.newer_file",
                )
            }
            Some(date) => (
                Some(page.with("passphrase.file", clock::day_and_time(date))),
                "passphrase.other_file",
            ),
            None => (None, "passphrase.has_file"),
        };
        Self {
            token: hex::encode(token.content),
            fiscal_code: journey.person.as_str().to_owned(),
            file,
            upload_link: page.t(upload_link),
        }
    }
}

/// Puts the number of attempts in the message, if one was just lost or only one is left. Otherwise
/// returns it as a line for the form.
fn add_attempts(
    page: &Page,
    message: Option<Message>,
    attempts_left: i64,
    was_wrong: bool,
) -> (Option<Message>, Option<String>) {
    let text = match attempts_left {
        1 => page.t("passphrase.last_attempt").to_owned(),
        _ => page.with("passphrase.attempts", attempts_left),
    };
    if !was_wrong && attempts_left > 1 {
        return (message, Some(text));
    }
    let message = message
        .filter(|message| !message.is_info())
        .unwrap_or(Message::new(Severity::Warning, ""));
    (Some(message.and_with_id("attempts".to_owned(), text)), None)
}

fn typo_message(page: &Page, typed: &TypedCode) -> Message {
    let mut message = Message::new(Severity::Error, page.t("slip.title"));
    for (half, typo) in HALVES.into_iter().zip(typed.half_typos()) {
        if let Some(typo) = typo {
            let text = half_typo_message(page, half, typo);
            message = message.and_with_id(format!("{half}-error"), text);
        }
    }
    message.and(
        typed
            .code_typo()
            .map_or("", |typo| page.t(code_typo_key(typo))),
    )
}

fn half_typo_message(page: &Page, half: &str, typo: HalfTypo) -> String {
    let (key, value) = match typo {
        HalfTypo::Missing => return page.t(format!("passphrase.{half}_missing")).to_owned(),
        HalfTypo::Short(count) => ("slip.short", count.to_string()),
        HalfTypo::Long(count) => ("slip.long", count.to_string()),
        HalfTypo::Lookalike(character) => ("slip.lookalike", character.to_string()),
        HalfTypo::InvalidChar(character) => ("slip.stray", character.to_string()),
    };
    page.fill(key, &[page.t(format!("slip.{half}")), &value])
}

fn code_typo_key(typo: CodeTypo) -> &'static str {
    match typo {
        CodeTypo::SameTwice => "slip.twice",
        CodeTypo::NoCapital => "slip.no_capital",
        CodeTypo::NoSmallLetter => "slip.no_small",
        CodeTypo::NoDigit => "slip.no_digit",
        CodeTypo::NoSymbol => "slip.no_symbol",
    }
}
