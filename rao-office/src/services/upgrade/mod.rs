// SPDX-License-Identifier: Apache-2.0
//! Backfills the data that a database from an earlier version lacks, using the stored requests and
//! the register. It is safe to interrupt.

mod mail_history;

use anyhow::Result;
use rao_service::clock::{self, DAY};
use rao_service::register::{self, Recorded};
use rao_service::store::Store;

use crate::db::{operators, requests};
use crate::domain::events::{Grant, OfficeEvent, Via};

use crate::domain::receipt::ReceiptStatus;
use crate::services::requests::history;

/// The receipt state of older requests is not backfilled: their tokens have expired, so nobody needs to act on them.
const MAX_BACKFILL_AGE_SECONDS: i64 = 30 * DAY;

pub(crate) async fn backfill(store: &Store) -> Result<()> {
    backfill_grants(store).await?;
    mail_history::backfill(store).await?;
    let mut after = Some(0);
    while let Some(seq) = after {
        after = backfill_request_batch(store, seq).await?;
    }
    backfill_indexes(store).await
}

/// Makes every request of an earlier version findable by its contacts and its document.
async fn backfill_indexes(store: &Store) -> Result<()> {
    let mut after = 0;
    while let (batch, Some(last)) = requests::list_without_document_hash(store, after).await? {
        let mut write = store.write().await?;
        for request in &batch {
            requests::update_indexes(&mut write, request);
        }
        write.commit().await?;
        after = last;
    }
    Ok(())
}

/// Finds in the register who issued each account's latest link, for accounts that lack this.
async fn backfill_grants(store: &Store) -> Result<()> {
    for account in operators::all(store)
        .await?
        .into_iter()
        .filter(|account| account.profile.grant.is_none())
    {
        let entries = register::entries_about(store, &account.profile.fiscal_code).await?;
        let issued_link = |entry: &Recorded| match OfficeEvent::of(entry) {
            OfficeEvent::OperatorInvited { actor, .. }
            | OfficeEvent::OperatorReset { actor, .. }
                if actor.account.as_deref() == Some(account.username()) =>
            {
                Some((entry.seq, actor.operator.unwrap_or_default()))
            }
            _ => None,
        };
        let Some((entry, issued_by)) = entries.iter().rev().find_map(issued_link) else {
            continue;
        };
        let grant = Grant {
            issued_by,
            entry,
            mailed_to: account.profile.email,
            was_shown: true,
        };
        let mut write = store.write().await?;
        if let Some(mut current) = operators::find(&mut write, account.id).await? {
            current.profile.grant.get_or_insert(grant);
            operators::update(&mut write, &current)?;
        }
        write.commit().await?;
    }
    Ok(())
}

/// Backfills the contact indexes and the receipt state of one batch of requests whose sequence
/// number is above `after`. Returns the last sequence number, or `None` if no requests are left.
async fn backfill_request_batch(store: &Store, after: i64) -> Result<Option<i64>> {
    let mut found = Vec::new();
    for request in
        requests::list_without_contact_hashes(store, clock::now() - MAX_BACKFILL_AGE_SECONDS, after)
            .await?
    {
        let history: Vec<_> = history(store, &request)
            .await?
            .iter()
            .map(OfficeEvent::of)
            .collect();
        let is_handover = |event: &OfficeEvent| matches!(event, OfficeEvent::ReceiptHandedOver(_));
        let is_from_counter = |event: &OfficeEvent| matches!(event, OfficeEvent::TokenIssued(issuance) if issuance.via == Via::Counter);
        let receipt_status = if history.iter().any(is_handover) {
            ReceiptStatus::HandedOver
        } else if history.iter().any(is_from_counter) && request.is_in_force() {
            ReceiptStatus::Missed
        } else {
            ReceiptStatus::None
        };
        found.push((request, receipt_status));
    }
    let mut write = store.write().await?;
    for (request, receipt_status) in &found {
        requests::update_indexes(&mut write, request);
        requests::set_receipt_status(&mut write, &request.id, *receipt_status);
    }
    write
        .commit()
        .await
        .map(|()| found.last().map(|(request, _)| request.seq))
}
