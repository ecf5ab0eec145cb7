//! Sealing a citizen's token: the one path that the counter and `issue` both take.

mod vetting;

use anyhow::{Context, Result};
use rao_service::clock;
use rao_service::database::Sql;
use rao_service::register::Entry;
use rao_service::store::Write;
use rao_token::{Claims, IcRequestData, Info, Issuer, Jws, Outcome, Passphrase, UnixTime, sha256};
use rao_web::{Language, Secret};
use uuid::Uuid;

use crate::anpr::Answer;
use crate::delivery::{self, Delivery};
use crate::evidence::Evidence;
use crate::intake::{Citizen, Item, Problem};
use crate::mail::{Activation, Message, outbox};
use crate::office::Office;
use crate::requests::{self, Choice, Record, Request, RequestOutcome};
use crate::settings::Idp;
use crate::words::words;
use crate::{operators, receipt};

/// A vetted identification that an operator has decided to seal.
pub(crate) struct Order {
    /// An order with the id of an earlier one is not issued again.
    pub(crate) id: Uuid,
    pub(crate) citizen: Citizen,
    pub(crate) operator: String,
    /// Chosen in model a.
    pub(crate) provider: Option<Idp>,
    pub(crate) answer: Option<Answer>,
    pub(crate) accepted: Vec<Problem>,
    pub(crate) handout: Handout,
}

/// Who gives the citizen their passphrase.
pub(crate) enum Handout {
    /// The program that called `issue`. Nothing of the passphrase is stored.
    Caller,
    /// The counter: one half on a receipt that only this session can print, the other by mail.
    Counter { session: Secret, language: Language },
}

pub(crate) struct Issued {
    pub(crate) passphrase: Passphrase,
    pub(crate) outcome: RequestOutcome,
    /// Absent when the person already has an identity at the chosen IdP.
    pub(crate) token: Option<String>,
    pub(crate) delivery: Option<Delivery>,
}

pub(crate) enum Refusal {
    AlreadyIssued,
    Problem(Problem),
}

impl Office {
    /// Seals, records and delivers. The record is durable before the token leaves.
    pub(crate) async fn issue(&self, order: Order) -> Result<Result<Issued, Refusal>> {
        let seal = match self.service.seal.for_sealing() {
            Ok(seal) => seal,
            Err(error) => {
                return Ok(Err(Refusal::Problem(Problem::at("seal", "problem.unfit_seal", &[&error.to_string()]))));
            }
        };
        let (now, passphrase) = (clock::now(), Passphrase::generate());
        let evidence = order.answer.as_ref().map(|answer| Evidence::of(answer, now));
        let data = self.request_data(&order, evidence.as_ref(), now);
        let claims = Claims::new(&data, &passphrase, order.provider.as_ref().map(|idp| idp.entity_id.as_str()))?;
        let token = claims.seal(&seal)?;

        let mut write = self.store().write().await?;
        let usable_until = claims.exp.min(seal.certificate().not_after());
        let Some(request) = record(&mut write, &order, data, &token, usable_until).await? else {
            return Ok(Err(Refusal::AlreadyIssued));
        };
        if let Some(evidence) = evidence
            && !evidence.store(&mut write, &request.id).await?
        {
            return Ok(Err(Refusal::Problem(Problem::new(Item::IdentificationType, "problem.answer_reused", &[]))));
        }
        if let Handout::Counter { session, .. } = &order.handout {
            let (paper, email) = passphrase.halves();
            receipt::keep(&mut write, &request.id, session, paper)?;
            let message = Message::Activation(Activation::new(&request, email, Some(token.clone())));
            outbox::add(&mut write, &request.id, &message, claims.exp, order.provider.is_some())?;
        }
        write.commit().await?;

        let Some(provider) = &order.provider else {
            self.count(request.outcome);
            return Ok(Ok(Issued { passphrase, outcome: request.outcome, token: Some(token), delivery: None }));
        };
        let delivery =
            delivery::deliver(&self.service, provider, &claims, &token, self.settings.delivery_timeout_seconds).await;
        let (outcome, token) = self.settle(request, &claims, token, &delivery).await?;
        Ok(Ok(Issued { passphrase, outcome, token, delivery: Some(delivery) }))
    }

    /// Takes up deliveries that a crash cut short. Their five minutes may be over, so they go on in model b.
    pub(crate) async fn recover_deliveries(&self) -> Result<()> {
        let abandoned_before = clock::now() - self.settings.delivery_timeout_seconds as i64 - 30;
        for mut request in requests::pending_since(self.store(), abandoned_before).await? {
            let delivery = Delivery::Error("the delivery was interrupted".to_owned());
            if let Some(Message::Activation(Activation { token: Some(token), .. })) =
                outbox::message(self.store(), &request.id).await?
            {
                let claims = serde_json::from_slice(
                    Jws::parse(token.as_bytes()).ok().context("a stored token is damaged")?.payload(),
                )?;
                self.settle(request, &claims, token, &delivery).await?;
            } else {
                // The caller of `issue` never got the passphrase, so the token is of no use to anybody.
                let mut write = self.store().write().await?;
                request.settle(&mut write, RequestOutcome::Interrupted, &delivery).await?;
                write.commit().await?;
            }
        }
        Ok(())
    }

    /// Acts on an IdP's answer, or on the lack of one. Returns the token that now counts.
    async fn settle(
        &self,
        mut request: Request,
        claims: &Claims,
        token: String,
        delivery: &Delivery,
    ) -> Result<(RequestOutcome, Option<String>)> {
        let (outcome, token) = match delivery.outcome() {
            Some(answer) if answer.is_accepted() => (RequestOutcome::Delivered, Some(token)),
            Some(Outcome::UserExists) => (RequestOutcome::UserExists, None),
            _ => match self.service.seal.for_sealing() {
                Ok(seal) => (RequestOutcome::FellBack, Some(claims.without_audience().seal(&seal)?)),
                Err(_) => (RequestOutcome::Interrupted, None),
            },
        };
        let mut write = self.store().write().await?;
        // Another replica may have recovered it meanwhile, and then its decision stands.
        anyhow::ensure!(
            request.settle(&mut write, outcome, delivery).await?,
            "the request was settled by another process"
        );
        match &token {
            Some(token) => {
                let related = request.related(&mut write).await?;
                request.withdraw_earlier(&mut write, &related)?;
                outbox::release(&mut write, &request, (outcome == RequestOutcome::FellBack).then_some(token)).await?;
            }
            None => {
                outbox::remove(&mut write, &request.id).await?;
                receipt::erase(&mut write, &request.id).await?;
            }
        }
        if let (RequestOutcome::FellBack, Some(token)) = (outcome, &token) {
            write.record(
                request
                    .entry("token-resealed")
                    .with("model", "b")
                    .with("sha256", hex::encode(sha256(token.as_bytes()))),
            )?;
        }
        write.commit().await?;
        self.count(outcome);
        Ok((outcome, token))
    }

    fn request_data(&self, order: &Order, evidence: Option<&Evidence>, now: UnixTime) -> IcRequestData {
        let mut identification = order.citizen.identification().clone();
        if let Some(evidence) = evidence {
            identification.identification_serial_code = evidence.hash.clone();
        }
        // The reference travels in the clear, so it names the operator to this office only.
        let reference = format!("op-{}", hex::encode(&operators::id_of(self.store(), &order.operator)[..6]));
        let issuer = Issuer { issuer_code: self.settings.ipa_code.clone(), issuer_internal_reference: reference };
        IcRequestData {
            info: Info { id: order.id.to_string(), issue_instant: now, issuer },
            electronic_identification: identification,
            spid_attributes: order.citizen.attributes().clone(),
        }
    }

    fn count(&self, outcome: RequestOutcome) {
        tracing::info!(outcome = outcome.name(), "request sealed");
        self.service.metrics.count("issuances", &[("outcome", outcome.name())]);
    }
}

/// Writes the request and its entry. Returns nothing if this order was issued before.
async fn record(
    write: &mut Write<'_>,
    order: &Order,
    data: IcRequestData,
    token: &str,
    usable_until: UnixTime,
) -> Result<Option<Request>> {
    let accepted: Vec<_> = order.accepted.iter().map(|warning| warning.to_json(&words(Language::Italian))).collect();
    let (channel, language) = match &order.handout {
        Handout::Caller => ("command", Language::default()),
        Handout::Counter { language, .. } => ("counter", *language),
    };
    let entry = Entry::new("token-issued")
        .about(order.citizen.fiscal_code())
        .with("request", order.id.to_string())
        .with("operator", order.operator.as_str())
        .with("via", channel)
        .with("model", if order.provider.is_some() { "a" } else { "b" })
        .with("idp", order.provider.as_ref().map(|idp| idp.entity_id.as_str()))
        .with("sha256", hex::encode(sha256(token.as_bytes())))
        .with("acceptedWarnings", accepted.clone())
        .with("data", serde_json::to_value(&data)?);
    let request = Request {
        id: order.id.to_string(),
        seq: write.record(entry)?,
        outcome: if order.provider.is_some() { RequestOutcome::Pending } else { RequestOutcome::ByMail },
        record: Record {
            operator: order.operator.clone(),
            provider: order.provider.as_ref().map(Choice::of),
            data,
            usable_until,
            accepted,
            delivery: None,
            language,
        },
    };
    let related = request.related(write).await?;
    if related.iter().any(|(id, _)| *id == request.id) {
        return Ok(None);
    }
    request.insert(write)?;
    if request.outcome.has_token() {
        request.withdraw_earlier(write, &related)?;
    }
    write.defer(Sql::new("DELETE FROM drafts WHERE id = ?").bind(&request.id));
    Ok(Some(request))
}
