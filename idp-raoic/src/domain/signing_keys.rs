// SPDX-License-Identifier: Apache-2.0
//! The keys that sign ID tokens, and their rotation.

use rao_login::SigningKey;
use rao_service::clock::HOUR;
use rao_token::UnixTime;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// How long a key stays published after its last signature. ID tokens expire well before that.
const OVERLAP_SECONDS: i64 = HOUR;

/// The next key is published from the start, so a client that caches the keys knows it before it signs.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SigningKeys {
    pub(crate) current: SigningKey,
    next: SigningKey,
    retired: Vec<RetiredKey>,
}

#[derive(Clone, Serialize, Deserialize)]
struct RetiredKey {
    public_jwk: Value,
    published_until: UnixTime,
}

impl SigningKeys {
    /// Generates two keys, which takes a second or more.
    pub(crate) fn generate() -> anyhow::Result<Self> {
        Ok(Self {
            current: SigningKey::generate()?,
            next: SigningKey::generate()?,
            retired: Vec::new(),
        })
    }

    /// Starts to sign with the next key, and makes `new` the next one.
    pub(crate) fn rotate(mut self, new: SigningKey, now: UnixTime) -> Self {
        self.retired.retain(|key| key.published_until > now);
        self.retired.push(RetiredKey {
            public_jwk: self.current.public_jwk(),
            published_until: now + OVERLAP_SECONDS,
        });
        Self {
            current: self.next,
            next: new,
            retired: self.retired,
        }
    }

    /// Returns the JWK Set to publish. Its first key is the one that signs.
    pub(crate) fn public_set(&self, now: UnixTime) -> Value {
        let retired = self.retired.iter().filter(|key| key.published_until > now);
        let keys = [self.current.public_jwk(), self.next.public_jwk()]
            .into_iter()
            .chain(retired.map(|key| key.public_jwk.clone()));
        json!({ "keys": Vec::from_iter(keys) })
    }
}
