// SPDX-License-Identifier: Apache-2.0
//! Builds and seals the claims of a token, and encodes the `iss` claim.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::jose::encryption;
use crate::jose::jws::decode_base64;
use crate::{FiscalCode, IcRequestData, Issuer, Passphrase, Seal, SealError, UnixTime, schema};

/// The lifetime of every token: exactly thirty days.
pub const LIFETIME_SECONDS: i64 = 30 * 24 * 3600;

/// The payload of a token (§3).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Claims {
    pub iss: String,
    pub sub: String,
    pub jti: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub aud: Option<String>,
    #[serde(deserialize_with = "crate::instant::deserialize")]
    pub iat: UnixTime,
    #[serde(deserialize_with = "crate::instant::deserialize")]
    pub exp: UnixTime,
    pub fiscal_number: FiscalCode,
    pub encrypted_data: String,
}

impl Claims {
    /// Encrypts `data` and derives the claims from it. `audience` is the IdP's entityID in model a.
    ///
    /// Fails if `data` does not fit its schema, has a malformed fiscal code, or cannot be
    /// encrypted.
    pub fn new(
        data: &IcRequestData,
        passphrase: &Passphrase,
        audience: Option<&str>,
    ) -> Result<Self, SealError> {
        let plaintext = schema::IC_REQUEST_DATA
            .write(data)
            .map_err(SealError::Schema)?;
        let fiscal_number = FiscalCode::parse(&data.person().fiscal_number);
        Ok(Self {
            iss: data.info.issuer.to_iss(),
            sub: data.info.id.clone(),
            jti: Uuid::new_v4().to_string(),
            aud: audience.map(str::to_owned),
            iat: data.info.issue_instant,
            exp: data.info.issue_instant + LIFETIME_SECONDS,
            fiscal_number: fiscal_number
                .ok_or_else(|| SealError::Schema("no fiscal code".to_owned()))?,
            encrypted_data: encryption::encrypt(&plaintext, passphrase)?,
        })
    }

    /// Returns a copy with no `aud` and a new `jti`, for the fallback to model b after a failed
    /// delivery.
    pub fn without_audience(&self) -> Self {
        Self {
            aud: None,
            jti: Uuid::new_v4().to_string(),
            ..self.clone()
        }
    }

    /// Signs the claims and returns the token as a compact JWS.
    ///
    /// Fails if the claims do not fit their schema or the key cannot sign.
    pub fn seal(&self, seal: &Seal) -> Result<String, SealError> {
        seal.sign_jwt(&schema::TOKEN.write(self).map_err(SealError::Schema)?)
    }
}

impl Issuer {
    /// Returns the `iss` claim: `Base64(code).Base64(reference)`.
    pub fn to_iss(&self) -> String {
        format!(
            "{}.{}",
            STANDARD.encode(&self.issuer_code),
            STANDARD.encode(&self.issuer_internal_reference)
        )
    }

    /// Parses an `iss` claim. Padding is optional, and so is the dot if there is no reference.
    ///
    /// Returns `None` if a part is not UTF-8 in Base64, or if the code is empty or contains a
    /// control character.
    pub fn from_iss(iss: &str) -> Option<Self> {
        let (code, reference) = iss.split_once('.').unwrap_or((iss, ""));
        let text = |part| String::from_utf8(decode_base64(part)?).ok();
        let issuer = Self {
            issuer_code: text(code)?,
            issuer_internal_reference: text(reference)?,
        };
        (!issuer.issuer_code.is_empty() && !issuer.issuer_code.contains(char::is_control))
            .then_some(issuer)
    }
}
