//! The page on which a journey ends early: the official message, and what to do now.

use askama::Template;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_token::Outcome;
use rao_token::checks::NEWER_TOKEN;
use rao_web::{Detour, Failure, Reply, show};

use super::page::Page;
use crate::journey::opening::JourneyError;
use crate::journey::progress::REPLACED;
use crate::redemption::Obstacle;

#[derive(Template)]
#[template(path = "outcome.html")]
pub(super) struct OutcomePage {
    page: Page,
    title: &'static str,
    official: Option<&'static str>,
    /// One step a line.
    advice: &'static str,
}

pub(super) fn refusal(page: Page, outcome: Outcome) -> Reply {
    let text = |part| page.t(format!("outcome.{part}_{}", outcome.code()));
    let status = StatusCode::from_u16(outcome.http_status()).unwrap_or(StatusCode::FORBIDDEN);
    // A 401 would need a challenge, and some browsers would ask for a password.
    let status = if status == StatusCode::UNAUTHORIZED { StatusCode::FORBIDDEN } else { status };
    Ok((
        status,
        show(&OutcomePage { title: text("title"), official: Some(outcome.message()), advice: text("advice"), page })?,
    )
        .into_response())
}

/// The page for whatever has stopped a journey.
pub(super) fn stop(page: &Page, error: impl Into<JourneyError>) -> Detour {
    Detour::showing(match error.into() {
        JourneyError::TooMany => Err(Failure::TOO_MANY),
        JourneyError::Token(Obstacle::Failed(error)) => Err(error.into()),
        // The official message would call a sound token damaged.
        JourneyError::Token(Obstacle::Refused(rejection)) if [NEWER_TOKEN, REPLACED].contains(&&*rejection.reason) => {
            notice(page.clone(), "outcome.newer", "outcome.newer_advice")
                .map(|page| (StatusCode::BAD_REQUEST, page).into_response())
        }
        JourneyError::Token(Obstacle::Refused(rejection)) => refusal(page.clone(), rejection.outcome),
        JourneyError::Token(Obstacle::NoToken | Obstacle::WrongPassphrase { .. }) => {
            notice(page.clone(), "outcome.no_token", "outcome.no_token_advice")
        }
    })
}

pub(super) fn notice(page: Page, title: &str, advice: &str) -> Reply {
    show(&OutcomePage { title: page.t(title), official: None, advice: page.t(advice), page })
}

pub(super) fn failure(page: Page, failure: Failure) -> OutcomePage {
    OutcomePage { title: page.t(failure.title()), official: None, advice: page.t(failure.advice()), page }
}
