//! The check that the citizen holds the mobile number, by a one-time code.
//!
//! The code belongs to the token and not to a browser, so tapping twice or starting over sends no second message.

use anyhow::Result;
use askama::Template;
use rao_service::clock::{self, DAY, HOUR, MINUTE};
use rao_service::database::Sql;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Entry;
use rao_token::{random_below, sha256};
use rao_web::{Field, Form, Reply, go_to, show};

use super::Page;
use super::journey::{Journey, Opened, Phone};
use crate::storage::PHONE_CODE;

const CODE_SECONDS: i64 = 10 * MINUTE;
const TRIES_A_CODE: RateLimit = RateLimit { name: "sms tries", uses: 5, seconds: HOUR };
/// Counted by person, each with the catalogue's key for when it is used up.
const SENDS: [(RateLimit, &str); 2] = [
    (RateLimit { name: "sms sends", uses: 3, seconds: 15 * MINUTE }, "phone.wait"),
    (RateLimit { name: "sms sends a day", uses: 10, seconds: DAY }, "phone.wait_a_day"),
];

/// Done, or the catalogue's key for why not.
type Step = Result<(), &'static str>;

#[derive(Template)]
#[template(path = "phone.html")]
struct Question {
    page: Page,
    last_digits: String,
    /// Absent while there is no code to type.
    field: Option<Field>,
    /// The style and the text of a message about sending.
    notice: Option<(&'static str, &'static str)>,
    has_error: bool,
}

pub(super) async fn ask(page: Page) -> Reply {
    match Journey::at(&page, "/phone").await? {
        Ok(journey) => question(page, &journey, None, None).await,
        Err(elsewhere) => elsewhere,
    }
}

pub(super) async fn take(page: Page, form: Form) -> Reply {
    let mut journey = match Journey::at(&page, "/phone").await? {
        Ok(journey) => journey,
        Err(elsewhere) => return elsewhere,
    };
    if form.get("action") == "send" {
        let notice = send_code(&page, &journey, true)
            .await?
            .map_or_else(|problem| ("bad", problem), |()| ("good", "phone.sent_again"));
        return question(page, &journey, None, Some(notice)).await;
    }
    match check_code(&page, &mut journey, form.get("code")).await? {
        Ok(()) => go_to(journey.next_page()),
        Err(problem) => question(page, &journey, Some(problem), None).await,
    }
}

/// Sends a code, unless one is pending and no new one `is_asked_for`. It goes on even if the browser leaves.
pub(super) async fn send_code(page: &Page, journey: &Journey, is_asked_for: bool) -> Result<Step> {
    let (own, journey) = (page.clone(), journey.clone());
    page.provider().service.tasks.spawn(async move { send(&own, &journey, is_asked_for).await }).await?
}

async fn send(page: &Page, journey: &Journey, is_asked_for: bool) -> Result<Step> {
    let (Some(gateway), Some(opened)) = (&page.portal.gateway, &journey.opened) else {
        return Ok(Err("phone.not_sent"));
    };
    if !is_asked_for && pending_code(page, opened).await?.is_some() {
        return Ok(Ok(()));
    }
    for (limit, problem) in SENDS {
        if !limit.admit(page.store(), journey.person.as_str()).await? {
            return Ok(Err(problem));
        }
    }
    let (code, mut write) = (format!("{:06}", random_below(1_000_000)), page.store().write().await?);
    let sealed = write.encrypt(PHONE_CODE, opened.token, code.as_bytes())?;
    let upsert = Sql::new(
        "INSERT INTO phone_codes VALUES (?, ?, ?) ON CONFLICT (token) DO UPDATE
         SET expires_at = excluded.expires_at, code = excluded.code WHERE phone_codes.expires_at <= ?",
    );
    let upsert = upsert
        .bind(opened.token)
        .bind(write.now() + CODE_SECONDS)
        .bind(sealed.clone())
        .bind(if is_asked_for { i64::MAX } else { write.now() });
    if write.execute(upsert).await? == 0 {
        return Ok(Ok(()));
    }
    write.commit().await?;

    let text = page.fill("phone.message", &[code.as_str(), page.provider().settings.name()]);
    let Err(error) = gateway.send(&opened.data.person().mobile_phone.e164(), &text).await else {
        return page.store().record(Entry::new("sms-sent").about(&journey.person)).await.map(Ok);
    };
    tracing::error!("an SMS was not sent: {error:#}");
    // The short limit stays spent, as a gateway that timed out may have sent the message after all.
    SENDS[1].0.refund(page.store(), journey.person.as_str()).await?;
    let mut write = page.store().write().await?;
    write.defer(Sql::new("DELETE FROM phone_codes WHERE token = ? AND code = ?").bind(opened.token).bind(sealed));
    write.commit().await.map(|()| Err("phone.not_sent"))
}

async fn pending_code(page: &Page, opened: &Opened) -> Result<Option<String>> {
    let query = Sql::new("SELECT code FROM phone_codes WHERE token = ? AND expires_at > ?")
        .bind(opened.token)
        .bind(clock::now());
    let row = page.store().database().row(query).await?;
    row.map(|row| Ok(String::from_utf8(page.store().decrypt(PHONE_CODE, opened.token, row.get(0)?)?)?)).transpose()
}

async fn check_code(page: &Page, journey: &mut Journey, typed: &str) -> Result<Step> {
    let typed: String = typed.chars().filter(char::is_ascii_digit).collect();
    let Some(opened) = &mut journey.opened else { return Ok(Err("phone.ended")) };
    let Some(code) = pending_code(page, opened).await? else { return Ok(Err("phone.ended")) };
    if typed.len() != code.len() {
        return Ok(Err("phone.malformed"));
    }
    if !TRIES_A_CODE.admit(page.store(), &format!("{} {code}", journey.person.as_str())).await? {
        return Ok(Err("phone.ended"));
    }
    if sha256(typed.as_bytes()) != sha256(code.as_bytes()) {
        page.store().record(Entry::new("sms-code-wrong").about(&journey.person)).await?;
        return Ok(Err("phone.wrong"));
    }
    opened.phone = Phone::Verified;
    let mut write = page.store().write().await?;
    write.defer(Sql::new("DELETE FROM phone_codes WHERE token = ?").bind(opened.token));
    journey.save_in(&mut write, &page.secret)?;
    write.record(Entry::new("phone-verified").about(&journey.person))?;
    write.commit().await.map(Ok)
}

async fn question(
    page: Page,
    journey: &Journey,
    error: Option<&'static str>,
    notice: Option<(&'static str, &'static str)>,
) -> Reply {
    let Some(opened) = &journey.opened else { return go_to(journey.next_page()) };
    let number = &opened.data.person().mobile_phone.phone_number;
    let field = pending_code(&page, opened).await?.map(|_| {
        let field = Field::new("code", page.t("phone.label"))
            .class("code short")
            .with(r#"inputmode="numeric" autocomplete="one-time-code""#);
        field.error(error.map(|key| page.t(key))).with(if error.is_some() { "autofocus" } else { "" })
    });
    let notice = notice
        .or(field.is_none().then_some(("bad", error.unwrap_or("phone.no_code"))))
        .map(|(style, key)| (style, page.t(key)));
    show(&Question {
        last_digits: number[number.len().saturating_sub(3)..].to_owned(),
        field,
        notice,
        has_error: error.is_some(),
        page,
    })
}
