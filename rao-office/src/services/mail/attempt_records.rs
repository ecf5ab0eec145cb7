// SPDX-License-Identifier: Apache-2.0
//! Records how an attempt to send an email ended: in the outbox, in the email's attempts and in
//! the register.

use anyhow::Result;
use rao_service::store::WriteTransaction;

use super::mailer::SendError;

use crate::db::{mail_attempts, outbox, requests};
use crate::domain::events::OfficeEvent;
use crate::domain::mail::{MailEvent, MailState, SmtpResult};
use crate::domain::mail_outcome::{AttemptEvent, MailAttempts, MailProgress, SendFailure};
use crate::services::operators::undeliverable::abandon_undeliverable;

pub(super) enum FinishedAttempt {
    Accepted,
    FailedBeforeTransmission(SendError),
    FailedAfterTransmission(SendError),
}

impl FinishedAttempt {
    pub(super) fn error(&self) -> Option<&SendError> {
        match self {
            Self::Accepted => None,
            Self::FailedBeforeTransmission(error) | Self::FailedAfterTransmission(error) => {
                Some(error)
            }
        }
    }

    fn event(&self) -> AttemptEvent {
        match self {
            Self::Accepted => AttemptEvent::Accepted,
            Self::FailedBeforeTransmission(error) => {
                AttemptEvent::FailedBeforeTransmission(error.cause)
            }
            Self::FailedAfterTransmission(error) => {
                AttemptEvent::FailedAfterTransmission(error.cause)
            }
        }
    }
}

/// Records the end of attempt number `attempt`.
///
/// A late reply still counts for a citizen's email that was withdrawn meanwhile. It does not count
/// for an operator's email, whose id may now belong to a newer link.
pub(super) async fn record(
    write: &mut WriteTransaction<'_>,
    id: &str,
    attempt: i64,
    is_claim_held: bool,
    finished: &FinishedAttempt,
) -> Result<()> {
    let (request, error) = (requests::find(&mut *write, id).await?, finished.error());
    if is_claim_held {
        let answer = error.map_or(SmtpResult::Accepted, |error| error.cause.result());
        outbox::apply_event(write, id, MailEvent::Answered { attempt, answer }).await?;
        outbox::set_last_error(write, id, error.map(|error| error.text.as_str()))?;
    } else if request.is_none() {
        return Ok(());
    }
    let before = mail_attempts::apply_event(write, id, finished.event()).await?;
    let Some(request) = request else {
        return abandon_undeliverable(write).await;
    };
    let is_news =
        |error: &SendError| !is_claim_held || is_new_failure(attempt, before, error.cause);
    if error.is_none_or(is_news) {
        write.record(request.entry(|request| event_of(request, error)))?;
    }
    Ok(())
}

/// Records that a worker stopped after it had transmitted an email, if that is what happened. Call
/// it before the email is claimed again.
pub(super) async fn record_abandoned(write: &mut WriteTransaction<'_>, id: &str) -> Result<()> {
    let is_abandoned = |mail: MailProgress| {
        matches!(mail.state, MailState::Sending { .. }) && mail.attempts.is_awaiting_reply()
    };
    let request = requests::find(&mut *write, id).await?;
    if let Some(request) = request.filter(|request| request.mail.is_some_and(is_abandoned)) {
        let lost = AttemptEvent::FailedAfterTransmission(SendFailure::Unconfirmed);
        mail_attempts::apply_event(write, id, lost).await?;
        let detail = Some("the office stopped before it recorded the server's reply".to_owned());
        write.record(request.entry(|request| OfficeEvent::MailUnconfirmed { request, detail }))?;
    }
    Ok(())
}

/// Returns whether a failure needs a register entry. A long outage makes only one.
fn is_new_failure(attempt: i64, before: MailAttempts, cause: SendFailure) -> bool {
    attempt == 1
        || cause.result() == SmtpResult::Rejected
        || (cause == SendFailure::Unconfirmed && before.unconfirmed == 1)
}

fn event_of(request: String, error: Option<&SendError>) -> OfficeEvent {
    let detail = error.map(|error| error.text.clone());
    match error.map(|error| error.cause) {
        None => OfficeEvent::MailSent { request },
        Some(SendFailure::Unconfirmed) => OfficeEvent::MailUnconfirmed { request, detail },
        Some(cause) => OfficeEvent::MailNotSent {
            request,
            is_refused: Some(cause == SendFailure::Recipient),
            cause: Some(cause),
            detail,
        },
    }
}
