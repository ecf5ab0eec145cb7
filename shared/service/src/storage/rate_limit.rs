// SPDX-License-Identifier: Apache-2.0
//! Implements rate limits. They are counted in the database, so that they hold across replicas.

use std::collections::BTreeMap;
use std::sync::PoisonError;

use anyhow::Result;

use crate::basics::clock;
use crate::storage::database::Sql;
use crate::storage::store::{Executor, Store, WriteTransaction};

/// A fixed-window limit of `uses` in `seconds`. The window starts with the first use and always
/// ends, so nobody is locked out permanently. A window that began under a clock that was ahead is ignored.
#[derive(Debug, Clone, Copy)]
pub struct RateLimit {
    pub name: &'static str,
    pub uses: i64,
    pub seconds: i64,
}

impl RateLimit {
    /// Counts a use by `who` and returns true, or returns false if the limit is reached. Fails on a
    /// database error.
    ///
    /// Call it before the action, so that concurrent attempts cannot exceed the limit.
    pub async fn admit(self, store: &Store, who: &str) -> Result<bool> {
        // A caller who is over the limit costs only a read, and never takes the write lock.
        if self.refuses(store, who).await? {
            return Ok(false);
        }
        let mut write = store.write().await?;
        let admitted = self.admit_in(&mut write, who).await?;
        write.commit().await?;
        Ok(admitted)
    }

    /// Does what [`Self::admit`] does, as part of the caller's transaction.
    pub async fn admit_in(self, write: &mut WriteTransaction<'_>, who: &str) -> Result<bool> {
        let id = write.store().blind_index(self.name, who);
        let now = write.now();
        write
            .execute(
                Sql::new(
                    "DELETE FROM rate_limits WHERE id = ? AND (resets_at <= ? OR resets_at > ?)",
                )
                .bind(id)
                .bind(now)
                .bind(clock::latest_end(now, self.seconds)),
            )
            .await?;
        let count = Sql::new(
            "INSERT INTO rate_limits (id, uses, resets_at) VALUES (?, 1, ?)
             ON CONFLICT (id) DO UPDATE SET uses = rate_limits.uses + 1 WHERE rate_limits.uses < ?",
        );
        let count = count.bind(id).bind(now + self.seconds).bind(self.uses);
        let is_admitted = write.execute(count).await? == 1;
        if !is_admitted {
            self.count_refusal(write.store());
        }
        Ok(is_admitted)
    }

    /// Returns true if `who` has reached the limit, and then counts a refusal in the metrics. It
    /// counts no use. Fails on a database error.
    pub async fn refuses(self, mut executor: impl Executor, who: &str) -> Result<bool> {
        let is_refused = self.is_used_up_in(&mut executor, who).await?;
        if is_refused {
            self.count_refusal(executor.store());
        }
        Ok(is_refused)
    }

    /// Returns true if `who` has reached the limit. Fails on a database error.
    pub async fn is_used_up(self, store: &Store, who: &str) -> Result<bool> {
        self.is_used_up_in(store, who).await
    }

    /// Does what [`Self::is_used_up`] does, inside or outside a transaction.
    pub async fn is_used_up_in(self, mut executor: impl Executor, who: &str) -> Result<bool> {
        let id = executor.store().blind_index(self.name, who);
        let query = Sql::new(
            "SELECT uses FROM rate_limits WHERE id = ? AND resets_at > ? AND resets_at <= ?",
        );
        let now = clock::now();
        let row = executor
            .fetch_optional(
                query
                    .bind(id)
                    .bind(now)
                    .bind(clock::latest_end(now, self.seconds)),
            )
            .await?;
        Ok(row.map_or(Ok(0), |row| row.get::<i64>("uses"))? >= self.uses)
    }

    /// Gives back one use, for a limit that counts only failures. Fails on a database error.
    pub async fn refund(self, store: &Store, who: &str) -> Result<()> {
        let mut write = store.write().await?;
        self.refund_in(&mut write, who);
        write.commit().await
    }

    /// Does what [`Self::refund`] does, as part of the caller's transaction.
    pub fn refund_in(self, write: &mut WriteTransaction<'_>, who: &str) {
        let id = write.store().blind_index(self.name, who);
        write.defer(
            Sql::new("UPDATE rate_limits SET uses = uses - 1 WHERE id = ? AND uses > 0").bind(id),
        );
    }

    fn count_refusal(self, store: &Store) {
        let refusals = store.rate_limit_refusals.lock();
        let mut refusals = refusals.unwrap_or_else(PoisonError::into_inner);
        *refusals.entry(self.name).or_default() += 1;
    }
}

/// Returns how many requests each limit has refused in this process.
pub(crate) fn refusals(store: &Store) -> BTreeMap<&'static str, u64> {
    let refusals = store.rate_limit_refusals.lock();
    refusals.unwrap_or_else(PoisonError::into_inner).clone()
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let now = write.now();
    write.defer(Sql::new("DELETE FROM rate_limits WHERE resets_at <= ?").bind(now));
}
