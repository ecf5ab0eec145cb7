//! Deleting the oldest entries without breaking the chain.

use anyhow::Result;
use jiff::ToSpan;
use rao_token::UnixTime;

use super::Entry;
use crate::clock;
use crate::database::Sql;
use crate::settings::RegisterSettings;
use crate::store::Store;

pub(crate) const PRUNED: &str = "register-pruned";

impl RegisterSettings {
    /// The time before which records are deleted, if any are.
    pub fn cutoff(&self) -> Option<UnixTime> {
        let months = i64::from(self.retention_months?.get());
        Some(clock::start_of(clock::today().saturating_sub(months.months())))
    }
}

/// Deletes entries up to a checkpoint older than `cutoff`, which stays as the chain's new start.
///
/// The deletion is itself an entry: that is how `verify` tells it from a stolen beginning.
pub(crate) async fn prune(store: &Store, cutoff: UnixTime) -> Result<()> {
    let mut write = store.write().await?;
    let oldest =
        Sql::new("SELECT seq, at FROM checkpoints WHERE seq >= (SELECT MIN(seq) FROM register) ORDER BY seq LIMIT 40");
    let mut through = None;
    for row in write.rows(oldest).await? {
        if row.get::<i64>(1)? >= cutoff {
            break;
        }
        through = Some(row.get::<i64>(0)?);
    }
    let Some(through) = through else { return Ok(()) };
    let deleted = write.execute(Sql::new("DELETE FROM register WHERE seq <= ?").bind(through)).await?;
    write.execute(Sql::new("DELETE FROM checkpoints WHERE seq < ?").bind(through)).await?;
    write.record(Entry::new(PRUNED).with("through", through).with("entries", deleted).with("olderThan", cutoff))?;
    write.commit().await
}
