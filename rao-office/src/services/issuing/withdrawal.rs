//! Withdraws the email and the receipt of a request that is cancelled or replaced by a later one.

use anyhow::{Context, Result};
use rao_service::register::Recorded;
use rao_service::store::{Store, WriteTransaction};

use crate::db::{outbox, receipts, requests};
use crate::domain::delivery::{DeliveryResult, RequestOutcome};
use crate::domain::events::{OfficeEvent, Via};
use crate::domain::mail::{self, MailState};
use crate::domain::receipt;
use crate::domain::request::Request;

/// Whether a token has left the office.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TokenExposure {
    StayedInOffice,
    Unknown,
    LeftOffice,
}

/// Cancels a request. It is idempotent: a second call does nothing.
pub(crate) async fn cancel(store: &Store, id: &str, operator: &str) -> Result<()> {
    let mut write = store.write().await?;
    let request = requests::find(&mut write, id)
        .await?
        .context("the request no longer exists")?;
    if request.can_be_cancelled() {
        let is_leaving = matches!(
            withdraw(&mut write, id).await?,
            Some(MailState::Sending { .. })
        );
        requests::mark_cancelled(&mut write, id);
        write.record(request.entry(|request| OfficeEvent::RequestCancelled {
            request,
            operator: operator.to_owned(),
            mail_under_way: is_leaving,
        }))?;
    }
    write.commit().await
}

/// Withdraws the person's earlier requests. Operators fix a wrong email address by identifying the
/// person again, so nothing from an earlier request may be sent afterwards.
pub(super) async fn withdraw_earlier(
    write: &mut WriteTransaction<'_>,
    request: &Request,
    earlier: &[Request],
) -> Result<()> {
    for old in earlier {
        if withdraw(write, &old.id).await?.is_some() {
            write.record(old.entry(|old| OfficeEvent::MailWithdrawn {
                request: old,
                replaced_by: request.id.clone(),
            }))?;
        }
    }
    Ok(())
}

/// Erases a request's email and its paper half. Returns the state that the email was in.
pub(super) async fn withdraw(
    write: &mut WriteTransaction<'_>,
    id: &str,
) -> Result<Option<MailState>> {
    let state = outbox::find_status(&mut *write, id)
        .await?
        .map(|mail| mail.state);
    outbox::apply_event(write, id, mail::MailEvent::Withdrawn).await?;
    receipts::apply_event(write, id, receipt::ReceiptEvent::Withdrawn).await?;
    requests::clear_due_receipt(write, id);
    Ok(state)
}

impl TokenExposure {
    /// Works out whether the token has left. `history` is the request's register entries, oldest
    /// first.
    pub(crate) fn from_history(
        outcome: RequestOutcome,
        delivery: Option<&DeliveryResult>,
        history: &[Recorded],
    ) -> Self {
        let history: Vec<_> = history.iter().map(OfficeEvent::of).collect();
        let has_left = |event: &OfficeEvent| match event {
            OfficeEvent::MailSent { .. } => true,
            OfficeEvent::TokenIssued(issuance) => issuance.via == Via::Command,
            _ => false,
        };
        if outcome == RequestOutcome::Delivered
            || (outcome.has_token() && history.iter().any(has_left))
        {
            return Self::LeftOffice;
        }
        let mut since_leaving = history
            .iter()
            .skip_while(|event| {
                !matches!(
                    event,
                    OfficeEvent::RequestCancelled {
                        mail_under_way: true,
                        ..
                    }
                )
            })
            .peekable();
        let is_leaving = since_leaving.peek().is_some()
            && since_leaving.all(|event| !matches!(event, OfficeEvent::MailNotSent { .. }));
        // An IdP that did not answer may still have accepted the token.
        let is_unanswered = outcome == RequestOutcome::Pending
            || matches!(delivery, Some(DeliveryResult::Error(_)));
        if is_leaving || is_unanswered {
            Self::Unknown
        } else {
            Self::StayedInOffice
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::RequestOutcome::*;
    use super::*;

    fn with_common_members(mut details: Value) -> Value {
        details["request"] = "id".into();
        details["operator"] = "operatore".into();
        details
    }

    fn exposure(
        outcome: RequestOutcome,
        delivery: Option<DeliveryResult>,
        history: &[(&str, Value)],
    ) -> TokenExposure {
        let entry = |(kind, details): &(&str, Value)| Recorded {
            seq: 0,
            at: 0,
            kind: (*kind).to_owned(),
            fiscal_number: None,
            details: with_common_members(details.clone()),
        };
        TokenExposure::from_history(
            outcome,
            delivery.as_ref(),
            &history.iter().map(entry).collect::<Vec<_>>(),
        )
    }

    #[test]
    fn token_left_if_delivered_emailed_or_returned() {
        assert_eq!(exposure(Delivered, None, &[]), TokenExposure::LeftOffice);
        assert_eq!(
            exposure(
                ByMail,
                None,
                &[("mail-sent", json!({})), ("mail-not-sent", json!({}))]
            ),
            TokenExposure::LeftOffice
        );
        assert_eq!(
            exposure(
                ByMail,
                None,
                &[("token-issued", json!({ "via": "command" }))]
            ),
            TokenExposure::LeftOffice
        );
    }

    #[test]
    fn exposure_is_unknown_without_an_answer() {
        let cancelled = ("request-cancelled", json!({ "mailUnderWay": true }));
        assert_eq!(
            exposure(ByMail, None, std::slice::from_ref(&cancelled)),
            TokenExposure::Unknown
        );
        assert_eq!(
            exposure(FellBack, Some(DeliveryResult::Error(String::new())), &[]),
            TokenExposure::Unknown
        );
        assert_eq!(exposure(Pending, None, &[]), TokenExposure::Unknown);
        assert_eq!(
            exposure(ByMail, None, &[cancelled, ("mail-not-sent", json!({}))]),
            TokenExposure::StayedInOffice
        );
        assert_eq!(
            exposure(FellBack, Some(DeliveryResult::ResponseCode(4)), &[]),
            TokenExposure::StayedInOffice
        );
    }
}
