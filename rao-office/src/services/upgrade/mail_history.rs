// SPDX-License-Identifier: Apache-2.0
//! Works out from the register what happened to the emails of versions up to 0.2.0.
//!
//! Those versions recorded a lost reply as a failure. Such an email counts as unconfirmed.

use anyhow::Result;
use rao_service::store::Store;

use crate::db::{mail_attempts, outbox, requests};
use crate::domain::events::{OfficeEvent, Via};
use crate::domain::mail::MailState;
use crate::domain::mail_outcome::{MailAttempts, SendFailure};
use crate::services::requests::history;

pub(super) async fn backfill(store: &Store) -> Result<()> {
    let mut after = String::new();
    loop {
        let batch = mail_attempts::list_from_before_upgrade(store, &after).await?;
        if batch.is_empty() {
            return Ok(());
        }
        let mut found = Vec::new();
        for id in batch {
            match read_attempts(store, &id).await {
                Ok(attempts) => found.push((id.clone(), attempts)),
                Err(error) => tracing::warn!(mail = id, "its outcome stays unknown: {error:#}"),
            }
            after = id;
        }

        let mut write = store.write().await?;
        for (id, attempts) in found {
            mail_attempts::settle_from_before_upgrade(&mut write, &id, attempts).await?;
        }
        write.commit().await?;
    }
}

/// Returns `None` for a request that never had an email.
async fn read_attempts(store: &Store, id: &str) -> Result<Option<MailAttempts>> {
    let stored = outbox::find_status(store, id).await?;
    let mut state = stored.map_or(MailState::Erased, |mail| mail.progress.state);
    let mut events = Vec::new();
    if let Some(request) = requests::find(store, id).await? {
        events.extend(history(store, &request).await?.iter().map(OfficeEvent::of));
        if !request.outcome.has_token() {
            // The email of such a request was never released for sending.
            state = MailState::Held;
        }
    }
    let is_command = |event: &OfficeEvent| match event {
        OfficeEvent::TokenIssued(issuance) => issuance.via == Via::Command,
        _ => false,
    };
    Ok((!events.iter().any(is_command)).then(|| attempts_from_history(state, &events)))
}

fn attempts_from_history(state: MailState, events: &[OfficeEvent]) -> MailAttempts {
    let is_sent = |event: &OfficeEvent| matches!(event, OfficeEvent::MailSent { .. });
    let is_accepted = state == MailState::Sent || events.iter().any(is_sent);
    let refusals: Vec<bool> = events
        .iter()
        .filter_map(|event| match event {
            OfficeEvent::MailNotSent { is_refused, .. } => Some(*is_refused == Some(true)),
            _ => None,
        })
        .collect();
    let is_certain = match refusals[..] {
        [] => state == MailState::Held || state == MailState::QUEUED,
        _ => !refusals.contains(&false),
    };
    let is_refused = state == MailState::Failed || refusals.last() == Some(&true);
    let is_unknown = !is_accepted && !is_certain;
    MailAttempts {
        is_accepted,
        unconfirmed: i64::from(is_unknown),
        last_failure: is_refused
            .then_some(SendFailure::Recipient)
            .or(is_unknown.then_some(SendFailure::Unconfirmed)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::mail_outcome::{MailProgress, MailStatus};

    fn not_sent(is_refused: bool) -> OfficeEvent {
        OfficeEvent::MailNotSent {
            request: String::new(),
            is_refused: Some(is_refused),
            cause: None,
            detail: None,
        }
    }

    fn status(state: MailState, events: &[OfficeEvent]) -> MailStatus {
        let attempts = attempts_from_history(state, events);
        MailProgress { state, attempts }.status()
    }

    #[test]
    fn keeps_what_the_server_answered() {
        let sent = OfficeEvent::MailSent {
            request: String::new(),
        };
        assert_eq!(
            status(MailState::Erased, &[not_sent(false), sent]),
            MailStatus::Sent
        );
        assert_eq!(
            status(MailState::Erased, &[not_sent(true)]),
            MailStatus::Failed
        );
        assert_eq!(status(MailState::QUEUED, &[]), MailStatus::Waiting);
    }

    #[test]
    fn any_other_email_is_unknown() {
        for events in [
            vec![],
            vec![not_sent(false)],
            vec![not_sent(false), not_sent(true)],
        ] {
            assert_eq!(status(MailState::Erased, &events), MailStatus::Unknown);
        }
    }
}
