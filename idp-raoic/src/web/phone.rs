// SPDX-License-Identifier: Apache-2.0
//! The page that asks for the SMS code.

use askama::Template;
use rao_service::clock;
use rao_web::{EarlyResponse, Field, Form, Routed, go_to, show};
use serde::{Deserialize, Serialize};

use super::message::{Message, Severity};
use super::outcome;
use super::page::{Page, step_path};
use crate::domain::journey::Step;
use crate::domain::sms_code::PendingCode;
use crate::services::journey::active_redemption;
use crate::services::journey::phone::{PhoneError, SendMode};
use crate::services::redemption::OpenedJourney;

#[derive(Template)]
#[template(path = "phone.html")]
struct PhonePage {
    page: Page,
    title: &'static str,
    message: Option<Message>,
    token: String,
    fiscal_code: String,
    last_digits: String,
    /// `None` while no code is pending.
    field: Option<Field>,
}

/// The result of the last form. A variant's text is a catalogue key.
#[derive(Serialize, Deserialize)]
enum PhoneFlash {
    SentAgain,
    Unconfirmed,
    NotSent(String),
    /// What was typed was refused, and the code is still valid.
    Mistyped {
        key: String,
        typed: String,
        tries_left: Option<u8>,
    },
    /// The code that the citizen was typing is no longer valid.
    Ended(String),
}

pub(super) async fn show_form(page: Page) -> Routed {
    let journey = page.journey_at(Step::Phone).await?;
    let current = active_redemption::load(page.provider(), page.provider().store(), &journey)
        .await
        .map_err(outcome::from_error)?;
    let pending = page.portal.phone.pending_code(&current).await?;
    let number = &current.data.person().mobile_phone.phone_number;
    let last_digits = number[number.len().saturating_sub(3)..].to_owned();
    let flash = page.flash();
    let message = match pending {
        Some(code) => pending_code_message(&page, code, flash.as_ref(), &last_digits),
        None => {
            let limit = page.portal.phone.reached_limit(&current).await?;
            let limit = limit.map(|error| PhoneFlash::of(error, "")).transpose()?;
            no_code_message(&page, flash.as_ref(), limit)
        }
    };
    let field = pending.map(|code| code_field(&page, code, flash.as_ref()));
    Ok(show(&PhonePage {
        title: page.t(if field.is_some() {
            "phone.title"
        } else {
            "phone.title_no_code"
        }),
        message: Some(message),
        token: hex::encode(current.content),
        fiscal_code: journey.person.as_str().to_owned(),
        last_digits,
        field,
        page,
    })?)
}

pub(super) async fn submit_form(page: Page, form: Form) -> Routed {
    let mut journey = page.journey_at(Step::Phone).await?;
    let (verifier, typed) = (&page.portal.phone, form.get("code"));
    let result = if form.get("action") == "send" {
        verifier
            .send_code(&page.secret, &journey, SendMode::Resend, page.words)
            .await
    } else {
        match verifier
            .verify_code(&page.secret, &mut journey, typed)
            .await
        {
            Ok(()) => return Ok(go_to(step_path(journey.step()))?),
            refused => refused,
        }
    };
    let flash = match result {
        Ok(()) => PhoneFlash::SentAgain,
        Err(error) => PhoneFlash::of(error, typed)?,
    };
    Ok(page.redirect_with_flash(&page.path, &flash)?)
}

/// Gives the browser its new session cookie, and leads to the step after the passphrase.
pub(super) fn redirect_after_opening(mut page: Page, opened: OpenedJourney) -> Routed {
    // A flash message is encrypted for the session that will read it.
    page.visitor.secret = opened.browser;
    let path = step_path(opened.journey.step());
    let mut response = match opened.sms_error {
        Some(error) => page.redirect_with_flash(path, &PhoneFlash::of(error, "")?)?,
        None => go_to(path)?,
    };
    page.site.set_secret(&mut response, &page.secret);
    Ok(response)
}

impl PhoneFlash {
    fn of(error: PhoneError, typed: &str) -> Result<Self, EarlyResponse> {
        let mistyped = |key: &str, tries_left| Self::Mistyped {
            tries_left,
            key: key.to_owned(),
            typed: typed.chars().take(20).collect(),
        };
        Ok(match error {
            PhoneError::Unconfirmed => Self::Unconfirmed,
            PhoneError::NotSent => Self::NotSent("phone.not_sent".into()),
            PhoneError::ShortTermLimit => Self::NotSent("phone.wait".into()),
            PhoneError::DailyLimit => Self::NotSent("phone.wait_a_day".into()),
            PhoneError::Malformed => mistyped("phone.malformed", None),
            PhoneError::Earlier => mistyped("phone.earlier", None),
            PhoneError::Wrong { tries_left: 0 } => Self::Ended("phone.wrong_last".into()),
            PhoneError::Wrong { tries_left } => mistyped("phone.wrong", Some(tries_left)),
            PhoneError::NoCode => Self::Ended("phone.ended".into()),
            PhoneError::Token(cause) => return Err(outcome::from_error(cause)),
        })
    }
}

fn code_field(page: &Page, code: PendingCode, flash: Option<&PhoneFlash>) -> Field {
    let field = Field::new("code", page.t("phone.label"))
        .class("code short")
        .hint_above(page.with(
            "phone.valid_until",
            clock::in_italy(code.expires_at).strftime("%H:%M"),
        ))
        .with(r#"inputmode="numeric" autocomplete="one-time-code""#);
    match flash {
        Some(PhoneFlash::Mistyped { typed, .. }) => field.value(typed).error_above(true),
        _ => field,
    }
}

/// Words the result of the last form, if it is still true, and otherwise the state of the code.
fn pending_code_message(
    page: &Page,
    code: PendingCode,
    flash: Option<&PhoneFlash>,
    last_digits: &str,
) -> Message {
    let about_number = |severity, key| Message::new(severity, &page.with(key, last_digits));
    match flash {
        Some(PhoneFlash::Mistyped {
            key, tries_left, ..
        }) => {
            let tries = tries_left.map(|count| page.with("phone.tries_left", count));
            Message::field_error("code", page.t(key)).and(&tries.unwrap_or_default())
        }
        Some(PhoneFlash::NotSent(key)) => {
            Message::new(Severity::Error, page.t(key)).and(page.t("phone.still_valid"))
        }
        Some(PhoneFlash::Unconfirmed) => about_number(Severity::Warning, "phone.unconfirmed"),
        _ if !code.is_confirmed => about_number(Severity::Warning, "phone.unconfirmed"),
        Some(PhoneFlash::SentAgain) => about_number(Severity::Info, "phone.sent_again"),
        Some(PhoneFlash::Ended(_)) | None => about_number(Severity::Info, "phone.intro"),
    }
}

/// Says why there is no code. It asks the citizen to request one only if no `limit` would refuse that.
fn no_code_message(page: &Page, flash: Option<&PhoneFlash>, limit: Option<PhoneFlash>) -> Message {
    let wait = match limit {
        Some(PhoneFlash::NotSent(key)) => Some(page.t(key)),
        _ => None,
    };
    let advice = wait.unwrap_or(page.t("phone.ask_again"));
    match flash {
        Some(PhoneFlash::NotSent(key)) => {
            Message::new(Severity::Error, wait.unwrap_or(page.t(key)))
        }
        Some(PhoneFlash::Ended(key)) => Message::new(Severity::Error, page.t(key)).and(advice),
        _ => Message::new(Severity::Warning, page.t("phone.no_code")).and(advice),
    }
}
