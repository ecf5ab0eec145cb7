// SPDX-License-Identifier: Apache-2.0
//! Holds the stand-in's keys and its JOSE code, which can also write invalid JWTs for tests.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::jwe::{self, JweHeader};
use josekit::jwk::Jwk;
use josekit::jwk::alg::ec::EcCurve;
use josekit::jws::{self, JwsSigner, JwsVerifier};
use rao_service::clock;
use serde_json::{Value, json};

/// Returns the key with this name, which is generated once in each process. `ec256` and `ec521` are
/// elliptic-curve keys, and all others are RSA keys.
fn key(name: &str) -> Result<Jwk> {
    static KEYS: Mutex<BTreeMap<String, Jwk>> = Mutex::new(BTreeMap::new());
    let mut keys = KEYS.lock().unwrap_or_else(PoisonError::into_inner);
    if !keys.contains_key(name) {
        let made = match name {
            "ec256" => Jwk::generate_ec_key(EcCurve::P256),
            "ec521" => Jwk::generate_ec_key(EcCurve::P521),
            _ => Jwk::generate_rsa_key(2048),
        };
        keys.insert(name.to_owned(), made?);
    }
    Ok(keys[name].clone())
}

/// Returns a JWK set with the public keys that are listed in `names`, separated by spaces.
pub(super) fn public_jwks(names: &str) -> Value {
    let public = |name| {
        let mut key = key(name).ok()?.to_public_key().ok()?;
        key.set_key_id(name);
        key.set_key_use("sig");
        Some(Value::Object(key.into()))
    };
    json!({ "keys": names.split(' ').filter_map(public).collect::<Vec<_>>() })
}

/// Signs a message that has the members `header`, `claims` and `key` (a key's name). An unknown
/// `alg` gives an empty signature.
pub(super) fn sign(message: &Value) -> Result<String> {
    let key = key(message["key"].as_str().context("no key")?)?;
    let signed = ["header", "claims"]
        .map(|part| URL_SAFE_NO_PAD.encode(message[part].to_string()))
        .join(".");
    let signer: Box<dyn JwsSigner> = match message["header"]["alg"].as_str() {
        Some("RS256") => Box::new(jws::RS256.signer_from_jwk(&key)?),
        Some("RS384") => Box::new(jws::RS384.signer_from_jwk(&key)?),
        Some("RS512") => Box::new(jws::RS512.signer_from_jwk(&key)?),
        Some("PS256") => Box::new(jws::PS256.signer_from_jwk(&key)?),
        Some("PS512") => Box::new(jws::PS512.signer_from_jwk(&key)?),
        Some("ES256") => Box::new(jws::ES256.signer_from_jwk(&key)?),
        Some("ES512") => Box::new(jws::ES512.signer_from_jwk(&key)?),
        Some("HS256") => Box::new(jws::HS256.signer_from_bytes(key.to_public_key()?.to_string())?),
        _ => return Ok(format!("{signed}.")),
    };
    Ok(format!(
        "{signed}.{}",
        URL_SAFE_NO_PAD.encode(signer.sign(signed.as_bytes())?)
    ))
}

/// Encrypts `text` to the encryption key in `keys`. `how` is the JWE header, with `alg` and `enc`.
/// With an unknown `alg`, such as `none`, the text is returned unencrypted.
pub(super) fn encrypt(text: &str, how: &Value, keys: &Value) -> Result<String> {
    let mut key = keys["keys"]
        .as_array()
        .into_iter()
        .flatten()
        .find(|key| key["use"] == "enc")
        .context("no enc key")?
        .clone();
    key.as_object_mut().context("no JWK")?.remove("alg");
    #[expect(deprecated, reason = "a client must refuse it, which a test shows")]
    let algorithm = match how["alg"].as_str() {
        Some("RSA-OAEP") => jwe::RSA_OAEP,
        Some("RSA-OAEP-256") => jwe::RSA_OAEP_256,
        Some("RSA1_5") => jwe::RSA1_5,
        _ => return Ok(text.to_owned()),
    };
    let mut header = JweHeader::from_bytes(how.to_string().as_bytes())?;
    header.set_content_type("JWT");
    Ok(jwe::serialize_compact(
        text.as_bytes(),
        &header,
        &algorithm.encrypter_from_jwk(&Jwk::from_bytes(key.to_string())?)?,
    )?)
}

/// Returns the header and the claims of a JWT. Fails unless it is valid now and is signed with
/// RS256 by the key in `keys` that its `kid` names.
pub(super) fn verify(text: &str, keys: &Value) -> Result<(Value, Value)> {
    let (signed, signature) = text.rsplit_once('.').context("no JWT")?;
    let (header, claims) = (
        part(text, 0).context("no header")?,
        claims_of(text).context("no claims")?,
    );
    let key = keys["keys"]
        .as_array()
        .into_iter()
        .flatten()
        .find(|key| key["kid"] == header["kid"])
        .context("unknown kid")?;
    ensure!(
        header["alg"] == "RS256" && key.get("d").is_none(),
        "another algorithm, or a private key"
    );
    let verifier = jws::RS256.verifier_from_jwk(&Jwk::from_bytes(key.to_string())?)?;
    verifier.verify(signed.as_bytes(), &URL_SAFE_NO_PAD.decode(signature)?)?;
    let is_current = |(start, end)| (start..end).contains(&clock::now());
    ensure!(
        claims["iat"]
            .as_i64()
            .zip(claims["exp"].as_i64())
            .is_some_and(is_current),
        "iat or exp"
    );
    Ok((header, claims))
}

/// Returns the claims of a JWT without verifying it, or `None` if they cannot be decoded.
pub fn claims_of(text: &str) -> Option<Value> {
    part(text, 1)
}

fn part(text: &str, index: usize) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text.split('.').nth(index)?).ok()?).ok()
}
