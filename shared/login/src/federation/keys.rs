//! Our own keys: one each for the federation, for signing and for encryption.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::jwk::Jwk;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const BITS: u32 = 3072;

/// Private keys, to be stored encrypted.
///
/// A roll-over has two steps, as a superior must first register the new keys: [`Self::prepare`], then [`Self::switch`].
#[derive(Clone, Serialize, Deserialize)]
pub struct Keys {
    pub(super) current: Generation,
    /// Published, and not yet used.
    next: Option<Generation>,
    /// A provider may encrypt for it until its copy of our configuration expires.
    previous: Option<Generation>,
}

/// Private JWKs.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Generation {
    pub(super) federation: Value,
    pub(super) signing: Value,
    encryption: Value,
}

impl Keys {
    /// It takes a second or more.
    pub fn generate() -> anyhow::Result<Self> {
        Ok(Self {
            current: Generation::generate()?,
            next: None,
            previous: None,
        })
    }

    /// Adds the next keys, unless they exist.
    pub fn prepare(mut self) -> anyhow::Result<Self> {
        self.next = Some(self.next.map_or_else(Generation::generate, Ok)?);
        Ok(self)
    }

    /// Puts the next keys to work. Nothing if there are none.
    pub fn switch(self) -> Option<Self> {
        Some(Self {
            current: self.next?,
            next: None,
            previous: Some(self.current),
        })
    }

    /// The public federation keys, as the JWK Set that a superior registers.
    pub fn federation_set(&self) -> Value {
        json!({ "keys": self.published().map(|each| public(&each.federation, "RS256")).collect::<Vec<_>>() })
    }

    /// The public keys for OpenID Connect itself.
    pub(super) fn core_set(&self) -> Value {
        let keys = self.published().flat_map(|each| {
            [
                public(&each.signing, "RS256"),
                public(&each.encryption, "RSA-OAEP"),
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
            federation: generate("sig")?,
            signing: generate("sig")?,
            encryption: generate("enc")?,
        })
    }
}

fn generate(purpose: &str) -> anyhow::Result<Value> {
    let mut key = Value::Object(Jwk::generate_rsa_key(BITS)?.into());
    // RFC 7638.
    let thumbprint = rao_token::sha256(
        json!({ "e": key["e"], "kty": "RSA", "n": key["n"] })
            .to_string()
            .as_bytes(),
    );
    key["kid"] = URL_SAFE_NO_PAD.encode(thumbprint).into();
    key["use"] = purpose.into();
    Ok(key)
}

fn public(key: &Value, algorithm: &str) -> Value {
    json!({ "kty": "RSA", "use": key["use"], "alg": algorithm, "kid": key["kid"], "n": key["n"], "e": key["e"] })
}
