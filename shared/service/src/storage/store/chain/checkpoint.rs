// SPDX-License-Identifier: Apache-2.0
//! Creates and verifies checkpoints: signed statements of the register's hash after a given entry.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use rao_token::{Certificate, Jws, Role, Seal, Trust, UnixTime};
use serde::{Deserialize, Serialize};

use super::Hash;
use crate::basics::labels;
use crate::storage::database::Sql;
use crate::storage::store::{BlindIndex, Store};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The name of the program that owns the register, or `export` in an export's final seal.
    pub(crate) register: String,
    pub(crate) seq: i64,
    hash: String,
    pub(crate) iat: UnixTime,
    /// In an export's final seal, the name of the program whose register was exported.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) of: Option<String>,
    /// The number of the checkpoint before this one, or 0. It makes the removal of that checkpoint
    /// detectable. Releases up to 0.2.0 did not write it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) previous: Option<i64>,
}

/// A checkpoint whose signature has been verified.
#[derive(Debug, Clone)]
pub(crate) struct SealedCheckpoint {
    pub(crate) checkpoint: Checkpoint,
    pub(crate) text: String,
    pub(crate) chain: Vec<Vec<u8>>,
    pub(crate) sealer: Arc<Certificate>,
}

impl Checkpoint {
    pub(crate) fn new(register: &str, seq: i64, hash: &Hash, now: UnixTime) -> Self {
        Self {
            register: register.to_owned(),
            seq,
            hash: hex::encode(hash),
            iat: now,
            of: None,
            previous: None,
        }
    }

    /// Verifies the chain and role of a seal at the checkpoint's time. It also runs before sealing,
    /// because a checkpoint with an invalid seal would make the register fail verification for
    /// ever.
    pub(crate) fn check_sealer(
        &self,
        chain: &[Vec<u8>],
        trust: &Trust,
    ) -> Result<Arc<Certificate>> {
        let sealer = trust.verify_chain(chain, self.iat)?;
        let register = self.of.as_ref().unwrap_or(&self.register);
        check_role(register, &sealer, trust).map(|()| sealer)
    }

    pub(crate) fn seal(&self, seal: &Seal) -> Result<String> {
        Ok(seal.sign_jwt(&serde_json::to_vec(self)?)?)
    }

    /// Returns the SQL statement that stores the checkpoint. `text` is the result of [`Self::seal`].
    pub(crate) fn insert_statement(&self, store: &Store, text: String) -> Sql {
        Sql::new("INSERT INTO checkpoints (seq, at, proof, sealed) VALUES (?, ?, ?, ?)")
            .bind(self.seq)
            .bind(self.iat)
            .bind(checkpoint_proof(store, &text))
            .bind(text)
    }

    pub(crate) fn hash(&self) -> Option<Hash> {
        hex::decode(&self.hash).ok()?.try_into().ok()
    }

    /// Checks that the checkpoint states this sequence number and chain hash.
    pub(crate) fn check_matches(&self, seq: i64, hash: Hash) -> Result<()> {
        ensure!(
            self.seq == seq && self.hash() == Some(hash),
            "the entries up to {seq} differ from what was sealed"
        );
        Ok(())
    }
}

impl SealedCheckpoint {
    /// Parses a checkpoint and verifies its signature. If `trust` is given, its seal must also have
    /// had a chain to a configured root, and the register's role, when the checkpoint was made.
    pub(crate) fn verify(text: &str, trust: Option<&Trust>) -> Result<Self> {
        let jws = Jws::parse(text.as_bytes()).map_err(|reason| anyhow!(reason))?;
        let checkpoint: Checkpoint =
            serde_json::from_slice(jws.payload()).context("not a checkpoint")?;
        let sealer = match trust {
            Some(trust) => checkpoint.check_sealer(jws.chain(), trust)?,
            None => Arc::new(Certificate::from_der(&jws.chain()[0])?),
        };
        ensure!(jws.is_signed_by(&sealer), "its signature is wrong");
        Ok(Self {
            checkpoint,
            text: jws.as_str().to_owned(),
            chain: jws.chain().to_vec(),
            sealer,
        })
    }

    /// Returns the sealer's name and identifier, for display.
    pub(crate) fn sealed_by(&self) -> String {
        format!(
            "{} ({})",
            self.sealer.holder(),
            self.sealer.organization_identifier().unwrap_or("?")
        )
    }
}

/// Returns the keyed hash that proves that this installation made a checkpoint. The signature is
/// not enough, because anybody with a seal can make a checkpoint with any date.
pub(crate) fn checkpoint_proof(store: &Store, text: &str) -> BlindIndex {
    store.blind_index(labels::CHECKPOINT_PROOF, text)
}

pub(crate) fn check_role(register: &str, sealer: &Certificate, trust: &Trust) -> Result<()> {
    let roles: &[Role] = match register {
        "rao-office" => &[Role::Office],
        "idp-raoic" => &[Role::Provider],
        _ => &[Role::Office, Role::Provider],
    };
    let wanted = roles
        .iter()
        .map(|role| role.description())
        .collect::<Vec<_>>()
        .join(" or ");
    ensure!(
        roles
            .iter()
            .any(|&role| trust.policies().confer(role, sealer)),
        "the seal is not that of {wanted}"
    );
    Ok(())
}
