//! Withdraws the email and the receipt of a request that is cancelled or replaced by a later one.

use anyhow::{Context, Result};
use rao_service::register::Recorded;
use rao_service::store::{Store, Write};

use crate::life::delivery::{Delivery, RequestOutcome};
use crate::life::mail::{self, MailState};
use crate::life::receipt;
use crate::life::request::Request;
use crate::records::{outbox, receipts, requests};

/// Whether a token has left the office.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Stayed,
    Unknown,
    Left,
}

/// Cancels a request. It is idempotent: a second call does nothing.
pub(crate) async fn cancel(store: &Store, id: &str, operator: &str) -> Result<()> {
    let mut write = store.write().await?;
    let request = requests::find(&mut write, id)
        .await?
        .context("the request has vanished")?;
    if request.can_be_cancelled() {
        let is_leaving = matches!(
            withdraw(&mut write, id).await?,
            Some(MailState::Sending { .. })
        );
        requests::mark_cancelled(&mut write, id);
        write.record(
            request
                .entry("request-cancelled")
                .with("operator", operator)
                .with("mailUnderWay", is_leaving),
        )?;
    }
    write.commit().await
}

/// Withdraws the person's earlier requests. Operators fix a wrong email address by identifying the
/// person again, so nothing from an earlier request may be sent afterwards.
pub(super) async fn withdraw_earlier(
    write: &mut Write<'_>,
    request: &Request,
    earlier: &[Request],
) -> Result<()> {
    for old in earlier {
        if withdraw(write, &old.id).await?.is_some() {
            write.record(
                old.entry("mail-withdrawn")
                    .with("replacedBy", request.id.as_str()),
            )?;
        }
    }
    Ok(())
}

/// Erases a request's email and its paper half. Returns the state that the email was in.
pub(super) async fn withdraw(write: &mut Write<'_>, id: &str) -> Result<Option<MailState>> {
    let state = outbox::standing(&mut *write, id)
        .await?
        .map(|mail| mail.state);
    outbox::advance(write, id, mail::Event::Withdrawn).await?;
    receipts::advance(write, id, receipt::Event::Withdrawn).await?;
    requests::forget_due_sheet(write, id);
    Ok(state)
}

impl Reach {
    /// Works out whether the token has left. `history` is the request's register entries, oldest
    /// first.
    pub(crate) fn of(
        outcome: RequestOutcome,
        delivery: Option<&Delivery>,
        history: &[Recorded],
    ) -> Self {
        let has_left =
            |entry: &Recorded| entry.kind == "mail-sent" || entry.details["via"] == "command";
        if outcome == RequestOutcome::Delivered
            || (outcome.has_token() && history.iter().any(has_left))
        {
            return Self::Left;
        }
        let mut since_leaving = history
            .iter()
            .skip_while(|entry| entry.details["mailUnderWay"] != true)
            .peekable();
        let is_leaving = since_leaving.peek().is_some()
            && since_leaving.all(|entry| entry.kind != "mail-not-sent");
        // An IdP that did not answer may still have accepted the token.
        let is_unanswered =
            outcome == RequestOutcome::Pending || matches!(delivery, Some(Delivery::Error(_)));
        if is_leaving || is_unanswered {
            Self::Unknown
        } else {
            Self::Stayed
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::RequestOutcome::*;
    use super::*;

    fn reach(
        outcome: RequestOutcome,
        delivery: Option<Delivery>,
        history: &[(&str, Value)],
    ) -> Reach {
        let entry = |(kind, details): &(&str, Value)| Recorded {
            seq: 0,
            at: 0,
            kind: (*kind).to_owned(),
            fiscal_number: None,
            details: details.clone(),
        };
        Reach::of(
            outcome,
            delivery.as_ref(),
            &history.iter().map(entry).collect::<Vec<_>>(),
        )
    }

    #[test]
    fn a_token_has_left_once_an_idp_a_mail_server_or_a_caller_has_had_it() {
        assert_eq!(reach(Delivered, None, &[]), Reach::Left);
        assert_eq!(
            reach(
                ByMail,
                None,
                &[("mail-sent", json!({})), ("mail-not-sent", json!({}))]
            ),
            Reach::Left
        );
        assert_eq!(
            reach(
                ByMail,
                None,
                &[("token-issued", json!({ "via": "command" }))]
            ),
            Reach::Left
        );
    }

    #[test]
    fn it_is_not_said_to_have_stayed_while_an_answer_is_missing() {
        let cancelled = ("request-cancelled", json!({ "mailUnderWay": true }));
        assert_eq!(
            reach(ByMail, None, std::slice::from_ref(&cancelled)),
            Reach::Unknown
        );
        assert_eq!(
            reach(FellBack, Some(Delivery::Error(String::new())), &[]),
            Reach::Unknown
        );
        assert_eq!(reach(Pending, None, &[]), Reach::Unknown);
        assert_eq!(
            reach(ByMail, None, &[cancelled, ("mail-not-sent", json!({}))]),
            Reach::Stayed
        );
        assert_eq!(
            reach(FellBack, Some(Delivery::ResponseCode(4)), &[]),
            Reach::Stayed
        );
    }
}
