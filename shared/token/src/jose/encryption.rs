// SPDX-License-Identifier: Apache-2.0
//! Encrypts and decrypts a citizen's data as a JWE (§4).
//!
//! The JWE uses `dir` with A256CBC-HS512, and its key is the SHA-512 of the passphrase.

use aws_lc_rs::digest::{SHA512, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::JoseError;
use josekit::jwe::{self, Dir, JweHeader};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use crate::Passphrase;

/// The encryption key derived from a passphrase. It decrypts the data, but is not accepted where a
/// passphrase is asked for.
///
/// It is serialised in Base64url, like the `k` of a JWK.
#[derive(Clone)]
pub struct ContentKey(Zeroizing<Vec<u8>>);

impl ContentKey {
    /// Derives the key, which is the SHA-512 of `passphrase`.
    pub fn of(passphrase: &Passphrase) -> Self {
        Self(Zeroizing::new(
            digest(&SHA512, passphrase.expose().as_bytes())
                .as_ref()
                .to_vec(),
        ))
    }
}

impl Serialize for ContentKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&URL_SAFE_NO_PAD.encode(&*self.0))
    }
}

impl<'de> Deserialize<'de> for ContentKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = URL_SAFE_NO_PAD
            .decode(String::deserialize(deserializer)?)
            .ok()
            .filter(|bytes| bytes.len() == 64);
        bytes
            .map(|bytes| Self(Zeroizing::new(bytes)))
            .ok_or_else(|| D::Error::custom("not 64 bytes in Base64url"))
    }
}

impl std::fmt::Debug for ContentKey {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("ContentKey(hidden)")
    }
}

pub(crate) fn encrypt(plaintext: &[u8], passphrase: &Passphrase) -> Result<String, JoseError> {
    let mut header = JweHeader::new();
    header.set_algorithm("dir");
    header.set_content_encryption(ENCRYPTION);
    jwe::serialize_compact(
        plaintext,
        &header,
        &Dir.encrypter_from_bytes(&*ContentKey::of(passphrase).0)?,
    )
}

/// Decrypts `encryptedData`. Returns `None` if the passphrase is wrong or the JWE is damaged.
pub fn decrypt(encrypted: &str, passphrase: &Passphrase) -> Option<Vec<u8>> {
    decrypt_with(encrypted, &ContentKey::of(passphrase))
}

pub(crate) fn decrypt_with(encrypted: &str, key: &ContentKey) -> Option<Vec<u8>> {
    let header = check_form(encrypted).ok()?;
    let mut decrypter = Dir.decrypter_from_bytes(&*key.0).ok()?;
    if let Some(key_id) = header["kid"].as_str() {
        decrypter.set_key_id(key_id);
    }
    jwe::deserialize_compact(encrypted, &decrypter)
        .ok()
        .map(|(plaintext, _)| plaintext)
}

/// Checks the structure of the JWE and returns its header.
///
/// A malformed JWE is rejected here, so that it does not use up the citizen's passphrase attempts.
pub(crate) fn check_form(encrypted: &str) -> Result<serde_json::Value, &'static str> {
    let parts: Result<Vec<_>, _> = encrypted
        .splitn(6, '.')
        .map(|part| URL_SAFE_NO_PAD.decode(part))
        .collect();
    let Ok([header, key, iv, ciphertext, tag]) = parts.as_deref() else {
        return Err("encryptedData is not a compact JWE");
    };
    let header =
        crate::parse_json(header).map_err(|_| "the header of encryptedData is not JSON")?;
    if header["alg"] != "dir" || header["enc"] != ENCRYPTION {
        return Err("encryptedData does not use dir with A256CBC-HS512");
    }
    if header.get("zip").is_some() || header.get("crit").is_some() {
        return Err("encryptedData uses compression or a critical extension");
    }
    if !key.is_empty()
        || iv.len() != 16
        || ciphertext.is_empty()
        || ciphertext.len() % 16 != 0
        || tag.len() != 32
    {
        return Err("a part of encryptedData has the wrong length");
    }
    Ok(header)
}

const ENCRYPTION: &str = "A256CBC-HS512";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{IcRequestData, schema};

    #[test]
    fn decrypts_specification_example() {
        let vector: serde_json::Value =
            serde_json::from_str(include_str!("../../fixtures/example-2-vector.json")).unwrap();
        let text = |name: &str| vector[name].as_str().unwrap();
        let plaintext =
            decrypt(text("encryptedData"), &Passphrase::new(text("passphrase"))).unwrap();
        assert_eq!(plaintext, text("plaintext").as_bytes());
        assert_eq!(
            decrypt(text("encryptedData"), &Passphrase::new("#-MIK-Pass3#")),
            None
        );

        let data: IcRequestData = schema::IC_REQUEST_DATA.read(&plaintext).unwrap();
        assert_eq!(data.info.issue_instant, 1_600_696_800);
        assert_eq!(data.info.issuer.to_iss(), "Y19oNTAx.MDNBYiEzNFQ=");
    }
}
