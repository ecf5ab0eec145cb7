//! Checks that the head follows from the last checkpoint, before a new checkpoint is made.

use rao_token::UnixTime;

use super::head::{HEAD_ALTERED_MESSAGE, Head};
use super::reader::{ChainReader, RegisterError};
use crate::storage::store::Executor;

/// The time and reason of the last failure to make a checkpoint that was due.
#[derive(Debug, Clone)]
pub(crate) struct CheckpointFailure {
    pub(crate) at: UnixTime,
    pub(crate) reason: String,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SealingError {
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Failed(anyhow::Error),
}

impl From<RegisterError> for SealingError {
    fn from(error: RegisterError) -> Self {
        match error {
            RegisterError::Failed(error) => Self::Failed(error),
            finding => Self::Refused(finding.to_string()),
        }
    }
}

/// Checks that the entries after the last checkpoint form an unbroken chain from it to `head`.
pub(crate) async fn check_chain_to_head(
    executor: impl Executor,
    head: &Head,
) -> Result<(), RegisterError> {
    // The last checkpoint's certificate chain is not verified. Its CA may have been removed from
    // the settings, and that must not prevent new checkpoints.
    let mut reader = ChainReader::new(executor, None, head.checkpoint_seq, head.seq).await?;
    while reader.next().await?.is_some() {}
    let follows = (reader.seq, reader.hash, reader.sealed_through())
        == (head.seq, head.hash, head.checkpoint_seq);
    if follows {
        Ok(())
    } else {
        Err(RegisterError::NotIntact(HEAD_ALTERED_MESSAGE.to_owned()))
    }
}
