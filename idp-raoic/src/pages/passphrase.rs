//! The passphrase, asked as its two halves.

use askama::Template;
use rao_token::{Outcome, Passphrase};
use rao_web::{Field, Form, Routed, go_to, show};

use super::outcome;
use super::page::{Page, path_of};
use crate::journey::opening::{self, Admitted, JourneyError};
use crate::life::journey::{Journey, Step};
use crate::redemption::Obstacle;

#[derive(Template)]
#[template(path = "passphrase.html")]
struct Question {
    page: Page,
    received: Option<&'static str>,
    fields: [Field; 2],
    attempts_left: i64,
    was_wrong: bool,
}

pub(super) async fn ask(page: Page) -> Routed {
    let journey = page.journey_at(Step::Passphrase).await?;
    question(page, &journey, None, false).await
}

pub(super) async fn take(page: Page, form: Form) -> Routed {
    let journey = page.journey_at(Step::Passphrase).await?;
    let halves = ["paper", "email"].map(|name| as_meant(form.get(name)));
    if halves.iter().any(String::is_empty) {
        return question(page, &journey, Some(halves), false).await;
    }
    let passphrase = Passphrase::new(halves.concat());
    match opening::give_passphrase(&page.portal.phone, &page.visit(), &journey, &passphrase).await {
        Ok(admitted) => go_on(&page, admitted),
        Err(JourneyError::Token(Obstacle::WrongPassphrase { .. })) => {
            question(page, &journey, Some(halves), true).await
        }
        Err(error) => Err(outcome::stop(&page, error)),
    }
}

fn go_on(page: &Page, Admitted { browser, journey }: Admitted) -> Routed {
    let mut response = go_to(path_of(journey.step()))?;
    page.site.set_secret(&mut response, &browser);
    Ok(response)
}

async fn question(page: Page, journey: &Journey, typed: Option<[String; 2]>, was_wrong: bool) -> Routed {
    let attempts_left =
        opening::attempts_left(page.provider(), journey).await.map_err(|error| outcome::stop(&page, error))?;
    let fields = [(0, "paper"), (1, "email")].map(|(index, name)| {
        let value = typed.as_ref().map(|halves| halves[index].as_str());
        Field::new(name, page.t(format!("passphrase.{name}")))
            .hint(page.t(format!("passphrase.{name}_hint")))
            .class("code short")
            .with(r#"autocapitalize="none" autocorrect="off""#)
            .value(value.unwrap_or_default())
            .error((value == Some("")).then(|| page.t("passphrase.missing")))
    });
    let received = journey.upload_code.and_then(Outcome::from_code).filter(|_| typed.is_none()).map(Outcome::message);
    Ok(show(&Question { page, received, fields, attempts_left, was_wrong })?)
}

/// Drops stray spaces, and undoes what a phone's keyboard makes of hyphens and dots.
fn as_meant(typed: &str) -> String {
    let visible = typed.replace(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{ad}'), "");
    visible.replace('—', "--").replace(['–', '−', '‑'], "-").replace('…', "...")
}
