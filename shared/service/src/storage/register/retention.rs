// SPDX-License-Identifier: Apache-2.0
//! Deletes the oldest register entries without breaking the hash chain.

use jiff::ToSpan;
use rao_token::{Trust, UnixTime};

use super::{Event, Recorded, StoreEvent};
use crate::basics::clock;
use crate::settings::RegisterSettings;
use crate::storage::database::Sql;
use crate::storage::store::Store;
use crate::storage::store::chain::head::Head;
use crate::storage::store::chain::reader::{ChainReader, RegisterError, last_deleted_seq};

const MAX_CHECKPOINTS_PER_RUN: usize = 40;

impl RegisterSettings {
    /// Returns the time before which records are deleted, or `None` if they are kept for ever.
    pub fn cutoff(&self) -> Option<UnixTime> {
        let months = i64::from(self.retention_months?.get());
        Some(clock::start_of(
            clock::today().saturating_sub(months.months()),
        ))
    }

    /// Returns the time before which a working retention has left no records. It allows two days
    /// for a service that was stopped.
    pub fn overdue_before(&self) -> Option<UnixTime> {
        Some(self.cutoff()? - 2 * clock::DAY)
    }
}

/// Returns whether the register has entries that were sealed before `time`. Fails on a database
/// error.
pub async fn has_entries_sealed_before(store: &Store, time: UnixTime) -> anyhow::Result<bool> {
    let query = Sql::new(
        "SELECT 1 FROM checkpoints WHERE at < ? AND seq IN
         (SELECT MIN(seq) FROM checkpoints WHERE seq >= (SELECT MIN(seq) FROM register))",
    );
    Ok(store
        .database()
        .fetch_optional(query.bind(time))
        .await?
        .is_some())
}

/// Repeats [`prune`] until it deletes nothing more.
pub(crate) async fn prune_all(
    store: &Store,
    trust: &Trust,
    cutoff: UnixTime,
) -> Result<(), RegisterError> {
    loop {
        let before = last_deleted_seq(store).await?;
        prune(store, trust, cutoff).await?;
        if last_deleted_seq(store).await? == before {
            return Ok(());
        }
    }
}

/// Deletes entries up to a checkpoint older than `cutoff`. That checkpoint stays as the new start
/// of the chain.
///
/// The deletion is recorded as an entry, which lets `verify` distinguish it from tampering. The
/// entries are verified before they are deleted, because that record would otherwise hide any
/// tampering with them.
pub(crate) async fn prune(
    store: &Store,
    trust: &Trust,
    cutoff: UnixTime,
) -> Result<(), RegisterError> {
    let start = last_deleted_seq(store).await?;
    let Some(through) = last_old_checkpoint(store, trust, start, cutoff).await? else {
        return Ok(());
    };
    check_pruned_by_retention(store, start).await?;
    let mut write = store.write().await?;
    let deleted = write
        .execute(Sql::new("DELETE FROM register WHERE seq <= ?").bind(through))
        .await?;
    // Another replica has already pruned these entries. Dropping the transaction rolls it back.
    if i64::try_from(deleted) != Ok(through - start) {
        return Ok(());
    }
    write
        .execute(Sql::new("DELETE FROM checkpoints WHERE seq < ?").bind(through))
        .await?;
    write.record(
        StoreEvent::RegisterPruned {
            through,
            entries: deleted,
            older_than: cutoff,
        }
        .entry(),
    )?;
    Ok(write.commit().await?)
}

/// Checks that the entries up to `start` were deleted by retention: the latest `register-pruned`
/// entry must name `start`.
pub(super) async fn check_pruned_by_retention(
    store: &Store,
    start: i64,
) -> Result<(), RegisterError> {
    if start == 0 {
        return Ok(());
    }
    let mut before = i64::MAX;
    loop {
        let page =
            Sql::new("SELECT seq, entry FROM register WHERE seq < ? ORDER BY seq DESC LIMIT 500")
                .bind(before);
        let rows = store.database().fetch_all(page).await?;
        let mut entries = rows
            .iter()
            .filter_map(|row| Recorded::from_row(store, row).ok());
        match (
            entries.find_map(|entry| pruned_through(&entry)),
            rows.last(),
        ) {
            (Some(through), _) if through == start => return Ok(()),
            (None, Some(last)) => before = last.get("seq")?,
            _ => return Err(unexplained_deletion_error(start)),
        }
    }
}

/// Returns the number of the last deleted entry, if `entry` records a deletion by retention.
pub(super) fn pruned_through(entry: &Recorded) -> Option<i64> {
    match entry.event() {
        Ok(StoreEvent::RegisterPruned { through, .. }) => Some(through),
        _ => None,
    }
}

pub(super) fn unexplained_deletion_error(start: i64) -> RegisterError {
    RegisterError::NotIntact(format!(
        "the entries up to {start} were removed, and not by retention"
    ))
}

/// Returns the number of the checkpoint up to which one run may delete. The checkpoint and all
/// entries before it must be older than `cutoff`. An entry that is dated in the future was made under a
/// wrong clock, so it counts as being as old as the next checkpoint.
async fn last_old_checkpoint(
    store: &Store,
    trust: &Trust,
    start: i64,
    cutoff: UnixTime,
) -> Result<Option<i64>, RegisterError> {
    let head = Head::read(store).await?;
    let mut reader = ChainReader::new(store, Some(trust), start, head.seq).await?;
    let (mut old, future) = (Vec::new(), clock::now() + clock::DAY);
    while old.len() < MAX_CHECKPOINTS_PER_RUN
        && let Some(entry) = reader.next().await?
    {
        let checkpoint = entry.sealed.map(|sealed| sealed.checkpoint);
        let time = entry.header.at.max(
            checkpoint
                .as_ref()
                .map_or(UnixTime::MIN, |checkpoint| checkpoint.iat),
        );
        if time < cutoff {
            old.extend(checkpoint.map(|checkpoint| checkpoint.seq));
        } else if time <= future {
            break;
        }
    }
    Ok(old.pop())
}
