//! The code from the text message.

use askama::Template;
use rao_web::{Detour, Field, Form, Routed, go_to, show};

use super::outcome;
use super::page::{Page, path_of};
use crate::journey::phone::{PhoneError, Sending};
use crate::journey::progress;
use crate::life::journey::{Journey, Step};

#[derive(Template)]
#[template(path = "phone.html")]
struct Question {
    page: Page,
    last_digits: String,
    /// Absent while there is no code to type.
    field: Option<Field>,
    notice: Option<Notice>,
    has_error: bool,
}

/// A message about sending.
struct Notice {
    style: &'static str,
    key: &'static str,
}

pub(super) async fn ask(page: Page) -> Routed {
    let journey = page.journey_at(Step::Phone).await?;
    question(page, &journey, None, None).await
}

pub(super) async fn take(page: Page, form: Form) -> Routed {
    let mut journey = page.journey_at(Step::Phone).await?;
    if form.get("action") == "send" {
        let notice = match page.portal.phone.send_code(&journey, Sending::Anew, page.words).await {
            Ok(()) => Notice { style: "good", key: "phone.sent_again" },
            Err(error) => Notice { style: "bad", key: key_of(&page, error)? },
        };
        return question(page, &journey, None, Some(notice)).await;
    }
    let Err(error) = page.portal.phone.check_code(&page.secret, &mut journey, form.get("code")).await else {
        return Ok(go_to(path_of(journey.step()))?);
    };
    let key = key_of(&page, error)?;
    question(page, &journey, Some(key), None).await
}

/// The catalogue's key for what went wrong.
fn key_of(page: &Page, error: PhoneError) -> Result<&'static str, Detour> {
    Ok(match error {
        PhoneError::NotSent => "phone.not_sent",
        PhoneError::TooManyLately => "phone.wait",
        PhoneError::TooManyToday => "phone.wait_a_day",
        PhoneError::NoCode => "phone.ended",
        PhoneError::Malformed => "phone.malformed",
        PhoneError::Wrong => "phone.wrong",
        PhoneError::Token(obstacle) => return Err(outcome::stop(page, obstacle)),
    })
}

async fn question(page: Page, journey: &Journey, error: Option<&'static str>, notice: Option<Notice>) -> Routed {
    let current = progress::current(page.provider(), page.provider().store(), journey).await;
    let current = current.map_err(|obstacle| outcome::stop(&page, obstacle))?;
    let number = &current.data.person().mobile_phone.phone_number;
    let field = page.portal.phone.is_code_pending(&current).await?.then(|| {
        let field = Field::new("code", page.t("phone.label"))
            .class("code short")
            .with(r#"inputmode="numeric" autocomplete="one-time-code""#);
        field.error(error.map(|key| page.t(key))).with(if error.is_some() { "autofocus" } else { "" })
    });
    let no_code = field.is_none().then_some(Notice { style: "bad", key: error.unwrap_or("phone.no_code") });
    Ok(show(&Question {
        last_digits: number[number.len().saturating_sub(3)..].to_owned(),
        field,
        notice: notice.or(no_code),
        has_error: error.is_some(),
        page,
    })?)
}
