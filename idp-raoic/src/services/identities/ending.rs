// SPDX-License-Identifier: Apache-2.0
//! Ends an identity, and deletes its evidence when the retention period is over.

use std::time::Instant;

use anyhow::Result;
use rao_service::register::Event;
use rao_service::store::{BlindIndex, Store, WriteTransaction};
use rao_service::{ClockProblem, Service};
use rao_token::{FiscalCode, UnixTime};

use crate::db::evidence::{self, StoredEvidence};
use crate::db::identities;
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::evidence::Evidence;

/// Records that a person's identity has ended, so that a new identification can give them another.
pub(crate) async fn end(service: &Service, code: &FiscalCode, channel: &Channel) -> Result<()> {
    let store = &service.store;
    let person = store.person(code);
    let mut write = store.write().await?;
    if identities::delete(&mut write, person).await? {
        // A slow clock must not start the retention period in the past.
        let now = match service.clock_problem_by_crls() {
            Some(ClockProblem::Behind(later)) => later,
            _ => write.now(),
        };
        end_evidence(&mut write, person, now).await?;
        write.record(IdpEvent::IdentityEnded(channel.into()).about(code))?;
    }
    write.commit().await
}

/// Marks a person's evidence as ended at `time`, which starts its retention period.
pub(crate) async fn end_evidence(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
    time: UnixTime,
) -> Result<()> {
    for stored in evidence::find_by_person(&mut *write, person).await? {
        match stored.decrypt(write.store()) {
            Ok(mut kept @ Evidence { ended_at: None, .. }) => {
                kept.ended_at = Some(time.max(kept.issued_at));
                evidence::update(write, &stored.id, &kept)?;
            }
            Ok(_) => {}
            // Unreadable evidence must not prevent an identity from ending.
            Err(error) => {
                report_damage(&stored, &error);
                evidence::mark_ended(write, &stored.id, time);
            }
        }
    }
    Ok(())
}

/// Deletes the evidence of identities that ended before `cutoff`.
///
/// The end time inside the encrypted record decides. If the unencrypted column selected a row that
/// is not that old, the column was altered, and is restored. A damaged record has only the column.
pub(crate) async fn delete_old_evidence(store: &Store, cutoff: UnixTime) -> Result<()> {
    loop {
        let started = Instant::now();
        let mut write = store.write().await?;
        let batch = evidence::find_ended_before(&mut write, cutoff).await?;
        if batch.is_empty() {
            return Ok(());
        }
        let mut tokens = 0;
        for stored in batch {
            match stored
                .decrypt(store)
                .inspect_err(|error| report_damage(&stored, error))
            {
                Ok(kept) if kept.ended_at.is_none_or(|end| end >= cutoff) => {
                    tracing::error!(
                        "evidence was marked as old outside the service, so it is kept"
                    );
                    evidence::update(&mut write, &stored.id, &kept)?;
                }
                _ => {
                    evidence::delete(&mut write, &stored.id);
                    tokens += 1;
                }
            }
        }
        if tokens > 0 {
            let older_than = cutoff;
            write.record(IdpEvent::EvidenceDeleted { tokens, older_than }.entry())?;
        }
        write.commit().await?;
        store.yield_write_lock(started).await;
    }
}

/// Logs the id of a row of evidence that cannot be read. The id is random, so it is not personal.
pub(crate) fn report_damage(stored: &StoredEvidence, error: &anyhow::Error) {
    tracing::error!(row = stored.id, "a row of evidence is damaged: {error:#}");
}
