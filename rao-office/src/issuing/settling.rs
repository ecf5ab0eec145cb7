//! Records the outcome of a delivery from the IdP's answer, and falls back to model b if needed.

use anyhow::{Context, Result};
use rao_service::clock;
use rao_service::store::Write;
use rao_token::{Claims, Jws, Outcome, sha256};

use super::withdrawing::withdraw;
use crate::life::delivery::{Delivery, Event, RequestOutcome};
use crate::life::mail;
use crate::life::message::{Activation, Message};
use crate::life::request::Request;
use crate::office::Office;
use crate::records::{outbox, requests};

pub(super) struct Settled {
    pub(super) outcome: RequestOutcome,
    /// The token that the citizen is to use: the original one, or the one sealed again for model b.
    pub(super) token: Option<String>,
}

struct Decision {
    event: Event,
    token: Option<String>,
}

pub(super) async fn settle(
    office: &Office,
    id: &str,
    claims: &Claims,
    token: String,
    delivery: &Delivery,
) -> Result<Settled> {
    let decision = decide(office, claims, token, delivery)?;
    let mut write = office.store().write().await?;
    let request = requests::find(&mut write, id)
        .await?
        .context("the request has vanished")?;
    let Decision { event, token } = match decision.event {
        Event::Resealed if request.is_void() => Decision {
            event: Event::Abandoned,
            token: None,
        },
        _ => decision,
    };
    let request = note_outcome(&mut write, request, event, delivery)?;
    match &token {
        Some(token) => hand_out(&mut write, &request, token).await?,
        None => drop(withdraw(&mut write, id).await?),
    }
    write.commit().await?;
    count(office, request.outcome);
    Ok(Settled {
        outcome: request.outcome,
        token,
    })
}

/// Finishes the deliveries that a crash interrupted. They fall back to model b, because the five
/// minutes that check 5 allows may have passed.
pub(crate) async fn recover_deliveries(office: &Office) -> Result<()> {
    let abandoned_before = clock::now() - office.settings.delivery_timeout_seconds as i64 - 30;
    let delivery = Delivery::Error("the delivery was interrupted".to_owned());
    for request in requests::pending_since(office.store(), abandoned_before).await? {
        if let Some(Message::Activation(held)) =
            outbox::message(office.store(), &request.id).await?
            && let Some(token) = held.token
        {
            settle(office, &request.id, &claims_of(&token)?, token, &delivery).await?;
        } else {
            // The caller of the `issue` command never got the passphrase, so nobody can use the
            // token.
            let mut write = office.store().write().await?;
            if let Some(now) = requests::find(&mut write, &request.id)
                .await?
                .filter(|now| now.outcome == request.outcome)
            {
                note_outcome(&mut write, now, Event::Abandoned, &delivery)?;
            }
            write.commit().await?;
        }
    }
    Ok(())
}

pub(super) fn count(office: &Office, outcome: RequestOutcome) {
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
    delivery: &Delivery,
) -> Result<Decision> {
    Ok(match delivery.outcome() {
        Some(answer) if answer.is_accepted() => Decision {
            event: Event::Accepted,
            token: Some(token),
        },
        Some(Outcome::UserExists) => Decision {
            event: Event::HasIdentity,
            token: None,
        },
        _ => match office.service.seal.for_sealing() {
            Ok(seal) => Decision {
                event: Event::Resealed,
                token: Some(claims.without_audience().seal(&seal)?),
            },
            Err(_) => Decision {
                event: Event::Abandoned,
                token: None,
            },
        },
    })
}

fn note_outcome(
    write: &mut Write<'_>,
    mut request: Request,
    event: Event,
    delivery: &Delivery,
) -> Result<Request> {
    request.outcome = request.outcome.after(event)?;
    request.record.delivery = Some(delivery.clone());
    requests::update(write, &request)?;
    let entry = request
        .entry(if event == Event::Accepted {
            "token-delivered"
        } else {
            "token-not-delivered"
        })
        .with(
            "idp",
            request
                .record
                .provider
                .as_ref()
                .map(|idp| idp.entity_id.as_str()),
        )
        .with("responseCode", delivery.outcome().map(Outcome::code))
        .with("isVoid", request.is_void().then_some(true))
        .with("detail", delivery.describe());
    write.record(entry)?;
    Ok(request)
}

/// Releases the request's held email. After a fallback to model b, it also attaches the new token
/// and records it in the register.
async fn hand_out(write: &mut Write<'_>, request: &Request, token: &str) -> Result<()> {
    let attachment = (request.outcome == RequestOutcome::FellBack).then(|| token.to_owned());
    if attachment.is_some() {
        let entry = request.entry("token-resealed").with("model", "b");
        write.record(entry.with("sha256", hex::encode(sha256(token.as_bytes()))))?;
    }
    if let Some(Message::Activation(held)) = outbox::message(&mut *write, &request.id).await? {
        let message = Message::Activation(Activation::new(request, &held.half, attachment).into());
        outbox::set_message(write, &request.id, &message)?;
        outbox::advance(write, &request.id, mail::Event::Released).await?;
    }
    Ok(())
}

fn claims_of(token: &str) -> Result<Claims> {
    let jws = Jws::parse(token.as_bytes())
        .ok()
        .context("a stored token is damaged")?;
    Ok(serde_json::from_slice(jws.payload())?)
}
