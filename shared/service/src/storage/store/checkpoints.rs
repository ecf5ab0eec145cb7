// SPDX-License-Identifier: Apache-2.0
//! Makes the register's checkpoints.
//!
//! A checkpoint is verified and signed outside the write lock, because the seal may be in an HSM
//! that answers slowly or not at all. The lock is taken only to store the result.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use rao_token::UnixTime;
use tokio::sync::Notify;

use super::Store;
use super::chain::checkpoint::Checkpoint;
use super::chain::head::Head;
use super::chain::sealing::{self, CheckpointFailure};
use super::chain::{CHECKPOINT_INTERVAL_ENTRIES, CHECKPOINT_INTERVAL_SECONDS};
use crate::basics::clock;
use crate::seals::seal::SealKeeper;

const SIGNING_TIMEOUT: Duration = Duration::from_secs(10);

/// What one process knows about its own attempts to make checkpoints.
#[derive(Default)]
pub(super) struct CheckpointState {
    failure: Mutex<Option<CheckpointFailure>>,
    /// Whether [`Store::make_checkpoints_forever`] is running.
    has_worker: AtomicBool,
    due: Notify,
    /// Held while the key signs, so that a key that never answers blocks only one thread.
    signing: Arc<tokio::sync::Mutex<()>>,
}

impl Store {
    /// Makes each checkpoint when it is due. While this runs, no commit waits for a signature.
    pub(crate) async fn make_checkpoints_forever(&self) {
        self.checkpoints.has_worker.store(true, Ordering::Relaxed);
        loop {
            match Head::read(self).await {
                Ok(head) if self.is_checkpoint_due(&head, clock::now()) => {
                    self.make_checkpoint(head).await;
                }
                Ok(_) => {}
                Err(error) => tracing::error!("no checkpoint was made: {error:#}"),
            }
            self.checkpoints.due.notified().await;
        }
    }

    /// Makes a checkpoint over `head`, which was just committed, if one is due. A service leaves
    /// that to its worker.
    pub(super) async fn checkpoint_after_commit(&self, head: Head, now: UnixTime) {
        if !self.is_checkpoint_due(&head, now) {
            return;
        }
        if self.checkpoints.has_worker.load(Ordering::Relaxed) {
            self.checkpoints.due.notify_one();
        } else {
            // The future is boxed because it is large and rarely needed.
            Box::pin(self.make_checkpoint(head)).await;
        }
    }

    /// Makes a checkpoint that covers a committed `head`, if the program has loaded a seal.
    ///
    /// A failure is not an error, because a later checkpoint will cover these entries. It is logged,
    /// and [`Self::checkpoint_failure`] gives the reason.
    pub(super) async fn make_checkpoint(&self, head: Head) {
        let Some(keeper) = self.seal.get() else {
            return;
        };
        let failure = self.seal_through(keeper, head).await.err().map(|error| {
            tracing::error!("no checkpoint was made: {error:#}");
            CheckpointFailure {
                at: clock::now(),
                reason: format!("{error:#}"),
            }
        });
        let last_failure = self.checkpoints.failure.lock();
        *last_failure.unwrap_or_else(PoisonError::into_inner) = failure;
    }

    /// Returns why this process's last attempt to make a checkpoint failed, if it did.
    pub(crate) fn checkpoint_failure(&self) -> Option<CheckpointFailure> {
        let last_failure = self.checkpoints.failure.lock();
        last_failure.unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Makes every checkpoint wait for its signature, until the result is dropped.
    #[cfg(test)]
    pub(crate) async fn hold_signing(&self) -> impl Drop {
        self.checkpoints.signing.clone().lock_owned().await
    }

    fn is_checkpoint_due(&self, head: &Head, now: UnixTime) -> bool {
        let is_recent = |time: UnixTime| now.abs_diff(time) < CHECKPOINT_INTERVAL_SECONDS;
        let is_long = head.seq.saturating_sub(head.checkpoint_seq) >= CHECKPOINT_INTERVAL_ENTRIES;
        head.has_unsealed_entries()
            && (is_long || !is_recent(head.checkpoint_at))
            && !self
                .checkpoint_failure()
                .is_some_and(|last| is_recent(last.at))
    }

    /// Signs and stores a checkpoint. If another process stores an earlier one meanwhile, this
    /// starts again from there.
    async fn seal_through(&self, keeper: &SealKeeper, mut head: Head) -> Result<()> {
        let last_entry = head.seq;
        // A head whose checkpoint lies beyond its end was altered. Signing reports that.
        while head.checkpoint_seq < last_entry || head.checkpoint_seq > head.seq {
            let (checkpoint, text) = self.sign_checkpoint(keeper, &head).await?;
            let write = self.write().await?;
            if write.commit_checkpoint(&checkpoint, text).await? {
                break;
            }
            head = Head::read(self).await?;
        }
        Ok(())
    }

    /// Verifies the entries since the last checkpoint, and signs a new one. Returns it with its JWT.
    async fn sign_checkpoint(
        &self,
        keeper: &SealKeeper,
        head: &Head,
    ) -> Result<(Checkpoint, String)> {
        const UNUSABLE: &str = "the seal cannot make a checkpoint";
        let seal = keeper.require_loaded().context(UNUSABLE)?;
        let mut checkpoint = Checkpoint::new(self.program.name, head.seq, &head.hash, clock::now());
        checkpoint.previous = Some(head.checkpoint_seq);
        checkpoint
            .check_sealer(seal.chain(), keeper.trust())
            .context(UNUSABLE)?;
        sealing::check_head(self, head).await?;
        let signing = async {
            let turn = self.checkpoints.signing.clone().lock_owned().await;
            tokio::task::spawn_blocking(move || {
                let _turn = turn;
                checkpoint.seal(&seal).map(|text| (checkpoint, text))
            })
            .await?
        };
        tokio::time::timeout(SIGNING_TIMEOUT, signing)
            .await
            .context("its key does not answer")
            .flatten()
            .context(UNUSABLE)
    }
}
