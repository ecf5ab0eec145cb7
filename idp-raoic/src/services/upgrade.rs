// SPDX-License-Identifier: Apache-2.0
//! Migrates the evidence that earlier releases stored. This runs before anything else that touches
//! identities, including retention.

use std::time::Instant;

use anyhow::Result;
use rao_service::register::{self, Recorded};
use rao_service::store::{BlindIndex, Store, WriteTransaction};

use crate::db::tokens::{self, StoredToken};
use crate::db::upgrade::{self, UpgradeProgress};
use crate::db::{evidence, redemptions};
use crate::domain::events::IdpEvent;
use crate::domain::evidence::{Evidence, Redemption};
use crate::services::identities::{end_evidence, report_damage};

const ENTRY_BATCH_SIZE: i64 = 2000;

/// Completes the upgrade, or does nothing if it is already done. It is safe to interrupt, and
/// several processes may run it at once.
pub(crate) async fn finish(store: &Store) -> Result<()> {
    convert_v0_1_0(store).await?;
    index_contacts(store).await
}

/// Fills in the contact hashes of the evidence that release 0.2.0 stored.
async fn index_contacts(store: &Store) -> Result<()> {
    if evidence::find_without_contacts(store).await?.is_empty() {
        return Ok(());
    }
    tracing::info!("indexing the contacts in the evidence of an earlier version");
    loop {
        let started = Instant::now();
        let mut write = store.write().await?;
        let batch = evidence::find_without_contacts(&mut write).await?;
        if batch.is_empty() {
            return Ok(());
        }
        for stored in batch {
            match stored.decrypt(store) {
                Ok(kept) => evidence::update(&mut write, &stored.id, &kept)?,
                Err(error) => {
                    report_damage(&stored, &error);
                    evidence::mark_contacts_unknown(&mut write, &stored.id);
                }
            }
        }
        write.commit().await?;
        store.yield_write_lock(started).await;
    }
}

/// Creates the redemptions and the evidence that release 0.1.0 kept only as marks and entries.
async fn convert_v0_1_0(store: &Store) -> Result<()> {
    let Some(UpgradeProgress { last_entry, .. }) = upgrade::find_progress(store).await? else {
        return Ok(());
    };
    tracing::info!(
        entries = last_entry,
        "converting the evidence of an earlier version"
    );
    let mut after = Some(BlindIndex::default());
    while let Some(id) = after {
        after = copy_opened_tokens(store, id).await?;
    }
    while let Some(progress) = upgrade::find_progress(store).await? {
        replay_entries(store, progress).await?;
    }
    Ok(())
}

/// Creates a redemption for each of the next batch of opened tokens. Returns the last token's id,
/// or `None` if there were no more.
async fn copy_opened_tokens(store: &Store, after: BlindIndex) -> Result<Option<BlindIndex>> {
    let mut write = store.write().await?;
    let opened = tokens::find_opened_by_v0_1_0(&mut write, after).await?;
    let last = opened.last().map(|token| token.id);
    for token in opened {
        copy_to_redemption(&mut write, token)?;
    }
    write.commit().await.map(|()| last)
}

fn copy_to_redemption(write: &mut WriteTransaction<'_>, mut token: StoredToken) -> Result<()> {
    let opened_at = token.opened_by_v0_1_0_at.take();
    if let (Ok(text), Some(content)) =
        (token.text(write.store()), token.content_hash(write.store()))
    {
        redemptions::insert(
            write,
            &token,
            content,
            &Redemption::from_v0_1_0(text, opened_at),
        )?;
    }
    tokens::update(write, token)
}

async fn replay_entries(store: &Store, progress: UpgradeProgress) -> Result<()> {
    let through = progress
        .last_entry
        .min(progress.read_through + ENTRY_BATCH_SIZE);
    let entries = register::readable_entries(store, progress.read_through + 1..=through).await?;
    let mut write = store.write().await?;
    if upgrade::advance(&mut write, progress, through).await? {
        for entry in entries {
            replay(&mut write, entry).await?;
        }
    }
    write.commit().await
}

async fn replay(write: &mut WriteTransaction<'_>, entry: Recorded) -> Result<()> {
    let Some(person) = entry
        .fiscal_number
        .as_ref()
        .map(|code| write.store().person(code))
    else {
        return Ok(());
    };
    match entry.event()? {
        IdpEvent::IdentityEnded(_) => end_evidence(write, person, entry.at).await,
        IdpEvent::IdentityIssued { tokens, .. } => {
            tokens.into_iter().enumerate().try_for_each(|(rank, text)| {
                let redemption = Redemption::from_v0_1_0(text, None);
                let kept = Evidence {
                    redemption,
                    issued_in: entry.seq,
                    issued_at: entry.at,
                    rank,
                    ended_at: None,
                    is_inferred: true,
                };
                evidence::insert(write, person, &kept)
            })
        }
        _ => Ok(()),
    }
}
