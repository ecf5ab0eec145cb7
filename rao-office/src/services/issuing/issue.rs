// SPDX-License-Identifier: Apache-2.0
//! Issues a citizen's token: seals it, records it and, in model a, delivers it to the IdP.

use std::time::Duration;

use anyhow::{Context, Result};
use rao_service::i18n::{Language, Locale};
use rao_service::register::Event;
use rao_service::store::WriteTransaction;
use rao_service::{ClockProblem, clock};
use rao_token::{Claims, IcRequestData, Info, Issuer, Passphrase, Seal, UnixTime, sha256};
use tokio::time::sleep;

use super::notices::describe_clock;
use super::order::{IssueError, IssueOrder, Issued, PassphraseHandout};
use super::{delivery, delivery_order, delivery_outcome, validation, withdrawal};
use crate::db::{drafts, operators, outbox, requests};
use crate::domain::account::AccountState;
use crate::domain::catalogue::translator;
use crate::domain::delivery::RequestOutcome;
use crate::domain::events::{Author, Grant, Issuance, OfficeEvent, Via};
use crate::domain::intake::{FormField, Problem};
use crate::domain::mail::MailState;
use crate::domain::message::{Activation, Message};

use crate::domain::receipt::ReceiptStatus;
use crate::domain::request::{ChosenIdp, Request, RequestRecord};
use crate::domain::search_key::OperatorCode;
use crate::services::evidence::Evidence;
use crate::services::office::Office;
use crate::services::receipt;

/// A token that is sealed but not stored yet.
struct SealedToken {
    passphrase: Passphrase,
    data: IcRequestData,
    claims: Claims,
    token: String,
    evidence: Option<Evidence>,
    usable_until: UnixTime,
}

/// A committed request, with the same person's earlier requests that it replaced.
struct StoredRequest {
    request: Request,
    earlier: Vec<Request>,
}

/// Seals, records and delivers a token. The request is committed before the token leaves the
/// office.
pub(crate) async fn issue(office: &Office, order: IssueOrder) -> Result<Issued, IssueError> {
    if let Some(problem @ ClockProblem::Behind(_)) = office.service.clock_problem().await {
        return Err(IssueError::Refused(describe_clock(problem)));
    }
    let usable_seal = office.service.seal.usable().map_err(unusable_seal_error)?;
    loop {
        let sealed = seal(office, &order, &usable_seal)?;
        match store_request(office, &order, &sealed).await? {
            Some(stored) => return Ok(deliver(office, &order, sealed, stored).await?),
            None => sleep(Duration::from_millis(250)).await,
        }
    }
}

fn unusable_seal_error(error: anyhow::Error) -> IssueError {
    IssueError::Refused(Problem::at(
        "seal",
        "problem.unfit_seal",
        &[&error.to_string()],
    ))
}

fn seal(office: &Office, order: &IssueOrder, seal: &Seal) -> Result<SealedToken> {
    let now = clock::now();
    let passphrase = Passphrase::generate();
    let evidence = order
        .answer
        .as_ref()
        .map(|answer| Evidence::new(office.store(), answer, now));
    let data = request_data(office, order, evidence.as_ref(), now);
    let claims = Claims::new(
        &data,
        &passphrase,
        order.provider.as_ref().map(|idp| idp.entity_id.as_str()),
    )?;
    let token = claims.seal(seal)?;
    let usable_until = claims.exp.min(seal.certificate().not_after());
    Ok(SealedToken {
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
async fn store_request(
    office: &Office,
    order: &IssueOrder,
    sealed: &SealedToken,
) -> Result<Option<StoredRequest>, IssueError> {
    let mut write = office.store().write().await?;
    let id = order.id.to_string();
    if let Some(request) = requests::find(&mut write, &id).await? {
        return Err(IssueError::AlreadyIssued(request.into()));
    }
    let earlier = requests::list_latest_by_person(&mut write, order.citizen.fiscal_code()).await?;
    if delivery_order::conflicts_with_earlier_iat(sealed.claims.iat, &earlier) {
        return Ok(None);
    }
    let (author, grant) = check_operator(&mut write, order).await?;
    let request = record_in_register(&mut write, order, sealed, &author, grant)?;
    withdrawal::withdraw_earlier(&mut write, &request, &earlier).await?;
    if let Some(mistaken) = &order.corrects {
        withdrawal::cancel_in(&mut write, mistaken, &author, Some(&id)).await?;
    }
    requests::insert(&mut write, &request)?;
    drafts::delete(&mut write, &id);
    store_evidence(&mut write, &request, sealed).await?;
    let is_repeat = order.corrects.is_some()
        || earlier
            .iter()
            .any(|old| old.may_have_given_a_code_valid_at(sealed.claims.iat));
    store_passphrase_halves(&mut write, &request, &order.handout, sealed, is_repeat)?;
    write.commit().await?;
    Ok(Some(StoredRequest { request, earlier }))
}

async fn deliver(
    office: &Office,
    order: &IssueOrder,
    sealed: SealedToken,
    stored: StoredRequest,
) -> Result<Issued> {
    let StoredRequest { request, earlier } = stored;
    let SealedToken {
        passphrase,
        claims,
        token,
        ..
    } = sealed;
    let Some(provider) = &order.provider else {
        delivery_outcome::report_outcome(office, request.outcome);
        return Ok(Issued {
            passphrase,
            outcome: request.outcome,
            token: Some(token),
            delivery: None,
            request,
        });
    };
    let delivery =
        delivery::deliver(office, provider, &request.id, &claims, &token, &earlier).await;
    let finished =
        delivery_outcome::finish_delivery(office, &request.id, &claims, token, &delivery).await
        .with_context(|| format!("request {} was sealed and the IdP may hold its token, but the result of the delivery was not saved. Fix the cause, and issue again: the new token replaces it", request.id))?;
    Ok(Issued {
        passphrase,
        outcome: finished.outcome,
        token: finished.token,
        delivery: Some(delivery),
        request,
    })
}

fn request_data(
    office: &Office,
    order: &IssueOrder,
    evidence: Option<&Evidence>,
    now: UnixTime,
) -> IcRequestData {
    let mut identification = order.citizen.identification().clone();
    if let Some(evidence) = evidence {
        identification.identification_serial_code = evidence.hash.clone();
    }
    // The reference is not encrypted in the token, so it is a pseudonym that only this office can
    // link to the operator.
    let reference = OperatorCode::of(operators::id_of(office.store(), &order.operator)).to_string();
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

/// Checks the operator's account again, inside the write transaction. Returns who they are and, for
/// a request at the counter, who issued their credentials.
async fn check_operator(
    write: &mut WriteTransaction<'_>,
    order: &IssueOrder,
) -> Result<(Author, Option<Grant>), IssueError> {
    let account = operators::find_by_username(&mut *write, &order.operator).await?;
    let author = validation::author_if_allowed(&order.operator, account.as_ref())
        .map_err(IssueError::Refused)?;
    match (account, &order.handout) {
        (Some(account), PassphraseHandout::Counter { .. })
            if account.state == AccountState::Active =>
        {
            Ok((author, account.profile.grant))
        }
        (Some(_), PassphraseHandout::Counter { .. }) => {
            Err(IssueError::Refused(validation::suspended_operator_problem()))
        }
        _ => Ok((author, None)),
    }
}

/// Writes the register entry and builds the request. The entry's sequence number becomes the
/// request's `seq`.
fn record_in_register(
    write: &mut WriteTransaction<'_>,
    order: &IssueOrder,
    sealed: &SealedToken,
    author: &Author,
    grant: Option<Grant>,
) -> Result<Request> {
    let record = RequestRecord {
        operator: order.operator.clone(),
        provider: order.provider.as_ref().map(ChosenIdp::from),
        data: sealed.data.clone(),
        usable_until: sealed.usable_until,
        accepted: order
            .accepted
            .iter()
            .map(|warning| warning.to_json(&translator(Language::Italian)))
            .collect(),
        delivery: None,
        delivery_state: None,
        corrects: order.corrects.clone(),
        language: match order.handout {
            PassphraseHandout::Caller => Locale::default(),
            PassphraseHandout::Counter { language, .. } => language,
        },
    };
    let (via, logged_in_by) = match order.handout {
        PassphraseHandout::Caller => (Via::Command, None),
        PassphraseHandout::Counter { logged_in_by, .. } => (Via::Counter, logged_in_by),
    };
    let issuance = Issuance {
        request: order.id.to_string(),
        by: author.clone(),
        credentials: grant,
        via,
        logged_in_by: logged_in_by.map(|method| method.name().to_owned()),
        model: if order.provider.is_some() { "a" } else { "b" }.to_owned(),
        idp: order.provider.as_ref().map(|idp| idp.entity_id.clone()),
        sha256: hex::encode(sha256(sealed.token.as_bytes())),
        accepted_warnings: record.accepted.clone(),
        corrects: order.corrects.clone(),
        data: serde_json::to_value(&record.data)?,
    };
    let entry = OfficeEvent::TokenIssued(issuance.into()).about(order.citizen.fiscal_code());
    let outcome = RequestOutcome::initial(order.provider.is_some());
    let receipt_status = if matches!(order.handout, PassphraseHandout::Caller) {
        ReceiptStatus::None
    } else {
        ReceiptStatus::Printable
    };
    let seq = write.record(entry)?;
    Ok(Request {
        id: order.id.to_string(),
        seq,
        outcome,
        record,
        receipt_status,
        is_cancelled: false,
        replaced_by: None,
        mail: None,
    })
}

async fn store_evidence(
    write: &mut WriteTransaction<'_>,
    request: &Request,
    sealed: &SealedToken,
) -> Result<(), IssueError> {
    match &sealed.evidence {
        Some(evidence) if !evidence.insert(write, &request.id).await? => Err(IssueError::Refused(
            Problem::new(FormField::IdentificationType, "problem.answer_reused", &[]),
        )),
        _ => Ok(()),
    }
}

/// Stores the paper half for the receipt and puts the email half in the outbox. Does nothing for
/// the `issue` command.
fn store_passphrase_halves(
    write: &mut WriteTransaction<'_>,
    request: &Request,
    handout: &PassphraseHandout,
    sealed: &SealedToken,
    is_repeat: bool,
) -> Result<()> {
    let PassphraseHandout::Counter { keys, .. } = handout else {
        return Ok(());
    };
    let (paper, email) = sealed.passphrase.halves();
    receipt::store_half(write, &request.id, keys, paper)?;
    let activation = Activation::new(request, email, Some(sealed.token.clone()), is_repeat);
    let message = Message::Activation(activation.into());
    outbox::insert(
        write,
        &request.id,
        MailState::initial(request.outcome),
        &message,
        sealed.usable_until,
    )
}
