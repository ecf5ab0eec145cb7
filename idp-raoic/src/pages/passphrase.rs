//! The page that asks for the two halves of the passphrase.

use askama::Template;
use rao_token::{Outcome, Passphrase};
use rao_web::{Field, Form, Routed, go_to};
use serde::{Deserialize, Serialize};

use super::outcome;
use super::page::{Page, path_of};
use crate::journey::opening::{self, Admitted, JourneyError};
use crate::life::journey::Step;
use crate::life::typed_code::{HalfSlip, TypedCode, WholeSlip};
use crate::redemption::Obstacle;

const HALVES: [&str; 2] = ["paper", "email"];

#[derive(Template)]
#[template(path = "passphrase.html")]
struct Question {
    page: Page,
    /// The official message about an upload.
    received: Option<&'static str>,
    fields: [Field; 2],
    attempts_left: i64,
    was_wrong: bool,
    /// Whether the code looked mistyped and was not tried. The citizen may still choose to send it.
    is_questioned: bool,
    whole_slip: Option<&'static str>,
}

#[derive(Serialize, Deserialize)]
struct Remark {
    typed: TypedCode,
    was_tried: bool,
}

pub(super) async fn ask(page: Page) -> Routed {
    let journey = page.journey_at(Step::Passphrase).await?;
    let attempts_left = opening::attempts_left(page.provider(), &journey)
        .await
        .map_err(outcome::stop)?;
    let remark: Option<Remark> = page.remark();
    let untried = remark
        .as_ref()
        .filter(|remark| !remark.was_tried)
        .map(|remark| &remark.typed);
    let slips = untried.map(TypedCode::half_slips).unwrap_or_default();
    let fields = [0, 1].map(|index| {
        let name = HALVES[index];
        Field::new(name, page.t(format!("passphrase.{name}")))
            .hint(page.t(format!("passphrase.{name}_hint")))
            .class("code short")
            .with(r#"autocapitalize="none" autocorrect="off""#)
            .value(remark.as_ref().map_or("", |remark| &remark.typed.0[index]))
            .error(slips[index].map(|slip| describe(&page, name, slip)))
    });
    Ok(page.show_once(&Question {
        page: page.clone(),
        received: journey
            .upload_code
            .and_then(Outcome::from_code)
            .filter(|_| remark.is_none())
            .map(Outcome::message),
        fields,
        attempts_left,
        was_wrong: remark.as_ref().is_some_and(|remark| remark.was_tried),
        is_questioned: untried.is_some_and(TypedCode::is_complete),
        whole_slip: untried
            .and_then(TypedCode::whole_slip)
            .map(|slip| page.t(key_of(slip))),
    })?)
}

pub(super) async fn take(page: Page, form: Form) -> Routed {
    let journey = page.journey_at(Step::Passphrase).await?;
    let typed = TypedCode::new(form.get(HALVES[0]), form.get(HALVES[1]));
    // Other issuers may generate passphrases by other rules, so the citizen can always choose to
    // send a code that looks mistyped.
    if !(typed.could_be_a_code() || (typed.is_complete() && form.get("action") == "anyway")) {
        return Ok(page.ask_again(&Remark {
            typed,
            was_tried: false,
        })?);
    }
    let passphrase = Passphrase::new(typed.0.concat());
    match opening::give_passphrase(&page.portal.phone, &page.visit(), &journey, &passphrase).await {
        Ok(admitted) => go_on(&page, admitted),
        Err(JourneyError::Token(Obstacle::WrongPassphrase { .. })) => {
            Ok(page.ask_again(&Remark {
                typed,
                was_tried: true,
            })?)
        }
        Err(error) => Err(outcome::stop(error)),
    }
}

fn go_on(page: &Page, Admitted { browser, journey }: Admitted) -> Routed {
    let mut response = go_to(path_of(journey.step()))?;
    page.site.set_secret(&mut response, &browser);
    Ok(response)
}

fn describe(page: &Page, half: &str, slip: HalfSlip) -> String {
    let (key, value) = match slip {
        HalfSlip::Missing => return page.t("passphrase.missing").to_owned(),
        HalfSlip::Short(count) => ("slip.short", count.to_string()),
        HalfSlip::Long(count) => ("slip.long", count.to_string()),
        HalfSlip::Lookalike(character) => ("slip.lookalike", character.to_string()),
        HalfSlip::Stray(character) => ("slip.stray", character.to_string()),
    };
    page.fill(key, &[page.t(format!("slip.{half}")), &value])
}

fn key_of(slip: WholeSlip) -> &'static str {
    match slip {
        WholeSlip::SameTwice => "slip.twice",
        WholeSlip::NoCapital => "slip.no_capital",
        WholeSlip::NoSmallLetter => "slip.no_small",
        WholeSlip::NoDigit => "slip.no_digit",
        WholeSlip::NoSymbol => "slip.no_symbol",
    }
}
