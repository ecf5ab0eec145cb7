//! Making a checkpoint, and only over a head that follows from the last one.

use rao_token::UnixTime;

use super::checkpoint::Checkpoint;
use super::head::{ALTERED, Head};
use super::walk::{Fault, Walk};
use crate::seals::seal::SealKeeper;
use crate::storage::database::Sql;
use crate::storage::store::{Reader, Write};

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

impl From<Fault> for SealingError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Failed(error) => Self::Failed(error),
            finding => Self::Refused(finding.to_string()),
        }
    }
}

/// The statement that stores a checkpoint over `head`, which is that of `write`.
pub(crate) async fn seal(
    write: &mut Write<'_>,
    keeper: &SealKeeper,
    head: &Head,
) -> Result<Sql, SealingError> {
    let store = Write::store(write);
    let unfit = |error: anyhow::Error| {
        SealingError::Refused(format!("the seal cannot make a checkpoint: {error:#}"))
    };
    let seal = keeper.current();
    let checkpoint = Checkpoint::new(store.program.name, head.seq, &head.hash, write.now());
    checkpoint
        .check_sealer(seal.chain(), keeper.trust())
        .map_err(unfit)?;
    write.check_head().await?;
    checkpoint.insert(store, &seal).map_err(unfit)
}

/// Demands that the entries since the last checkpoint lead from it to `head`.
pub(crate) async fn check_follows(reader: impl Reader, head: &Head) -> Result<(), Fault> {
    // The last checkpoint's CA may have left the settings since, which must not end all sealing.
    let mut walk = Walk::new(reader, None, head.checkpoint_seq, head.seq).await?;
    while walk.next().await?.is_some() {}
    let follows =
        (walk.seq, walk.hash, walk.sealed_through()) == (head.seq, head.hash, head.checkpoint_seq);
    if follows {
        Ok(())
    } else {
        Err(Fault::Finding(ALTERED.to_owned()))
    }
}
