//! Verifies the whole register.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use rao_token::Trust;
use serde::Serialize;

use super::retention::{not_by_retention, pruned_through};
use super::{Recorded, StoreEvent};
use crate::storage::database::Sql;
use crate::storage::store::Store;
use crate::storage::store::chain::checkpoint::{Checkpoint, Sealed};
use crate::storage::store::chain::head::{ALTERED, Head};
use crate::storage::store::chain::walk::{RegisterError, Walk, beginning};

/// The result of verifying the register or an export.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Verdict {
    pub(crate) entries: i64,
    /// The number of the last entry that a checkpoint covers.
    pub(crate) sealed_through: i64,
    pub(crate) sealed_by: BTreeSet<String>,
    /// The first problem found, or `None` if everything is intact.
    pub(crate) problem: Option<String>,
    /// What could not be verified.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) warnings: Vec<String>,
}

impl Verdict {
    pub(super) fn note(&mut self, sealed: &Sealed) {
        self.sealed_through = sealed.checkpoint.seq;
        self.sealed_by.insert(sealed.sealed_by());
    }
}

/// Verifies the register. `kept` is a checkpoint that was saved elsewhere. It detects a rollback of
/// the register to an earlier state.
pub(crate) async fn verify(store: &Store, trust: &Trust, kept: Option<&str>) -> Result<Verdict> {
    let first = async || {
        store
            .database()
            .number(Sql::new("SELECT MIN(seq) FROM register"))
            .await
    };
    loop {
        let first_before = first().await?;
        let mut verdict = Verdict::default();
        match examine(store, trust, kept, &mut verdict).await {
            Ok(()) => return Ok(verdict),
            // Retention deleted entries during the verification, so start again.
            Err(RegisterError::Finding(_)) if first().await? != first_before => {}
            Err(RegisterError::Finding(problem)) => {
                return Ok(Verdict {
                    problem: Some(problem),
                    ..verdict
                });
            }
            Err(RegisterError::Failed(error)) => return Err(error),
        }
    }
}

async fn examine(
    store: &Store,
    trust: &Trust,
    kept: Option<&str>,
    verdict: &mut Verdict,
) -> Result<(), RegisterError> {
    let kept = kept.map(|text| Sealed::open(text, Some(trust)).context("the given checkpoint"));
    let kept = kept
        .transpose()
        .map_err(RegisterError::finding)?
        .map(|sealed| sealed.checkpoint);
    let head = Head::read(&store.database().fetch_all(Head::select()).await?)
        .map_err(RegisterError::finding)?;
    let start = beginning(store).await?;
    let mut walk = Walk::new(store, Some(trust), start, head.seq).await?;
    walk.last_sealed
        .iter()
        .for_each(|anchor| verdict.note(anchor));
    let mut last_pruned = 0;
    loop {
        // The saved checkpoint must match the chain. It does not replace a checkpoint that is
        // missing from the database.
        if let Some(kept) = kept.as_ref().filter(|kept| kept.seq == walk.seq) {
            kept.confirm(walk.seq, walk.hash)
                .map_err(RegisterError::finding)?;
        }
        let Some(step) = walk.next().await? else {
            break;
        };
        verdict.entries += 1;
        step.sealed.iter().for_each(|sealed| verdict.note(sealed));
        if step.heading.kind == StoreEvent::PRUNED_KIND {
            let entry: Recorded =
                serde_json::from_slice(&step.text).map_err(anyhow::Error::from)?;
            last_pruned = pruned_through(&entry).unwrap_or(0);
        }
    }
    if start != last_pruned {
        return Err(not_by_retention(start));
    }
    check_end(store, &head, &walk).await?;
    kept.map_or(Ok(()), |kept| check_reach(&kept, start, walk.seq))?;
    demand(head.is_authentic(store).await?, ALTERED)
}

async fn check_end(
    store: &Store,
    head: &Head,
    walk: &Walk<'_, &Store>,
) -> Result<(), RegisterError> {
    // Use one statement, so that entries added meanwhile by a running service are not counted as
    // being after the head.
    let strays = Sql::new(
        "SELECT (SELECT COUNT(*) FROM register WHERE seq > head.seq OR seq < 1)
              + (SELECT COUNT(*) FROM checkpoints WHERE seq > head.seq OR seq < (SELECT MIN(seq) - 1 FROM register) OR seq < 1)
         FROM store_head head",
    );
    let ends_there = store.database().number(strays).await? == 0
        && (walk.seq, walk.hash) == (head.seq, head.hash);
    demand(ends_there, "the register does not end where its head says")?;
    demand(
        walk.sealed_through() >= head.checkpoint_seq,
        "the last checkpoint was removed",
    )
}

fn check_reach(kept: &Checkpoint, start: i64, end: i64) -> Result<(), RegisterError> {
    demand(
        kept.seq <= end,
        &format!(
            "the register ends at entry {end}, but had reached {}",
            kept.seq
        ),
    )?;
    demand(
        kept.seq >= start,
        "the given checkpoint is older than the retention period: use a later one",
    )
}

fn demand(is_so: bool, finding: &str) -> Result<(), RegisterError> {
    if is_so {
        Ok(())
    } else {
        Err(RegisterError::Finding(finding.to_owned()))
    }
}
