//! The passphrase, asked as its two halves.

use askama::Template;
use rao_service::clock::HOUR;
use rao_service::rate_limit::RateLimit;
use rao_token::{Outcome, Passphrase};
use rao_web::{Failure, Field, Form, Reply, Secret, go_to, show};

use super::journey::{Journey, Opened, Phone};
use super::{Page, outcome, phone};
use crate::provider::Channel;
use crate::redemption::Obstacle;

/// Each is an entry, so even the right passphrase cannot be sent without end.
const REDEMPTIONS: RateLimit = RateLimit { name: "redemptions", uses: 20, seconds: HOUR };

#[derive(Template)]
#[template(path = "passphrase.html")]
struct Question {
    page: Page,
    received: Option<&'static str>,
    fields: [Field; 2],
    attempts_left: i64,
    was_wrong: bool,
}

pub(super) async fn ask(page: Page) -> Reply {
    match Journey::at(&page, "/passphrase").await? {
        Ok(journey) => question(page, &journey, None, false).await,
        Err(elsewhere) => elsewhere,
    }
}

pub(super) async fn take(page: Page, form: Form) -> Reply {
    let mut journey = match Journey::at(&page, "/passphrase").await? {
        Ok(journey) => journey,
        Err(elsewhere) => return elsewhere,
    };
    let halves = ["paper", "email"].map(|name| as_meant(form.get(name)));
    if halves.iter().any(String::is_empty) {
        return question(page, &journey, Some(halves), false).await;
    }
    let passphrase = Passphrase::new(halves.concat());
    let guess = page.store().lookup("guess", [page.secret.expose(), passphrase.expose()].concat());
    let limit = RateLimit {
        name: "wrong passphrases",
        uses: page.provider().settings.pages.wrong_passphrases_per_hour.into(),
        seconds: HOUR,
    };
    page.within(limit).await?;
    if REDEMPTIONS.is_used_up(page.store(), journey.person.as_str()).await? {
        return Err(Failure::TOO_MANY);
    }
    match page.provider().redeem(&journey.person, &passphrase, Channel::Web, Some(guess)).await? {
        Ok(token) => {
            REDEMPTIONS.admit(page.store(), journey.person.as_str()).await?;
            limit.refund(page.store(), &page.network()).await?;
            let phone = if page.portal.gateway.is_some() { Phone::Unverified } else { Phone::NotOurs };
            journey.opened = Some(Opened { token: token.id, data: token.data, phone });
            // If the message does not leave, the next page says so and offers to send it again.
            let _ = phone::send_code(&page, &journey, false).await?;
            let secret = Secret::generate();
            journey.save(page.store(), &secret).await?;
            let mut response = go_to(journey.next_page())?;
            page.site.set_secret(&mut response, &secret);
            Ok(response)
        }
        Err(Obstacle::WrongPassphrase { .. }) => question(page, &journey, Some(halves), true).await,
        Err(obstacle) => outcome::obstacle(page, &obstacle),
    }
}

async fn question(page: Page, journey: &Journey, typed: Option<[String; 2]>, was_wrong: bool) -> Reply {
    let attempts_left = match page.provider().live_token(&journey.person).await? {
        Ok(token) => token.attempts_left,
        Err(obstacle) => return outcome::obstacle(page, &obstacle),
    };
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
    show(&Question { page, received, fields, attempts_left, was_wrong })
}

/// Drops stray spaces, and undoes what a phone's keyboard makes of hyphens and dots.
fn as_meant(typed: &str) -> String {
    let visible = typed.replace(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{ad}'), "");
    visible.replace('—', "--").replace(['–', '−', '‑'], "-").replace('…', "...")
}
