//! The page that asks for the SMS code.

use askama::Template;
use rao_web::{Detour, Field, Form, Routed, go_to};
use serde::{Deserialize, Serialize};

use super::outcome;
use super::page::{Page, path_of};
use crate::journey::phone::{PhoneError, Sending};
use crate::journey::progress;
use crate::life::journey::Step;

#[derive(Template)]
#[template(path = "phone.html")]
struct Question {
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
enum Remark {
    SentAgain,
    NotSent(String),
    NotTaken(String),
}

pub(super) async fn ask(page: Page) -> Routed {
    let journey = page.journey_at(Step::Phone).await?;
    let current = progress::current(page.provider(), page.provider().store(), &journey)
        .await
        .map_err(outcome::stop)?;
    let (notice, error) = match page.remark() {
        Some(Remark::SentAgain) => (
            Some(Notice {
                style: "good",
                text: page.t("phone.sent_again"),
            }),
            None,
        ),
        Some(Remark::NotSent(key)) => (
            Some(Notice {
                style: "bad",
                text: page.t(key),
            }),
            None,
        ),
        Some(Remark::NotTaken(key)) => (None, Some(page.t(key))),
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
    Ok(page.show_once(&Question {
        page: page.clone(),
        last_digits: number[number.len().saturating_sub(3)..].to_owned(),
        field,
        notice: notice.or(no_code),
        has_error: error.is_some(),
    })?)
}

pub(super) async fn take(page: Page, form: Form) -> Routed {
    let mut journey = page.journey_at(Step::Phone).await?;
    let remark = if form.get("action") == "send" {
        match page
            .portal
            .phone
            .send_code(&journey, Sending::Anew, page.words)
            .await
        {
            Ok(()) => Remark::SentAgain,
            Err(error) => Remark::NotSent(key_of(error)?.to_owned()),
        }
    } else {
        match page
            .portal
            .phone
            .check_code(&page.secret, &mut journey, form.get("code"))
            .await
        {
            Ok(()) => return Ok(go_to(path_of(journey.step()))?),
            Err(error) => Remark::NotTaken(key_of(error)?.to_owned()),
        }
    };
    Ok(page.ask_again(&remark)?)
}

fn key_of(error: PhoneError) -> Result<&'static str, Detour> {
    Ok(match error {
        PhoneError::NotSent => "phone.not_sent",
        PhoneError::TooManyLately => "phone.wait",
        PhoneError::TooManyToday => "phone.wait_a_day",
        PhoneError::NoCode => "phone.ended",
        PhoneError::Malformed => "phone.malformed",
        PhoneError::Wrong => "phone.wrong",
        PhoneError::Token(obstacle) => return Err(outcome::stop(obstacle)),
    })
}
