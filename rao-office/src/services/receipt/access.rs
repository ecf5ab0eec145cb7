// SPDX-License-Identifier: Apache-2.0
//! Controls who can print a receipt, and until when.
//!
//! Only the operator who sealed the token can print it: in the same session, or in another after
//! typing their PIN.

use anyhow::{Context, Result};
use rao_service::Secret;
use rao_service::store::{Store, WriteTransaction};

use crate::db::receipts::{self, EncryptedHalf};
use crate::db::requests;
use crate::domain::events::OfficeEvent;
use crate::domain::operator::Operator;
use crate::domain::paper_half;
use crate::domain::receipt::{ReceiptEvent, ReceiptStatus};
use crate::domain::request::Request;
use crate::services::operators::attempt_limits::CredentialError;
use crate::services::operators::credentials;

/// The two keys under which the paper half of the passphrase is stored encrypted.
pub(crate) struct ReceiptKeys {
    pub(crate) session: Secret,
    pub(crate) pin: Secret,
}

/// Whether an operator can open a receipt.
pub(crate) enum ReceiptAccess {
    /// The receipt can be printed. This holds the paper half of the passphrase.
    Open(String),
    NeedsPin,
    None,
}

pub(crate) fn store_half(
    write: &mut WriteTransaction<'_>,
    request: &str,
    keys: &ReceiptKeys,
    half: &str,
) -> Result<()> {
    let by_pin = Some(paper_half::encrypt(&keys.pin, request, half)?);
    receipts::insert(
        write,
        request,
        &EncryptedHalf {
            by_session: paper_half::encrypt(&keys.session, request, half)?,
            by_pin,
        },
    )
}

pub(crate) async fn check_access(
    store: &Store,
    me: &Operator,
    session: &Secret,
    request: &Request,
) -> Result<ReceiptAccess> {
    let is_theirs = request.is_issued_by(me) && request.outcome.has_token();
    let Some(locked) = receipts::find(store, &request.id)
        .await?
        .filter(|_| is_theirs)
    else {
        return Ok(ReceiptAccess::None);
    };
    Ok(
        match paper_half::decrypt(session, &request.id, &locked.by_session) {
            Some(half) => ReceiptAccess::Open(half),
            None if locked.by_pin.is_some() => ReceiptAccess::NeedsPin,
            None => ReceiptAccess::None,
        },
    )
}

/// Moves the receipt to this session. Returns `false` if the receipt is gone, or if the PIN is
/// correct but does not decrypt it, as happens after an account reset.
pub(crate) async fn reopen(
    store: &Store,
    me: &Operator,
    pin: &str,
    session: &Secret,
    request: &Request,
) -> Result<bool, CredentialError> {
    credentials::check_pin(store, me, pin).await?;
    let key = credentials::derive_pin_key(me, pin).await?;
    let mut write = store.write().await?;
    let by_pin = receipts::find(&mut write, &request.id)
        .await?
        .and_then(|locked| locked.by_pin);
    let Some(half) = by_pin
        .clone()
        .and_then(|locked| paper_half::decrypt(&key, &request.id, &locked))
    else {
        return Ok(false);
    };
    receipts::update(
        &mut write,
        &request.id,
        &EncryptedHalf {
            by_session: paper_half::encrypt(session, &request.id, &half)?,
            by_pin,
        },
    )?;
    write.record(request.action_entry(me, OfficeEvent::ReceiptReopened))?;
    write.commit().await?;
    Ok(true)
}

/// What a hand-over turned out to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Handover {
    Done,
    /// The request was cancelled or replaced, so the citizen must not keep the sheet.
    OfVoidRequest,
}

/// Records that the citizen has the receipt, after which it cannot be printed again. This is still
/// allowed after the hour for printing has passed, and after the request has become void.
pub(crate) async fn mark_handed_over(store: &Store, me: &Operator, id: &str) -> Result<Handover> {
    let mut write = store.write().await?;
    let request = requests::find(&mut write, id)
        .await?
        .context("the request no longer exists")?;
    let was_printable = request.mail.is_some() && request.outcome.has_token();
    if was_printable
        && request.is_issued_by(me)
        && request.receipt_status != ReceiptStatus::HandedOver
    {
        receipts::apply_event(&mut write, id, ReceiptEvent::HandedOver).await?;
        requests::set_receipt_status(&mut write, id, ReceiptStatus::HandedOver);
        write.record(request.action_entry(me, OfficeEvent::ReceiptHandedOver))?;
    }
    write.commit().await?;
    Ok(if request.is_void() {
        Handover::OfVoidRequest
    } else {
        Handover::Done
    })
}
