//! Issues a citizen's token: seals it, records it and, in model a, delivers it to the IdP.

use std::time::Duration;

use anyhow::Result;
use rao_service::clock;
use rao_service::register::Entry;
use rao_service::store::Write;
use rao_token::{Claims, IcRequestData, Info, Issuer, Passphrase, Seal, UnixTime, sha256};
use rao_web::{Language, Locale};
use tokio::time::sleep;

use super::order::{Handout, IssueError, Issued, Order};
use super::{delivery, precedence, settling, vetting, withdrawing};
use crate::evidence::Evidence;
use crate::intake::{Item, Problem};
use crate::life::account::AccountState;
use crate::life::delivery::{Delivery, RequestOutcome};
use crate::life::mail::MailState;
use crate::life::message::{Activation, Message};
use crate::life::operator::Grant;
use crate::life::receipt::Sheet;
use crate::life::request::{Choice, Record, Request};
use crate::office::Office;
use crate::receipt;
use crate::records::{drafts, operators, outbox, requests};
use crate::words::words;

/// A token that is sealed but not stored yet.
struct Sealed {
    passphrase: Passphrase,
    data: IcRequestData,
    claims: Claims,
    token: String,
    evidence: Option<Evidence>,
    usable_until: UnixTime,
}

/// A committed request, with the same person's earlier requests that it replaced.
struct Recorded {
    request: Request,
    earlier: Vec<Request>,
}

/// Seals, records and delivers a token. The request is committed before the token leaves the
/// office.
pub(crate) async fn issue(office: &Office, order: Order) -> Result<Issued, IssueError> {
    let fit_seal = office.service.seal.for_sealing().map_err(unfit)?;
    loop {
        let sealed = seal(office, &order, &fit_seal)?;
        match record(office, &order, &sealed).await? {
            Some(recorded) => return Ok(deliver(office, &order, sealed, recorded).await?),
            None => sleep(Duration::from_millis(250)).await,
        }
    }
}

fn unfit(error: impl ToString) -> IssueError {
    IssueError::Refused(Problem::at(
        "seal",
        "problem.unfit_seal",
        &[&error.to_string()],
    ))
}

fn seal(office: &Office, order: &Order, seal: &Seal) -> Result<Sealed> {
    let now = clock::now();
    let passphrase = Passphrase::generate();
    let evidence = order
        .answer
        .as_ref()
        .map(|answer| Evidence::of(office.store(), answer, now));
    let data = request_data(office, order, evidence.as_ref(), now);
    let claims = Claims::new(
        &data,
        &passphrase,
        order.provider.as_ref().map(|idp| idp.entity_id.as_str()),
    )?;
    let token = claims.seal(seal)?;
    let usable_until = claims.exp.min(seal.certificate().not_after());
    Ok(Sealed {
        passphrase,
        data,
        claims,
        token,
        evidence,
        usable_until,
    })
}

/// Stores the request, its register entry, its evidence and the passphrase halves in one
/// transaction.
///
/// Returns `None` if an earlier token of this person went to an IdP with an `iat` equal to this one
/// or one second later. The caller waits and seals again.
async fn record(
    office: &Office,
    order: &Order,
    sealed: &Sealed,
) -> Result<Option<Recorded>, IssueError> {
    let mut write = office.store().write().await?;
    let id = order.id.to_string();
    if requests::find(&mut write, &id).await?.is_some() {
        return Err(IssueError::AlreadyIssued);
    }
    let earlier = requests::latest_of(&mut write, order.citizen.fiscal_code()).await?;
    if precedence::is_too_soon(sealed.claims.iat, &earlier) {
        return Ok(None);
    }
    let grant = check_operator(&mut write, order).await?;
    let request = enter_in_register(&mut write, order, sealed, grant)?;
    withdrawing::withdraw_earlier(&mut write, &request, &earlier).await?;
    requests::insert(&mut write, &request)?;
    drafts::delete(&mut write, &id);
    keep_evidence(&mut write, &request, sealed).await?;
    keep_halves(&mut write, &request, &order.handout, sealed)?;
    write.commit().await?;
    Ok(Some(Recorded { request, earlier }))
}

async fn deliver(
    office: &Office,
    order: &Order,
    sealed: Sealed,
    recorded: Recorded,
) -> Result<Issued> {
    let Recorded { request, earlier } = recorded;
    let Sealed {
        passphrase,
        claims,
        token,
        ..
    } = sealed;
    let Some(provider) = &order.provider else {
        settling::count(office, request.outcome);
        return Ok(Issued {
            passphrase,
            outcome: request.outcome,
            token: Some(token),
            delivery: None,
        });
    };
    let in_turn = async {
        precedence::take_turn(office.store(), &earlier).await;
        delivery::deliver(office, provider, &claims, &token).await
    };
    let delivery = tokio::select! {
        delivery = in_turn => delivery,
        () = precedence::until_void(office.store(), &request.id) => {
            Delivery::Error("the request was replaced or cancelled meanwhile".to_owned())
        }
    };
    let settled = settling::settle(office, &request.id, &claims, token, &delivery).await?;
    Ok(Issued {
        passphrase,
        outcome: settled.outcome,
        token: settled.token,
        delivery: Some(delivery),
    })
}

fn request_data(
    office: &Office,
    order: &Order,
    evidence: Option<&Evidence>,
    now: UnixTime,
) -> IcRequestData {
    let mut identification = order.citizen.identification().clone();
    if let Some(evidence) = evidence {
        identification.identification_serial_code = evidence.hash.clone();
    }
    // The reference is not encrypted in the token, so it is a pseudonym that only this office can
    // link to the operator.
    let reference = format!(
        "op-{}",
        hex::encode(&operators::id_of(office.store(), &order.operator)[..6])
    );
    let issuer = Issuer {
        issuer_code: office.settings.ipa_code.clone(),
        issuer_internal_reference: reference,
    };
    IcRequestData {
        info: Info {
            id: order.id.to_string(),
            issue_instant: now,
            issuer,
        },
        electronic_identification: identification,
        spid_attributes: order.citizen.attributes().clone(),
    }
}

/// Checks the operator's account again, inside the write transaction. For a request at the counter,
/// returns who issued the operator's credentials.
async fn check_operator(write: &mut Write<'_>, order: &Order) -> Result<Option<Grant>, IssueError> {
    let id = operators::id_of(write.store(), &order.operator);
    match (operators::find(write, id).await?, &order.handout) {
        (Some(account), Handout::Counter { .. }) if account.state == AccountState::Active => {
            Ok(account.profile.grant)
        }
        (Some(account), Handout::Caller) if !account.state.is_barred() => Ok(None),
        (Some(_), _) => Err(IssueError::Refused(vetting::barred())),
        (None, _) => Ok(None),
    }
}

/// Writes the register entry and builds the request. The entry's sequence number becomes the
/// request's `seq`.
fn enter_in_register(
    write: &mut Write<'_>,
    order: &Order,
    sealed: &Sealed,
    grant: Option<Grant>,
) -> Result<Request> {
    let record = Record {
        operator: order.operator.clone(),
        provider: order.provider.as_ref().map(Choice::of),
        data: sealed.data.clone(),
        usable_until: sealed.usable_until,
        accepted: order
            .accepted
            .iter()
            .map(|warning| warning.to_json(&words(Language::Italian)))
            .collect(),
        delivery: None,
        language: match order.handout {
            Handout::Caller => Locale::default(),
            Handout::Counter { language, .. } => language,
        },
    };
    let entry = Entry::new("token-issued")
        .about(order.citizen.fiscal_code())
        .with("request", order.id.to_string())
        .with("operator", order.operator.as_str())
        .with("credentials", serde_json::to_value(grant)?)
        .with(
            "via",
            if matches!(order.handout, Handout::Caller) {
                "command"
            } else {
                "counter"
            },
        )
        .with(
            "loggedInBy",
            if let Handout::Counter {
                logged_in_by: Some(method),
                ..
            } = order.handout
            {
                Some(method.name())
            } else {
                None
            },
        )
        .with("model", if order.provider.is_some() { "a" } else { "b" })
        .with(
            "idp",
            order.provider.as_ref().map(|idp| idp.entity_id.as_str()),
        )
        .with("sha256", hex::encode(sha256(sealed.token.as_bytes())))
        .with("acceptedWarnings", record.accepted.clone())
        .with("data", serde_json::to_value(&record.data)?);
    let outcome = RequestOutcome::at_sealing(order.provider.is_some());
    let sheet = if matches!(order.handout, Handout::Caller) {
        Sheet::None
    } else {
        Sheet::Printable
    };
    let seq = write.record(entry)?;
    Ok(Request {
        id: order.id.to_string(),
        seq,
        outcome,
        record,
        sheet,
        is_cancelled: false,
        replaced_by: None,
    })
}

async fn keep_evidence(
    write: &mut Write<'_>,
    request: &Request,
    sealed: &Sealed,
) -> Result<(), IssueError> {
    match &sealed.evidence {
        Some(evidence) if !evidence.keep(write, &request.id).await? => Err(IssueError::Refused(
            Problem::new(Item::IdentificationType, "problem.answer_reused", &[]),
        )),
        _ => Ok(()),
    }
}

/// Stores the paper half for the receipt and puts the email half in the outbox. Does nothing for
/// the `issue` command.
fn keep_halves(
    write: &mut Write<'_>,
    request: &Request,
    handout: &Handout,
    sealed: &Sealed,
) -> Result<()> {
    let Handout::Counter { keys, .. } = handout else {
        return Ok(());
    };
    let (paper, email) = sealed.passphrase.halves();
    receipt::keep(write, &request.id, keys, paper)?;
    let message =
        Message::Activation(Activation::new(request, email, Some(sealed.token.clone())).into());
    outbox::insert(
        write,
        &request.id,
        MailState::at_sealing(request.outcome),
        &message,
        sealed.claims.exp,
    )
}
