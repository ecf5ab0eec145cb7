// SPDX-License-Identifier: Apache-2.0
//! Verifies the JWT with which a client authenticates to a provider (`private_key_jwt`, RFC 7523).

use rao_service::clock::{self, HOUR};
use serde_json::Value;

use crate::error::{Result, refused, require};
use crate::jose::{self, Jwt, LEEWAY_SECONDS};

const MAX_LIFETIME_SECONDS: i64 = HOUR;

/// A client assertion that is not verified yet.
pub struct ClientAssertion<'a>(pub &'a str);

impl ClientAssertion<'_> {
    /// The signature algorithms that are accepted.
    pub const ALGORITHMS: [&'static str; 6] = jose::ALGORITHMS;
    /// An assertion that was accepted once has expired after this time.
    pub const REPLAY_SECONDS: i64 = MAX_LIFETIME_SECONDS + 2 * LEEWAY_SECONDS;

    /// Returns the client that the assertion claims to come from.
    pub fn claimed_client(&self) -> Option<String> {
        Some(jose::unverified_claims(self.0)["sub"].as_str()?.to_owned())
    }

    /// Verifies the assertion with the client's JWK Set, and returns its `jti`. The caller must refuse
    /// a `jti` that it has seen. Fails if the signature, a party or a time is wrong.
    pub fn verify(&self, keys: &Value, client_id: &str, audiences: &[&str]) -> Result<String> {
        let jwt = Jwt::verify(self.0, keys)?;
        let claims = &jwt.claims;
        require(
            claims["iss"] == client_id && claims["sub"] == client_id,
            "its iss and sub must be the client's id",
        )?;
        // Another provider that the assertion also names could use it here.
        let named = Vec::from_iter(jose::items(&claims["aud"]));
        require(
            !named.is_empty()
                && named
                    .iter()
                    .all(|&aud| audiences.iter().any(|own| aud == own)),
            format!("its aud must be {}", audiences.join(" or ")),
        )?;
        jwt.check_times(&["exp"])?;
        require(
            jwt.expires_at() <= Some(clock::now() + MAX_LIFETIME_SECONDS + LEEWAY_SECONDS),
            "it must expire within an hour",
        )?;
        let id = claims["jti"].as_str().filter(|id| !id.is_empty());
        id.map(str::to_owned)
            .ok_or_else(|| refused("it has no jti"))
    }

    /// Fails unless `keys` is a JWK Set without private keys, and one of its keys can verify assertions.
    pub fn check_keys(keys: &Value) -> Result<()> {
        let keys = Vec::from_iter(jose::items(&keys["keys"]));
        require(
            keys.iter().all(|key| key.get("d").is_none()),
            "it holds a private key: give only the public one",
        )?;
        require(
            keys.into_iter().any(jose::can_verify),
            "it is not a JWK Set with an RSA key of at least 2048 bits, or an EC key on P-256 or P-521",
        )
    }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use serde_json::json;

    use super::*;
    use crate::SigningKey;

    static KEY: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::generate().unwrap());
    const NOW: i64 = 1_800_000_000;

    fn verify(name: &str, value: Value) -> Result<String> {
        clock::stop_this_thread_at(NOW);
        let mut claims =
            json!({ "iss": "app", "sub": "app", "aud": "https://op", "exp": NOW + 60, "jti": "1" });
        claims[name] = value;
        let keys = json!({ "keys": [KEY.public_jwk()] });
        ClientAssertion(&KEY.sign(&claims)?).verify(
            &keys,
            "app",
            &["https://op", "https://op/token"],
        )
    }

    #[test]
    fn accepts_the_issuer_or_the_token_endpoint_as_audience() {
        for audience in [json!("https://op/token"), json!(["https://op"])] {
            assert_eq!(verify("aud", audience).as_deref(), Ok("1"));
        }
    }

    #[test]
    fn refuses_each_wrong_claim() {
        for (name, value) in [
            ("iss", json!("other")),
            ("sub", json!("other")),
            ("aud", json!("https://other")),
            ("aud", json!(["https://op", "https://other"])),
            ("aud", json!([])),
            ("exp", Value::Null),
            ("exp", json!(NOW - 60)),
            ("nbf", json!(NOW + 61)),
            ("jti", json!("")),
        ] {
            assert!(verify(name, value.clone()).is_err(), "{name}: {value}");
        }
    }

    #[test]
    fn assertion_may_last_an_hour_and_the_leeway() {
        assert!(verify("exp", json!(NOW + 3660)).is_ok());
        assert!(verify("exp", json!(NOW + 3661)).is_err());
    }

    #[test]
    fn key_set_needs_a_public_key_and_no_private_one() {
        let check = |keys| ClientAssertion::check_keys(&keys).is_ok();
        assert!(check(json!({ "keys": [KEY.public_jwk()] })));
        assert!(!check(json!({ "keys": [*KEY] })));
        assert!(!check(KEY.public_jwk()));
    }
}
