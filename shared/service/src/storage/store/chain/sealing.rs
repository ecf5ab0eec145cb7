//! Checks that the head follows from the last checkpoint, before a new checkpoint is made.

use rao_token::UnixTime;

use super::head::{ALTERED, Head};
use super::walk::{RegisterError, Walk};
use crate::storage::store::Executor;

/// Why the last checkpoint that was due was not made.
#[derive(Debug, Clone)]
pub(crate) struct Unsealed {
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
    fn from(fault: RegisterError) -> Self {
        match fault {
            RegisterError::Failed(error) => Self::Failed(error),
            finding => Self::Refused(finding.to_string()),
        }
    }
}

/// Demands that the entries since the last checkpoint lead from it to `head`.
pub(crate) async fn check_follows(
    executor: impl Executor,
    head: &Head,
) -> Result<(), RegisterError> {
    // The last checkpoint's CA may have left the settings since, which must not end all sealing.
    let mut walk = Walk::new(executor, None, head.checkpoint_seq, head.seq).await?;
    while walk.next().await?.is_some() {}
    let follows =
        (walk.seq, walk.hash, walk.sealed_through()) == (head.seq, head.hash, head.checkpoint_seq);
    if follows {
        Ok(())
    } else {
        Err(RegisterError::Finding(ALTERED.to_owned()))
    }
}
