// SPDX-License-Identifier: Apache-2.0
//! Signs, verifies and decrypts JWTs, with only the algorithms of the SPID/CIE rules (§1.21).
//!
//! This file parses a JWS itself and rejects repeated member names. josekit verifies the signature,
//! builds our own JWS and decrypts JWE.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::jwk::Jwk;
use josekit::jws::{self, JwsHeader, JwsVerifier};
use josekit::{JoseError, jwe};
use rao_service::clock;
use rao_token::UnixTime;
use serde_json::{Map, Value, json};

use crate::error::{Result, refused, require, sanitize_for_log};

/// The allowed difference between another server's clock and ours.
pub(crate) const LEEWAY_SECONDS: i64 = 60;
/// The signature algorithms that [`Jwt::verify`] accepts.
pub(crate) const ALGORITHMS: [&str; 6] = ["RS256", "RS512", "PS256", "PS512", "ES256", "ES512"];
const RSA_KEY_BITS: u32 = 3072;

/// A JWT whose signature was verified.
#[derive(Debug, Clone)]
pub(crate) struct Jwt {
    pub(crate) text: String,
    pub(crate) header: Value,
    pub(crate) claims: Value,
}

impl Jwt {
    /// Verifies a JWT with the JWK Set `keys`. Keys in the token's own header are never used.
    pub(crate) fn verify(text: &str, keys: &Value) -> Result<Self> {
        let [header, claims, signature] = text.split('.').collect::<Vec<_>>()[..] else {
            return Err(refused("it is not a signed JWT"));
        };
        let signed = &text.as_bytes()[..header.len() + 1 + claims.len()];
        let (header, signature) = (
            decode_json_object(header)?,
            URL_SAFE_NO_PAD.decode(signature).unwrap_or_default(),
        );
        require(
            header.get("crit").is_none(),
            "its header names a critical extension",
        )?;
        let make = verifier_for(header["alg"].as_str().unwrap_or_default())?;
        let named = || {
            items(&keys["keys"])
                .filter(|key| header.get("kid").is_none_or(|kid| *kid == key["kid"]))
        };
        let is_signed = named()
            .filter_map(|key| make(&minimal_jwk(key)?).ok())
            .any(|each| each.verify(signed, &signature).is_ok());
        if !is_signed {
            return Err(refused(if named().any(is_short_rsa_key) {
                "no trusted key of at least 2048 bits has signed it, and a shorter key is not used"
            } else {
                "no trusted key has signed it"
            }));
        }
        Ok(Self {
            text: text.to_owned(),
            claims: decode_json_object(claims)?,
            header,
        })
    }

    pub(crate) fn expires_at(&self) -> Option<UnixTime> {
        parse_time(&self.claims["exp"])
    }

    /// Checks `exp`, `iat` and `nbf` against the clock. A missing claim is an error only if it is
    /// in `required`.
    pub(crate) fn check_times(&self, required: &[&str]) -> Result<()> {
        let now = clock::now();
        for name in ["exp", "iat", "nbf"] {
            match (name, self.claims.get(name).map(parse_time)) {
                (_, None) => require(!required.contains(&name), format!("it has no {name}"))?,
                (_, Some(None)) => return Err(refused(format!("its {name} is no time"))),
                ("exp", Some(Some(end))) => require(
                    end > now - LEEWAY_SECONDS,
                    "it has expired: check the clocks",
                )?,
                (_, Some(Some(start))) => require(
                    start <= now + LEEWAY_SECONDS,
                    "it is not valid yet: check the clocks",
                )?,
            }
        }
        Ok(())
    }
}

/// Signs `claims` with RS256. `key` is a private JWK.
pub(crate) fn sign(kind: &str, claims: &Value, key: &Value) -> Result<String> {
    let mut header = JwsHeader::new();
    header.set_token_type(kind);
    let signer = jws::RS256
        .signer_from_jwk(&jwk(key).map_err(refused)?)
        .map_err(refused)?;
    jws::serialize_compact(claims.to_string().as_bytes(), &header, &signer).map_err(refused)
}

/// Generates a private RSA key as a JWK whose `use` is `purpose`.
pub(crate) fn generate_key(purpose: &str) -> anyhow::Result<Value> {
    let mut key = Value::Object(Jwk::generate_rsa_key(RSA_KEY_BITS)?.into());
    // The key id is the JWK thumbprint of RFC 7638.
    let thumbprint = rao_token::sha256(
        json!({ "e": key["e"], "kty": "RSA", "n": key["n"] })
            .to_string()
            .as_bytes(),
    );
    key["kid"] = URL_SAFE_NO_PAD.encode(thumbprint).into();
    key["use"] = purpose.into();
    Ok(key)
}

pub(crate) fn public_jwk(key: &Value, algorithm: &str) -> Value {
    json!({
        "kty": "RSA",
        "use": key["use"],
        "alg": algorithm,
        "kid": key["kid"],
        "n": key["n"],
        "e": key["e"],
    })
}

/// Returns whether a public JWK fits one of [`ALGORITHMS`].
pub(crate) fn can_verify(key: &Value) -> bool {
    minimal_jwk(key).is_some_and(|key| {
        ALGORITHMS
            .iter()
            .any(|algorithm| verifier_for(algorithm).is_ok_and(|make| make(&key).is_ok()))
    })
}

pub(crate) fn is_encrypted(text: &str) -> bool {
    text.split('.').count() == 5
}

/// Decrypts a compact JWE with the first of the private JWKs in `keys` that works.
pub(crate) fn decrypt(text: &str, keys: &[&Value]) -> Result<String> {
    require(is_encrypted(text), "it is not encrypted")?;
    let header = decode_json_object(text.split('.').next().unwrap_or_default())?;
    let algorithm = match header["alg"].as_str() {
        Some("RSA-OAEP") => jwe::RSA_OAEP,
        Some("RSA-OAEP-256") => jwe::RSA_OAEP_256,
        _ => return Err(refused("its key is not encrypted with RSA-OAEP")),
    };
    require(
        header["enc"] == "A128CBC-HS256" || header["enc"] == "A256CBC-HS512",
        "its enc is not allowed",
    )?;
    require(header.get("zip").is_none(), "it is compressed")?;
    let open = |key: &&Value| {
        let mut decrypter = algorithm.decrypter_from_jwk(&jwk(key).ok()?).ok()?;
        decrypter.remove_key_id();
        String::from_utf8(jwe::deserialize_compact(text, &decrypter).ok()?.0).ok()
    };
    keys.iter()
        .find_map(open)
        .ok_or_else(|| refused("none of our keys opens it"))
}

/// Returns the claims of a JWT without verifying it, or null if they cannot be read.
pub(crate) fn unverified_claims(text: &str) -> Value {
    text.split('.')
        .nth(1)
        .and_then(|claims| decode_json_object(claims).ok())
        .unwrap_or_default()
}

/// Iterates over the items of a JSON array. Any other value counts as a single item, and nulls are
/// skipped.
pub(crate) fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice)
        .iter()
        .filter(|item| !item.is_null())
}

type MakeVerifier = fn(&Jwk) -> Result<Box<dyn JwsVerifier>, JoseError>;

fn verifier_for(algorithm: &str) -> Result<MakeVerifier> {
    Ok(match algorithm {
        "RS256" => |key| Ok(Box::new(jws::RS256.verifier_from_jwk(key)?)),
        "RS512" => |key| Ok(Box::new(jws::RS512.verifier_from_jwk(key)?)),
        "PS256" => |key| Ok(Box::new(jws::PS256.verifier_from_jwk(key)?)),
        "PS512" => |key| Ok(Box::new(jws::PS512.verifier_from_jwk(key)?)),
        "ES256" => |key| Ok(Box::new(jws::ES256.verifier_from_jwk(key)?)),
        "ES512" => |key| Ok(Box::new(jws::ES512.verifier_from_jwk(key)?)),
        other => {
            return Err(refused(format!(
                "its algorithm {} is not allowed",
                sanitize_for_log(other)
            )));
        }
    })
}

fn is_short_rsa_key(key: &Value) -> bool {
    let modulus = key["n"]
        .as_str()
        .and_then(|text| URL_SAFE_NO_PAD.decode(text).ok());
    modulus.is_some_and(|modulus| modulus.len() < 256)
}

/// Copies only the JWK members that verification needs. Providers add other members, such as `x5t`,
/// in forms that josekit rejects.
fn minimal_jwk(key: &Value) -> Option<Jwk> {
    let names = ["kty", "use", "key_ops", "alg", "n", "e", "crv", "x", "y"];
    let members = names
        .into_iter()
        .filter_map(|name| Some((name.to_owned(), key.get(name)?.clone())));
    Jwk::from_map(members.collect::<Map<_, _>>()).ok()
}

fn jwk(key: &Value) -> Result<Jwk, JoseError> {
    Jwk::from_map(key.as_object().cloned().unwrap_or_default())
}

fn decode_json_object(part: &str) -> Result<Value> {
    let json = URL_SAFE_NO_PAD
        .decode(part)
        .ok()
        .and_then(|bytes| rao_token::parse_json(&bytes).ok());
    json.filter(Value::is_object)
        .ok_or_else(|| refused("a part of it is not a JSON object with distinct names"))
}

fn parse_time(value: &Value) -> Option<UnixTime> {
    value.as_f64().map(|seconds| seconds as UnixTime)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_key_is_named_as_the_cause() {
        let key = serde_json::json!({ "kty": "RSA", "e": "AQAB", "n": URL_SAFE_NO_PAD.encode([0xff; 128]) });
        let text = format!("{}.e30.c2ln", URL_SAFE_NO_PAD.encode(r#"{"alg":"RS256"}"#));
        let error = Jwt::verify(&text, &serde_json::json!({ "keys": [key] }))
            .err()
            .unwrap();
        assert!(error.to_string().contains("2048 bits"), "{error}");
    }
}
