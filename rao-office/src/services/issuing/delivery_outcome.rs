// SPDX-License-Identifier: Apache-2.0
//! Records the outcome of a delivery from the IdP's answer, and falls back to model b if needed.

use anyhow::{Context, Result};
use rao_service::clock;
use rao_service::store::WriteTransaction;
use rao_token::{Claims, Jws, Outcome, sha256};

use super::delivery::DeliveryReport;
use super::withdrawal::withdraw;
use crate::db::{outbox, requests};
use crate::domain::delivery::{
    AlreadySettledError, DeliveryEvent, DeliveryResult, DeliveryState, RequestOutcome,
};
use crate::domain::events::{Delivery, OfficeEvent};
use crate::domain::mail;
use crate::domain::message::{Activation, Message};
use crate::domain::request::Request;
use crate::services::office::Office;

pub(super) struct FinishedDelivery {
    pub(super) outcome: RequestOutcome,
    /// The token that the citizen is to use: the original one, or the one sealed again for model b.
    pub(super) token: Option<String>,
}

struct Decision {
    event: DeliveryEvent,
    token: Option<String>,
}

pub(super) async fn finish_delivery(
    office: &Office,
    id: &str,
    claims: &Claims,
    token: String,
    delivery: &DeliveryReport,
) -> Result<FinishedDelivery> {
    let decision = decide(office, claims, token, delivery)?;
    let mut write = office.store().write().await?;
    let request = requests::find(&mut write, id)
        .await?
        .context("the request no longer exists")?;
    let Decision { event, token } = match decision.event {
        DeliveryEvent::Resealed if request.is_void() => Decision {
            event: DeliveryEvent::Abandoned,
            token: None,
        },
        event if request.is_void() => Decision { event, token: None },
        _ => decision,
    };
    let request = record_outcome(&mut write, request, event, delivery)?;
    match &token {
        Some(token) => release_mail(&mut write, &request, token).await?,
        None => withdraw(&mut write, id).await?,
    }
    write.commit().await?;
    report_outcome(office, request.outcome);
    Ok(FinishedDelivery {
        outcome: request.outcome,
        token,
    })
}

/// Finishes the deliveries that a crash interrupted. They fall back to model b, because the five
/// minutes that check 5 allows may have passed.
pub(crate) async fn recover_deliveries(office: &Office) -> Result<()> {
    let abandoned_before = clock::now() - office.settings.delivery_timeout_seconds as i64 - 30;
    let delivery = DeliveryReport {
        result: DeliveryResult::Error("the delivery was interrupted".to_owned()),
        state: DeliveryState::Unknown,
    };
    for request in requests::list_pending_before(office.store(), abandoned_before).await? {
        if let Some(Message::Activation(held)) =
            outbox::find_message(office.store(), &request.id).await?
            && let Some(token) = held.token
        {
            let claims = parse_claims(&token)?;
            // Another replica may have finished this delivery first.
            if let Err(error) =
                finish_delivery(office, &request.id, &claims, token, &delivery).await
                && !error.is::<AlreadySettledError>()
            {
                return Err(error);
            }
        } else {
            // The caller of the `issue` command never got the passphrase, so nobody can use the
            // token.
            let mut write = office.store().write().await?;
            if let Some(current) = requests::find(&mut write, &request.id)
                .await?
                .filter(|current| current.outcome == request.outcome)
            {
                record_outcome(&mut write, current, DeliveryEvent::Abandoned, &delivery)?;
            }
            write.commit().await?;
        }
    }
    Ok(())
}

pub(super) fn report_outcome(office: &Office, outcome: RequestOutcome) {
    tracing::info!(outcome = outcome.name(), "request sealed");
    office
        .service
        .metrics
        .count("issuances", &[("outcome", outcome.name())]);
}

fn decide(
    office: &Office,
    claims: &Claims,
    token: String,
    delivery: &DeliveryReport,
) -> Result<Decision> {
    Ok(match delivery.result.outcome() {
        Some(answer) if answer.is_accepted() => Decision {
            event: DeliveryEvent::Accepted,
            token: Some(token),
        },
        Some(Outcome::UserExists) => Decision {
            event: DeliveryEvent::HasIdentity,
            token: None,
        },
        _ => match office.service.seal.usable() {
            Ok(seal) => Decision {
                event: DeliveryEvent::Resealed,
                token: Some(claims.without_audience().seal(&seal)?),
            },
            Err(_) => Decision {
                event: DeliveryEvent::Abandoned,
                token: None,
            },
        },
    })
}

fn record_outcome(
    write: &mut WriteTransaction<'_>,
    mut request: Request,
    event: DeliveryEvent,
    delivery: &DeliveryReport,
) -> Result<Request> {
    request.outcome = request.outcome.after(event)?;
    request.record.delivery = Some(delivery.result.clone());
    request.record.delivery_state = Some(delivery.state);
    requests::update(write, &request)?;
    let entry = request.entry(|id| {
        let details = Delivery {
            request: id,
            idp: request
                .record
                .provider
                .as_ref()
                .map(|idp| idp.entity_id.clone()),
            state: Some(delivery.state),
            response_code: delivery.result.outcome().map(Outcome::code),
            is_void: request.is_void().then_some(true),
            detail: delivery.result.describe(),
        };
        match delivery.state {
            DeliveryState::Delivered => OfficeEvent::TokenDelivered(details),
            DeliveryState::NotDelivered => OfficeEvent::TokenNotDelivered(details),
            DeliveryState::Unknown => OfficeEvent::DeliveryUnconfirmed(details),
        }
    });
    write.record(entry)?;
    Ok(request)
}

/// Releases the request's held email. After a fallback to model b, it also attaches the new token
/// and records it in the register.
async fn release_mail(
    write: &mut WriteTransaction<'_>,
    request: &Request,
    token: &str,
) -> Result<()> {
    let attachment = (request.outcome == RequestOutcome::FellBack).then(|| token.to_owned());
    if attachment.is_some() {
        write.record(request.entry(|request| OfficeEvent::TokenResealed {
            request,
            model: "b".to_owned(),
            sha256: hex::encode(sha256(token.as_bytes())),
        }))?;
    }
    if let Some(Message::Activation(held)) = outbox::find_message(&mut *write, &request.id).await? {
        let activation = Activation::new(request, &held.half, attachment, held.is_repeat);
        let message = Message::Activation(activation.into());
        outbox::set_message(write, &request.id, &message)?;
        outbox::apply_event(write, &request.id, mail::MailEvent::Released).await?;
    }
    Ok(())
}

fn parse_claims(token: &str) -> Result<Claims> {
    let jws = Jws::parse(token.as_bytes())
        .ok()
        .context("a stored token is damaged")?;
    Ok(serde_json::from_slice(jws.payload())?)
}
