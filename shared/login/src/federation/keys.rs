// SPDX-License-Identifier: Apache-2.0
//! Generates and rotates our RSA keys for federation statements, signing and encryption.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::jose::{generate_key, public_jwk};

/// Our private keys. The caller must store them encrypted.
///
/// Key rotation has two steps, [`Self::prepare`] and then [`Self::switch`], because our superior
/// must register the new keys in between.
#[derive(Clone, Serialize, Deserialize)]
pub struct Keys {
    pub(super) current: Generation,
    /// The keys that are published but not yet used for signing.
    next: Option<Generation>,
    /// The keys from before the last rotation. A provider may encrypt to them until its copy of our
    /// configuration expires.
    previous: Option<Generation>,
}

/// One set of private JWKs.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Generation {
    pub(super) federation: Value,
    pub(super) signing: Value,
    encryption: Value,
}

impl Keys {
    /// Generates new keys, which takes a second or more. Fails if RSA key generation fails.
    pub fn generate() -> anyhow::Result<Self> {
        Ok(Self {
            current: Generation::generate()?,
            next: None,
            previous: None,
        })
    }

    /// Generates the next keys, unless they already exist. Fails if RSA key generation fails.
    pub fn prepare(mut self) -> anyhow::Result<Self> {
        self.next = Some(self.next.map_or_else(Generation::generate, Ok)?);
        Ok(self)
    }

    /// Makes the next keys current. Returns `None` if no next keys were prepared.
    pub fn switch(self) -> Option<Self> {
        Some(Self {
            current: self.next?,
            next: None,
            previous: Some(self.current),
        })
    }

    /// Returns the public federation keys, as the JWK Set that a superior registers.
    pub fn federation_set(&self) -> Value {
        json!({
            "keys": self.published().map(|each| public_jwk(&each.federation, "RS256")).collect::<Vec<_>>(),
        })
    }

    /// Returns the public signing and encryption keys for OpenID Connect Core, as a JWK Set.
    pub fn core_set(&self) -> Value {
        let keys = self.published().flat_map(|each| {
            [
                public_jwk(&each.signing, "RS256"),
                public_jwk(&each.encryption, "RSA-OAEP"),
            ]
        });
        json!({ "keys": keys.collect::<Vec<_>>() })
    }

    pub(super) fn for_decryption(&self) -> Vec<&Value> {
        self.published()
            .chain(&self.previous)
            .map(|each| &each.encryption)
            .collect()
    }

    fn published(&self) -> impl Iterator<Item = &Generation> {
        [&self.current].into_iter().chain(&self.next)
    }
}

impl Generation {
    fn generate() -> anyhow::Result<Self> {
        Ok(Self {
            federation: generate_key("sig")?,
            signing: generate_key("sig")?,
            encryption: generate_key("enc")?,
        })
    }
}
