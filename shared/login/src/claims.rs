// SPDX-License-Identifier: Apache-2.0
//! Validates the claims of an ID token and of userinfo (OpenID Connect Core §3.1.3.7 and §5.3.2).

use aws_lc_rs::digest::{SHA256, SHA512, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rao_service::clock;
use rao_token::UnixTime;
use serde_json::Value;

use crate::error::{Result, require, sanitize_for_log};
use crate::jose::{Jwt, LEEWAY_SECONDS, items};

/// The values that the provider's responses must contain for one login attempt.
pub(crate) struct ExpectedClaims<'a> {
    pub(crate) issuer: &'a str,
    pub(crate) client_id: &'a str,
    pub(crate) nonce: &'a str,
    pub(crate) access_token: &'a str,
    /// The accepted `acr` values. If the list is empty, any value is accepted.
    pub(crate) levels: &'a [String],
    pub(crate) needs_at_hash: bool,
    pub(crate) begun_at: UnixTime,
    pub(crate) needs_auth_time: bool,
}

impl ExpectedClaims<'_> {
    pub(crate) fn check_id_token(&self, token: &Jwt) -> Result<()> {
        let claims = &token.claims;
        require(claims["iss"] == self.issuer, "its iss is another provider")?;
        require(
            self.is_audience(&claims["aud"]),
            "its aud is another client",
        )?;
        let is_ours = claims
            .get("azp")
            .map_or(items(&claims["aud"]).count() == 1, |party| {
                party == self.client_id
            });
        require(is_ours, "its azp does not name this client")?;
        token.check_times(&["exp", "iat"])?;
        require(
            claims["nonce"] == self.nonce,
            "its nonce is another attempt's",
        )?;
        require(
            claims["sub"]
                .as_str()
                .is_some_and(|sub| (1..=255).contains(&sub.len())),
            "it has no sub",
        )?;
        let is_bound = claims
            .get("at_hash")
            .map_or(!self.needs_at_hash, |hash| *hash == self.at_hash(token));
        require(is_bound, "its at_hash is not the access token's")?;
        let is_new_authentication = |time: f64| time as UnixTime >= self.begun_at - LEEWAY_SECONDS;
        // A provider whose clock is behind dates the token itself before the login began.
        let cause = match claims["iat"]
            .as_f64()
            .filter(|&time| !is_new_authentication(time))
        {
            Some(time) if claims["auth_time"].is_number() => format!(
                "its auth_time does not show a new authentication, and its iat is {} seconds ago: compare the \
                 provider's clock with this machine's",
                clock::now().saturating_sub(time as UnixTime)
            ),
            _ => "its auth_time does not show a new authentication".to_owned(),
        };
        require(
            claims["auth_time"]
                .as_f64()
                .map_or(!self.needs_auth_time, is_new_authentication),
            cause,
        )?;
        let level = claims["acr"].as_str().unwrap_or("missing");
        let is_enough = self.levels.is_empty() || self.levels.iter().any(|each| each == level);
        require(
            is_enough,
            format!(
                "its acr is {}, which is not enough",
                sanitize_for_log(level)
            ),
        )
    }

    /// Checks the userinfo claims. Some providers omit `iss` and `aud`, so those are checked only
    /// if present.
    pub(crate) fn check_userinfo(&self, claims: &Value, id_token: &Jwt) -> Result<()> {
        require(
            claims["sub"] == id_token.claims["sub"],
            "its sub is not the ID token's",
        )?;
        require(
            claims.get("iss").is_none_or(|issuer| issuer == self.issuer),
            "its iss is another provider",
        )?;
        require(
            claims
                .get("aud")
                .is_none_or(|audience| self.is_audience(audience)),
            "its aud is another client",
        )
    }

    fn is_audience(&self, audience: &Value) -> bool {
        items(audience).any(|each| each == self.client_id)
    }

    fn at_hash(&self, token: &Jwt) -> String {
        let is_long = token.header["alg"]
            .as_str()
            .is_some_and(|name| name.ends_with("512"));
        let hash = digest(
            if is_long { &SHA512 } else { &SHA256 },
            self.access_token.as_bytes(),
        );
        URL_SAFE_NO_PAD.encode(&hash.as_ref()[..hash.as_ref().len() / 2])
    }
}

/// Returns why an ID token of Entra ID does not prove that `claim` is the person's own. Entra ID sends no
/// `email_verified`, and a guest's names come from another directory.
pub(crate) fn doubt_about(claim: &str, claims: &Value) -> Option<&'static str> {
    let is_true = |name: &str| {
        matches!(
            claims[name].to_string().trim_matches('"'),
            "1" | "true" | "True"
        )
    };
    let tenant = claims["tid"].as_str();
    let home = tenant.zip(claims["idp"].as_str());
    if is_true("acct") || home.is_some_and(|(tenant, home)| !home.contains(tenant)) {
        return Some("the person is a guest of the directory");
    }
    let is_entra = tenant.is_some() || claims.get("xms_edov").is_some();
    (claim == "email" && is_entra && !is_true("xms_edov"))
        .then_some("the claim xms_edov does not confirm the address's domain")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn doubts_guests_and_unconfirmed_addresses() {
        for (claim, claims, is_doubted) in [
            ("upn", json!({ "tid": "t", "acct": 0 }), false),
            (
                "upn",
                json!({ "tid": "t", "idp": "https://sts.windows.net/t/" }),
                false,
            ),
            ("upn", json!({ "tid": "t", "acct": 1 }), true),
            ("upn", json!({ "tid": "abc", "idp": "live.com" }), true),
            ("email", json!({ "tid": "t", "xms_edov": true }), false),
            ("email", json!({ "xms_edov": false }), true),
            ("email", json!({ "tid": "t" }), true),
            ("email", json!({}), false),
        ] {
            assert_eq!(
                doubt_about(claim, &claims).is_some(),
                is_doubted,
                "{claims}"
            );
        }
    }
}
