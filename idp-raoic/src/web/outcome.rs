// SPDX-License-Identifier: Apache-2.0
//! The pages on which a journey ends early. They say what happened and what to do next, and show
//! the official message.
//!
//! Each outcome has its own URL, so that Back, reload and a change of language all work.

use askama::Template;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_token::Outcome;
use rao_token::checks::NEWER_TOKEN;
use rao_web::{EarlyResponse, Failure, Reply, show};

use super::page::Page;
use crate::domain::journey::Journey;
use crate::services::journey::active_redemption::REPLACED_REASON;
use crate::services::journey::start::JourneyError;
use crate::services::live_token::RedemptionError;
use crate::settings::Spend;

#[derive(Template)]
#[template(path = "outcome.html")]
pub(super) struct OutcomePage {
    page: Page,
    title: &'static str,
    official: Option<&'static str>,
    /// The advice, with one step on each line.
    advice: &'static str,
    /// What a technician needs to know, in English.
    cause: Option<String>,
}

pub(super) async fn show_outcome(page: Page, Path(name): Path<String>) -> Reply {
    if let Some(outcome) = name
        .parse()
        .ok()
        .and_then(Outcome::from_code)
        .filter(|outcome| !outcome.is_accepted())
    {
        return show_rejection(page, outcome);
    }
    let status = match name.as_str() {
        "newer" | "early" => StatusCode::BAD_REQUEST,
        "done" | "handed_over" | "no_token" | "nowhere" => StatusCode::OK,
        _ => return Err(Failure::named(&name)),
    };
    let [title, advice] = ["", "_advice"].map(|part| page.t(format!("outcome.{name}{part}")));
    Ok((
        status,
        show(&OutcomePage {
            page,
            title,
            official: None,
            advice,
            cause: None,
        })?,
    )
        .into_response())
}

/// Maps the error that stopped a journey to the response that leads to its outcome page.
pub(super) fn from_error(error: impl Into<JourneyError>) -> EarlyResponse {
    match error.into() {
        JourneyError::RateLimited => Failure::TOO_MANY.into(),
        JourneyError::Token(RedemptionError::Internal(error)) => error.into(),
        // The official message would describe a valid token as damaged, so these have their own
        // page.
        JourneyError::Token(RedemptionError::Refused(rejection))
            if [NEWER_TOKEN, REPLACED_REASON].contains(&&*rejection.reason) =>
        {
            redirect_to("newer")
        }
        // On the pages, check 5 fails only if the token is dated in the future, so a clock is wrong.
        JourneyError::Token(RedemptionError::Refused(rejection)) if rejection.check == 5 => {
            redirect_to("early")
        }
        JourneyError::Token(RedemptionError::Refused(rejection)) => {
            redirect_to(rejection.outcome.code())
        }
        JourneyError::Token(RedemptionError::NoToken | RedemptionError::WrongPassphrase { .. }) => {
            redirect_to("no_token")
        }
    }
}

/// Works like [`from_error`]. But an identity that exists after the hand-over is the expected end of the
/// journey, and no refusal.
pub(super) fn at_last_step(page: &Page, journey: &Journey, error: JourneyError) -> EarlyResponse {
    match error {
        JourneyError::Token(RedemptionError::Refused(rejection))
            if rejection.outcome == Outcome::UserExists && journey.has_left() =>
        {
            // With `at_exchange`, nobody has reported that the identity was really created.
            let client = page.destination(journey).and_then(|found| found.client());
            match client.map(|client| client.spend) {
                Some(Spend::AtExchange) => redirect_to("handed_over"),
                Some(Spend::ByApi) | None => redirect_to("done"),
            }
        }
        error => from_error(error),
    }
}

/// Shows that a client's authorization request cannot be answered, and why.
pub(super) fn show_bad_link(page: Page, cause: String) -> Reply {
    let shown = show(&OutcomePage {
        title: page.t("outcome.bad_link"),
        advice: page.t("outcome.bad_link_advice"),
        official: None,
        cause: Some(cause),
        page,
    })?;
    Ok((StatusCode::BAD_REQUEST, shown).into_response())
}

pub(super) fn redirect_to(name: impl std::fmt::Display) -> EarlyResponse {
    EarlyResponse::to(&format!("/outcome/{name}"))
}

pub(super) fn failure_page(page: Page, failure: Failure) -> OutcomePage {
    let advice = match failure {
        Failure::STALE_FORM => page.t("outcome.stale_advice"),
        _ => page.t(failure.advice()),
    };
    OutcomePage {
        title: page.t(failure.title()),
        official: None,
        advice,
        cause: None,
        page,
    }
}

fn show_rejection(page: Page, outcome: Outcome) -> Reply {
    let [title, advice] =
        ["title", "advice"].map(|part| page.t(format!("outcome.{part}_{}", outcome.code())));
    let status = StatusCode::from_u16(outcome.http_status()).unwrap_or(StatusCode::FORBIDDEN);
    // A 401 would need a WWW-Authenticate challenge, and some browsers would ask for a password.
    let status = if status == StatusCode::UNAUTHORIZED {
        StatusCode::FORBIDDEN
    } else {
        status
    };
    Ok((
        status,
        show(&OutcomePage {
            page,
            title,
            official: Some(outcome.message()),
            advice,
            cause: None,
        })?,
    )
        .into_response())
}
