//! The page that asks for the SMS code.

use askama::Template;
use rao_web::{EarlyResponse, Field, Form, Routed, go_to, show};
use serde::{Deserialize, Serialize};

use super::outcome;
use super::page::{Page, step_path};
use crate::domain::journey::Step;
use crate::services::journey::active_redemption;
use crate::services::journey::phone::{PhoneError, SendMode};

#[derive(Template)]
#[template(path = "phone.html")]
struct PhonePage {
    page: Page,
    last_digits: String,
    /// `None` while no code is pending.
    field: Option<Field>,
    notice: Option<Notice>,
    has_error: bool,
}

struct Notice {
    style: &'static str,
    text: &'static str,
}

/// The flash message. Each error variant holds the catalogue key of its text.
#[derive(Serialize, Deserialize)]
enum PhoneFlash {
    SentAgain,
    NotSent(String),
    NotTaken(String),
}

pub(super) async fn show_form(page: Page) -> Routed {
    let journey = page.journey_at(Step::Phone).await?;
    let current = active_redemption::load(page.provider(), page.provider().store(), &journey)
        .await
        .map_err(outcome::from_error)?;
    let (notice, error) = match page.flash() {
        Some(PhoneFlash::SentAgain) => (
            Some(Notice {
                style: "good",
                text: page.t("phone.sent_again"),
            }),
            None,
        ),
        Some(PhoneFlash::NotSent(key)) => (
            Some(Notice {
                style: "bad",
                text: page.t(key),
            }),
            None,
        ),
        Some(PhoneFlash::NotTaken(key)) => (None, Some(page.t(key))),
        None => (None, None),
    };
    let field = page.portal.phone.is_code_pending(&current).await?.then(|| {
        let field = Field::new("code", page.t("phone.label")).class("code short");
        field
            .error(error)
            .with(r#"inputmode="numeric" autocomplete="one-time-code" autofocus"#)
    });
    let no_code = field.is_none().then_some(Notice {
        style: "bad",
        text: error.unwrap_or(page.t("phone.no_code")),
    });
    let number = &current.data.person().mobile_phone.phone_number;
    Ok(show(&PhonePage {
        page: page.clone(),
        last_digits: number[number.len().saturating_sub(3)..].to_owned(),
        field,
        notice: notice.or(no_code),
        has_error: error.is_some(),
    })?)
}

pub(super) async fn submit_form(page: Page, form: Form) -> Routed {
    let mut journey = page.journey_at(Step::Phone).await?;
    let flash = if form.get("action") == "send" {
        match page
            .portal
            .phone
            .send_code(&journey, SendMode::Resend, page.words)
            .await
        {
            Ok(()) => PhoneFlash::SentAgain,
            Err(error) => PhoneFlash::NotSent(error_key(error)?.to_owned()),
        }
    } else {
        match page
            .portal
            .phone
            .verify_code(&page.secret, &mut journey, form.get("code"))
            .await
        {
            Ok(()) => return Ok(go_to(step_path(journey.step()))?),
            Err(error) => PhoneFlash::NotTaken(error_key(error)?.to_owned()),
        }
    };
    Ok(page.redirect_with_flash(&page.path, &flash)?)
}

fn error_key(error: PhoneError) -> Result<&'static str, EarlyResponse> {
    Ok(match error {
        PhoneError::NotSent => "phone.not_sent",
        PhoneError::ShortTermLimit => "phone.wait",
        PhoneError::DailyLimit => "phone.wait_a_day",
        PhoneError::NoCode => "phone.ended",
        PhoneError::Malformed => "phone.malformed",
        PhoneError::Wrong => "phone.wrong",
        PhoneError::Token(cause) => return Err(outcome::from_error(cause)),
    })
}
