//! The page that asks for the two halves of the passphrase.

use askama::Template;
use rao_token::{Outcome, Passphrase};
use rao_web::{Field, Form, Routed, go_to, show};
use serde::{Deserialize, Serialize};

use super::outcome;
use super::page::{Page, step_path};
use crate::domain::journey::Step;
use crate::domain::typed_code::{CodeTypo, HalfTypo, TypedCode};
use crate::services::journey::start::{self, JourneyError};
use crate::services::live_token::RedemptionError;
use crate::services::redemption::{self, OpenedJourney};

const HALVES: [&str; 2] = ["paper", "email"];

#[derive(Template)]
#[template(path = "passphrase.html")]
struct PassphrasePage {
    page: Page,
    /// The official message about an upload.
    received: Option<&'static str>,
    fields: [Field; 2],
    attempts_left: i64,
    was_wrong: bool,
    /// Whether the code looked mistyped and was not tried. The citizen may still choose to send it.
    can_send_anyway: bool,
    code_typo: Option<&'static str>,
}

#[derive(Serialize, Deserialize)]
struct PassphraseFlash {
    typed: TypedCode,
    was_tried: bool,
}

pub(super) async fn show_form(page: Page) -> Routed {
    let journey = page.journey_at(Step::Passphrase).await?;
    let attempts_left = start::attempts_left(page.provider(), &journey)
        .await
        .map_err(outcome::from_error)?;
    let flash: Option<PassphraseFlash> = page.flash();
    let untried = flash
        .as_ref()
        .filter(|flash| !flash.was_tried)
        .map(|flash| &flash.typed);
    let typos = untried.map(TypedCode::half_typos).unwrap_or_default();
    let fields = [0, 1].map(|index| {
        let name = HALVES[index];
        Field::new(name, page.t(format!("passphrase.{name}")))
            .hint(page.t(format!("passphrase.{name}_hint")))
            .class("code short")
            .with(r#"autocapitalize="none" autocorrect="off""#)
            .value(flash.as_ref().map_or("", |flash| &flash.typed.0[index]))
            .error(typos[index].map(|typo| half_typo_message(&page, name, typo)))
    });
    Ok(show(&PassphrasePage {
        page: page.clone(),
        received: journey
            .upload_code
            .and_then(Outcome::from_code)
            .filter(|_| flash.is_none())
            .map(Outcome::message),
        fields,
        attempts_left,
        was_wrong: flash.as_ref().is_some_and(|flash| flash.was_tried),
        can_send_anyway: untried.is_some_and(TypedCode::is_complete),
        code_typo: untried
            .and_then(TypedCode::code_typo)
            .map(|typo| page.t(code_typo_key(typo))),
    })?)
}

pub(super) async fn submit_form(page: Page, form: Form) -> Routed {
    let journey = page.journey_at(Step::Passphrase).await?;
    let typed = TypedCode::new(form.get(HALVES[0]), form.get(HALVES[1]));
    // Other issuers may generate passphrases by other rules, so the citizen can always choose to
    // send a code that looks mistyped.
    if !(typed.is_well_formed() || (typed.is_complete() && form.get("action") == "anyway")) {
        return Ok(page.redirect_with_flash(
            &page.path,
            &PassphraseFlash {
                typed,
                was_tried: false,
            },
        )?);
    }
    let passphrase = Passphrase::new(typed.0.concat());
    match redemption::redeem_for_citizen(&page.portal.phone, &page.visit(), &journey, &passphrase)
        .await
    {
        Ok(opened) => redirect_to_next_step(&page, opened),
        Err(JourneyError::Token(RedemptionError::WrongPassphrase { .. })) => Ok(page
            .redirect_with_flash(
                &page.path,
                &PassphraseFlash {
                    typed,
                    was_tried: true,
                },
            )?),
        Err(error) => Err(outcome::from_error(error)),
    }
}

fn redirect_to_next_step(page: &Page, OpenedJourney { browser, journey }: OpenedJourney) -> Routed {
    let mut response = go_to(step_path(journey.step()))?;
    page.site.set_secret(&mut response, &browser);
    Ok(response)
}

fn half_typo_message(page: &Page, half: &str, typo: HalfTypo) -> String {
    let (key, value) = match typo {
        HalfTypo::Missing => return page.t("passphrase.missing").to_owned(),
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
