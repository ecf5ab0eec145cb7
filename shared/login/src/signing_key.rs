// SPDX-License-Identifier: Apache-2.0
//! An RSA key with which an OpenID provider signs its ID tokens.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::Result;
use crate::jose;

/// A private JWK for RS256. The caller must store it encrypted.
#[derive(Clone, Serialize, Deserialize)]
pub struct SigningKey(Value);

impl SigningKey {
    /// Generates a key, which can take a second. Fails if RSA key generation fails.
    pub fn generate() -> anyhow::Result<Self> {
        jose::generate_key("sig").map(Self)
    }

    /// Returns the public key. Its `kid` is the JWK thumbprint.
    pub fn public_jwk(&self) -> Value {
        jose::public_jwk(&self.0, "RS256")
    }

    /// Returns `claims` as a signed JWT. Fails if the stored key is not a private RSA key.
    pub fn sign(&self, claims: &Value) -> Result<String> {
        jose::sign("JWT", claims, &self.0)
    }
}
