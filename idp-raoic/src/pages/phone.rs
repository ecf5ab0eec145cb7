//! The check that the citizen holds the mobile number, by a one-time code.

use anyhow::Result;
use askama::Template;
use rao_service::clock::{self, DAY, HOUR, MINUTE};
use rao_service::rate_limit::RateLimit;
use rao_service::register::Entry;
use rao_token::{random_below, sha256};
use rao_web::{Field, Form, Reply, go_to, show};

use super::Page;
use super::journey::{Journey, Opened, Phone};

const CODE_SECONDS: i64 = 10 * MINUTE;
const TRIES_A_CODE: RateLimit = RateLimit { name: "sms tries", uses: 5, seconds: HOUR };
/// Counted by person, so that starting over gives no more.
const SENDS: [(RateLimit, &str); 2] = [
    (RateLimit { name: "sms sends", uses: 3, seconds: 15 * MINUTE }, "phone.wait"),
    (RateLimit { name: "sms sends a day", uses: 10, seconds: DAY }, "phone.wait_a_day"),
];

#[derive(Template)]
#[template(path = "phone.html")]
struct Question {
    page: Page,
    last_digits: String,
    /// Absent while no code has been sent.
    field: Option<Field>,
    /// The style and the text of a message about sending.
    notice: Option<(&'static str, &'static str)>,
    has_error: bool,
}

pub(super) async fn ask(page: Page) -> Reply {
    match Journey::at(&page, "/phone").await? {
        Ok(journey) => question(page, &journey, None, None),
        Err(elsewhere) => elsewhere,
    }
}

pub(super) async fn take(page: Page, form: Form) -> Reply {
    let mut journey = match Journey::at(&page, "/phone").await? {
        Ok(journey) => journey,
        Err(elsewhere) => return elsewhere,
    };
    if form.get("action") == "send" {
        let notice = send_code(&page, &mut journey)
            .await?
            .map_or_else(|problem| ("bad", problem), |()| ("good", "phone.sent_again"));
        journey.save(page.store(), &page.secret).await?;
        return question(page, &journey, None, Some(notice));
    }
    match check_code(&page, &mut journey, form.get("code")).await? {
        Ok(()) => go_to(journey.next_page()),
        Err(problem) => question(page, &journey, Some(problem), None),
    }
}

/// Sends a new code and notes it in `journey`, which the caller saves. The error is a key of the catalogue.
pub(super) async fn send_code(page: &Page, journey: &mut Journey) -> Result<Result<(), &'static str>> {
    let (Some(gateway), Some(opened)) = (&page.portal.gateway, &mut journey.opened) else {
        return Ok(Err("phone.not_sent"));
    };
    for (limit, problem) in SENDS {
        if !limit.admit(page.store(), journey.person.as_str()).await? {
            return Ok(Err(problem));
        }
    }
    let code = format!("{:06}", random_below(1_000_000));
    let text = page.fill("phone.message", &[code.as_str(), page.provider().settings.name()]);
    if let Err(error) = gateway.send(&opened.data.person().mobile_phone.e164(), &text).await {
        tracing::error!("an SMS was not sent: {error:#}");
        // The short limit stays spent, as a gateway that timed out may have sent the message after all.
        SENDS[1].0.refund(page.store(), journey.person.as_str()).await?;
        return Ok(Err("phone.not_sent"));
    }
    opened.phone = Phone::Sent { code, expires_at: clock::now() + CODE_SECONDS };
    page.store().record(Entry::new("sms-sent").about(&journey.person)).await.map(Ok)
}

async fn check_code(page: &Page, journey: &mut Journey, typed: &str) -> Result<Result<(), &'static str>> {
    let typed: String = typed.chars().filter(char::is_ascii_digit).collect();
    let Some(Opened { phone, .. }) = &mut journey.opened else { return Ok(Err("phone.ended")) };
    let Phone::Sent { code, expires_at } = &*phone else { return Ok(Err("phone.ended")) };
    if typed.len() != code.len() {
        return Ok(Err("phone.malformed"));
    }
    if *expires_at <= clock::now()
        || !TRIES_A_CODE.admit(page.store(), &format!("{} {code}", journey.person.as_str())).await?
    {
        return Ok(Err("phone.ended"));
    }
    if sha256(typed.as_bytes()) != sha256(code.as_bytes()) {
        page.store().record(Entry::new("sms-code-wrong").about(&journey.person)).await?;
        return Ok(Err("phone.wrong"));
    }
    *phone = Phone::Verified;
    let mut write = page.store().write().await?;
    let save = journey.saving(&write, &page.secret)?;
    write.execute(save).await?;
    write.record(Entry::new("phone-verified").about(&journey.person))?;
    write.commit().await.map(Ok)
}

fn question(
    page: Page,
    journey: &Journey,
    error: Option<&'static str>,
    notice: Option<(&'static str, &'static str)>,
) -> Reply {
    let Some(opened) = &journey.opened else { return go_to(journey.next_page()) };
    let number = &opened.data.person().mobile_phone.phone_number;
    let field = (opened.phone != Phone::NotSent).then(|| {
        let field = Field::new("code", page.t("phone.label"))
            .class("code short")
            .with(r#"inputmode="numeric" autocomplete="one-time-code""#);
        field.error(error.map(|key| page.t(key))).with(if error.is_some() { "autofocus" } else { "" })
    });
    let notice =
        notice.or(field.is_none().then_some(("bad", "phone.not_sent"))).map(|(style, key)| (style, page.t(key)));
    show(&Question {
        last_digits: number[number.len().saturating_sub(3)..].to_owned(),
        field,
        notice,
        has_error: error.is_some(),
        page,
    })
}
