// SPDX-License-Identifier: Apache-2.0
//! Builds, seals and verifies the IdP's reply to a token that was sent to `/raoic`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::checks::CLOCK_TOLERANCE_SECONDS;
use crate::{
    Claims, Outcome, Role, Seal, SealError, Trust, TrustError, UnixTime, reply_formats, schema,
};

/// The `iss` and `sub` of the request that a reply answers. Both are empty if the request could not
/// be read.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
pub struct Addressee {
    iss: String,
    sub: String,
}

impl Addressee {
    /// Returns the addressee for a token with these claims.
    pub fn of(claims: &Claims) -> Self {
        Self {
            iss: claims.iss.clone(),
            sub: claims.sub.clone(),
        }
    }

    /// Extracts `iss` and `sub` from a token that was not parsed. Returns an empty addressee if
    /// they cannot be read, or if either is longer than 512 bytes.
    pub fn salvage(token: &[u8]) -> Self {
        let payload = token
            .split(|&byte| byte == b'.')
            .nth(1)
            .and_then(|part| URL_SAFE_NO_PAD.decode(part).ok());
        let addressee = payload.and_then(|payload| serde_json::from_slice::<Self>(&payload).ok());
        addressee
            .filter(|found| found.iss.len() <= 512 && found.sub.len() <= 512)
            .unwrap_or_default()
    }
}

/// The payload of an IdP's reply on `/raoic` (§7).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Response {
    pub iss: String,
    pub sub: String,
    pub jti: String,
    pub aud: String,
    #[serde(deserialize_with = "crate::instant::deserialize")]
    pub iat: UnixTime,
    pub response_code: i64,
    pub response_message: String,
}

/// The reason why an office rejects a reply.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ResponseError {
    #[error("the reply is malformed: {0}")]
    Malformed(String),
    #[error("the reply's signature is wrong")]
    Forged,
    #[error("the reply's seal: {0}")]
    Untrusted(#[from] TrustError),
    #[error("the reply's {0} does not answer this request")]
    Unrelated(&'static str),
}

impl Response {
    /// Creates a reply from the IdP `entity_id`.
    pub fn new(entity_id: &str, to: Addressee, outcome: Outcome, now: UnixTime) -> Self {
        Self {
            iss: entity_id.to_owned(),
            sub: to.sub,
            jti: Uuid::new_v4().to_string(),
            aud: to.iss,
            iat: now,
            response_code: outcome.code(),
            response_message: outcome.message().to_owned(),
        }
    }

    /// Signs the reply and returns it as a compact JWS.
    ///
    /// Fails if the reply does not fit its schema or the key cannot sign.
    pub fn seal(&self, seal: &Seal) -> Result<String, SealError> {
        seal.sign_jwt(&schema::RESPONSE.write(self).map_err(SealError::Schema)?)
    }

    /// Verifies that `reply` answers `request`, and returns its outcome.
    ///
    /// Fails if [`Self::read`] fails, if the response code is unknown, if `iss`, `aud` or `sub`
    /// does not match the request, or if `iat` is not recent.
    ///
    /// Only an acceptance or [`Outcome::UserExists`] must name the request. Any other reply may
    /// leave `aud` and `sub` empty: the IdP may not have read the request, and the token then
    /// continues in model b.
    pub fn verify(
        reply: &[u8],
        request: &Claims,
        organization: &str,
        trust: &Trust,
        now: UnixTime,
    ) -> Result<Outcome, ResponseError> {
        let response = Self::read(reply, organization, trust, now)?;
        let outcome = Outcome::from_code(response.response_code)
            .ok_or_else(|| ResponseError::Malformed("unknown responseCode".into()))?;
        let allows_empty_addressee = !outcome.is_accepted() && outcome != Outcome::UserExists;
        let claim_matches =
            |given: &str, own: &str| given == own || (allows_empty_addressee && given.is_empty());
        let matches = [
            (
                "iss",
                request
                    .aud
                    .as_ref()
                    .is_some_and(|entity_id| response.is_from(entity_id)),
            ),
            // The specification's example has a stray space in `aud`.
            ("aud", claim_matches(response.aud.trim(), &request.iss)),
            ("sub", claim_matches(&response.sub, &request.sub)),
            ("iat", response.is_recent(now)),
        ];
        match matches.into_iter().find(|(_, same)| !same) {
            Some((name, _)) => Err(ResponseError::Unrelated(name)),
            None => Ok(outcome),
        }
    }

    /// Verifies the seal on `reply` and returns its claims, without checking which request it
    /// answers.
    ///
    /// Fails if the reply is malformed, or is not signed by a trusted IdP seal whose
    /// `organizationIdentifier` is `organization`.
    pub fn read(
        reply: &[u8],
        organization: &str,
        trust: &Trust,
        now: UnixTime,
    ) -> Result<Self, ResponseError> {
        let jws = reply_formats::parse(reply).map_err(ResponseError::Malformed)?;
        let seal = trust.verify(jws.chain(), Role::Provider, now)?;
        seal.check_holder(organization)?;
        if !jws.is_signed_by(&seal) {
            return Err(ResponseError::Forged);
        }
        let claims =
            reply_formats::normalize_claims(jws.payload()).map_err(ResponseError::Malformed)?;
        schema::RESPONSE
            .read_value(claims)
            .map_err(ResponseError::Malformed)
    }

    /// Returns whether `iss` is this entityID, ignoring trailing slashes. The entityID's host alone
    /// also matches, as in the specification's Example 3.
    pub fn is_from(&self, entity_id: &str) -> bool {
        let host = entity_id
            .split_once("://")
            .and_then(|(_, rest)| rest.split('/').next());
        let iss = self.iss.trim_end_matches('/');
        iss == entity_id.trim_end_matches('/')
            || host.is_some_and(|host| host.eq_ignore_ascii_case(iss))
    }

    /// Returns whether `iat` is less than five minutes before or after `now`.
    pub fn is_recent(&self, now: UnixTime) -> bool {
        (self.iat - now).abs() < CLOCK_TOLERANCE_SECONDS
    }
}
