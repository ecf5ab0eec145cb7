use anyhow::{Context, Result, anyhow, ensure};
use rao_token::{Jws, Role, Trust, UnixTime};
use serde::{Deserialize, Serialize};

use super::Hash;
use crate::seal::SealKeeper;

/// The sealed statement that the register had this hash after this entry.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The program whose register it is.
    pub(crate) register: String,
    pub(crate) seq: i64,
    hash: String,
    pub(crate) iat: UnixTime,
    #[serde(skip)]
    pub(crate) sealed_by: String,
}

impl Checkpoint {
    pub(crate) fn new(program: &str, seq: i64, hash: &Hash, now: UnixTime) -> Self {
        Self { register: program.to_owned(), seq, hash: hex::encode(hash), iat: now, sealed_by: String::new() }
    }

    /// A checkpoint under a seal that does not verify would spoil the register for good, so none is made.
    pub(crate) fn seal(&self, keeper: &SealKeeper) -> Result<String> {
        let seal = keeper.current();
        holder(seal.chain(), keeper.trust(), self.iat)?;
        Ok(seal.sign_jwt(&serde_json::to_vec(self)?)?)
    }

    /// Reads a checkpoint whose seal chained to a configured root when it was made.
    pub(crate) fn open(sealed: &str, trust: &Trust) -> Result<Self> {
        let jws = Jws::parse(sealed.as_bytes()).map_err(|reason| anyhow!(reason))?;
        let checkpoint: Self = serde_json::from_slice(jws.payload()).context("not a checkpoint")?;
        let certificate = holder(jws.chain(), trust, checkpoint.iat)?;
        ensure!(jws.is_signed_by(&certificate), "its signature is wrong");
        let sealed_by = format!("{} ({})", certificate.holder(), certificate.organization_identifier().unwrap_or("?"));
        Ok(Self { sealed_by, ..checkpoint })
    }

    pub(crate) fn hash(&self) -> Option<Hash> {
        hex::decode(&self.hash).ok()?.try_into().ok()
    }
}

fn holder(chain: &[Vec<u8>], trust: &Trust, at: UnixTime) -> Result<std::sync::Arc<rao_token::Certificate>> {
    let certificate = trust.verify_chain(chain, at)?;
    let has_role = [Role::Office, Role::Provider].into_iter().any(|role| trust.policies().confer(role, &certificate));
    ensure!(has_role, "the seal is neither an office's nor an identity provider's");
    Ok(certificate)
}
