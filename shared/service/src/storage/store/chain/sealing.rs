// SPDX-License-Identifier: Apache-2.0
//! Checks that the head follows from the last checkpoint, before a new checkpoint is made.

use rao_token::UnixTime;

use super::head::{HEAD_ALTERED_MESSAGE, Head};
use super::reader::{ChainReader, RegisterError};
use crate::storage::store::Store;

/// The time and reason of the last failure to make a checkpoint that was due.
#[derive(Debug, Clone)]
pub(crate) struct CheckpointFailure {
    pub(crate) at: UnixTime,
    pub(crate) reason: String,
}

/// Checks that `head` is authentic, and that the entries after its last checkpoint form an unbroken
/// chain to it.
pub(crate) async fn check_head(store: &Store, head: &Head) -> Result<(), RegisterError> {
    // The last checkpoint's certificate chain is not verified. Its CA may have been removed from
    // the settings, and that must not prevent new checkpoints.
    let mut reader = ChainReader::new(store, None, head.checkpoint_seq, head.seq).await?;
    while reader.next().await?.is_some() {}
    if (reader.seq, reader.hash) == (head.seq, head.hash) && head.is_authentic(store).await? {
        Ok(())
    } else {
        Err(RegisterError::NotIntact(HEAD_ALTERED_MESSAGE.to_owned()))
    }
}
