//! Acting on an IdP's answer, or on the lack of one.

use anyhow::{Context, Result};
use rao_service::clock;
use rao_service::store::Write;
use rao_token::{Claims, Jws, Outcome, sha256};

use crate::life::delivery::{Delivery, Event, RequestOutcome};
use crate::life::message::{Activation, Message};
use crate::life::request::Request;
use crate::life::{mail, receipt};
use crate::office::Office;
use crate::records::{outbox, receipts, requests};

pub(super) struct Settled {
    pub(super) outcome: RequestOutcome,
    /// The one that now counts.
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
    let Decision { event, token } = decide(office, claims, token, delivery)?;
    let mut write = office.store().write().await?;
    let request = note_outcome(&mut write, id, event, delivery).await?;
    match &token {
        Some(token) => hand_out(&mut write, &request, token).await?,
        None => hand_out_nothing(&mut write, id).await?,
    }
    write.commit().await?;
    count(office, request.outcome);
    Ok(Settled { outcome: request.outcome, token })
}

/// Takes up deliveries that a crash cut short. Their five minutes may be over, so they go on in model b.
pub(crate) async fn recover_deliveries(office: &Office) -> Result<()> {
    let abandoned_before = clock::now() - office.settings.delivery_timeout_seconds as i64 - 30;
    let delivery = Delivery::Error("the delivery was interrupted".to_owned());
    for request in requests::pending_since(office.store(), abandoned_before).await? {
        if let Some(Message::Activation(Activation { token: Some(token), .. })) =
            outbox::message(office.store(), &request.id).await?
        {
            settle(office, &request.id, &claims_of(&token)?, token, &delivery).await?;
        } else {
            // The caller of `issue` never got the passphrase, so the token is of no use to anybody.
            let mut write = office.store().write().await?;
            if requests::find(&mut write, &request.id).await?.is_some_and(|now| now.outcome == request.outcome) {
                note_outcome(&mut write, &request.id, Event::Abandoned, &delivery).await?;
            }
            write.commit().await?;
        }
    }
    Ok(())
}

/// A new identification is how a wrong address is mended, so the person's earlier mail must never leave after it.
pub(super) async fn withdraw_earlier(write: &mut Write<'_>, request: &Request, related: &[String]) -> Result<()> {
    for id in related.iter().filter(|id| **id != request.id) {
        if outbox::advance(write, id, mail::Event::Replaced).await?.is_some() {
            receipts::advance(write, id, receipt::Event::Withdrawn).await?;
            let entry = request.entry("mail-withdrawn").with("request", id.as_str());
            write.record(entry.with("replacedBy", request.id.as_str()))?;
        }
    }
    Ok(())
}

pub(super) fn count(office: &Office, outcome: RequestOutcome) {
    tracing::info!(outcome = outcome.name(), "request sealed");
    office.service.metrics.count("issuances", &[("outcome", outcome.name())]);
}

fn decide(office: &Office, claims: &Claims, token: String, delivery: &Delivery) -> Result<Decision> {
    Ok(match delivery.outcome() {
        Some(answer) if answer.is_accepted() => Decision { event: Event::Accepted, token: Some(token) },
        Some(Outcome::UserExists) => Decision { event: Event::HasIdentity, token: None },
        _ => match office.service.seal.for_sealing() {
            Ok(seal) => Decision { event: Event::Resealed, token: Some(claims.without_audience().seal(&seal)?) },
            Err(_) => Decision { event: Event::Abandoned, token: None },
        },
    })
}

async fn note_outcome(write: &mut Write<'_>, id: &str, event: Event, delivery: &Delivery) -> Result<Request> {
    let mut request = requests::find(&mut *write, id).await?.context("the request has vanished")?;
    request.outcome = request.outcome.after(event)?;
    request.record.delivery = Some(delivery.clone());
    requests::update(write, &request)?;
    let entry = request
        .entry(if event == Event::Accepted { "token-delivered" } else { "token-not-delivered" })
        .with("idp", request.record.provider.as_ref().map(|idp| idp.entity_id.as_str()))
        .with("responseCode", delivery.outcome().map(Outcome::code))
        .with("detail", delivery.describe());
    write.record(entry)?;
    Ok(request)
}

/// Lets the request's mail go, now that it is known whether it must carry the token.
async fn hand_out(write: &mut Write<'_>, request: &Request, token: &str) -> Result<()> {
    let related = requests::related(write, request).await?;
    withdraw_earlier(write, request, &related).await?;
    let attachment = (request.outcome == RequestOutcome::FellBack).then(|| token.to_owned());
    if attachment.is_some() {
        let entry = request.entry("token-resealed").with("model", "b");
        write.record(entry.with("sha256", hex::encode(sha256(token.as_bytes()))))?;
    }
    if let Some(Message::Activation(held)) = outbox::message(&mut *write, &request.id).await? {
        let message = Message::Activation(Activation::new(request, &held.half, attachment));
        outbox::set_message(write, &request.id, &message)?;
        outbox::advance(write, &request.id, mail::Event::Released).await?;
    }
    Ok(())
}

async fn hand_out_nothing(write: &mut Write<'_>, id: &str) -> Result<()> {
    outbox::advance(write, id, mail::Event::Withdrawn).await?;
    receipts::advance(write, id, receipt::Event::Withdrawn).await.map(drop)
}

fn claims_of(token: &str) -> Result<Claims> {
    let jws = Jws::parse(token.as_bytes()).ok().context("a stored token is damaged")?;
    Ok(serde_json::from_slice(jws.payload())?)
}
