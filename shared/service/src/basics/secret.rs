// SPDX-License-Identifier: Apache-2.0
//! Defines the random secret that a cookie or link carries, and encrypts with keys derived from it.

use anyhow::Result;
use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use rao_token::{random_bytes, sha256};

/// A random value that only its holder knows: a session cookie, a one-time link or a hand-over
/// code.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    /// Generates a secret of 256 random bits.
    pub fn generate() -> Self {
        Self(hex::encode(random_bytes::<32>()))
    }

    /// Returns `None` unless `text` is 64 hexadecimal digits.
    pub fn parse(text: &str) -> Option<Self> {
        (text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .then(|| Self(text.to_owned()))
    }

    /// Returns the secret as text.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Derives a value that only the holder can compute. Each `purpose` gives a different value.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        sha256(format!("{purpose}:{}", self.0).as_bytes())
    }

    /// Encrypts `text` with AES-256-GCM, under the key that is derived for `purpose`.
    ///
    /// The result is a random nonce, followed by the ciphertext and its tag.
    pub fn encrypt(&self, purpose: &str, text: &str) -> Result<Vec<u8>> {
        let mut ciphertext = text.as_bytes().to_vec();
        let nonce = self
            .key(purpose)?
            .seal_in_place_append_tag(Aad::empty(), &mut ciphertext)?;
        Ok([nonce.as_ref(), ciphertext.as_slice()].concat())
    }

    /// Returns `None` if the data was altered, or was encrypted with another secret or purpose.
    pub fn decrypt(&self, purpose: &str, encrypted: &[u8]) -> Option<String> {
        let key = self.key(purpose).ok()?;
        let open = |nonce: [u8; NONCE_LEN], ciphertext: &[u8]| {
            let (nonce, mut buffer) = (Nonce::assume_unique_for_key(nonce), ciphertext.to_vec());
            let plaintext = key.open_in_place(nonce, Aad::empty(), &mut buffer).ok()?;
            String::from_utf8(plaintext.to_vec()).ok()
        };
        let (nonce, ciphertext) = encrypted.split_first_chunk()?;
        // Versions 0.1.0 and 0.2.0 stored no nonce. They encrypted with a nonce of zeros.
        open(*nonce, ciphertext).or_else(|| open([0; NONCE_LEN], encrypted))
    }

    fn key(&self, purpose: &str) -> Result<RandomizedNonceKey> {
        Ok(RandomizedNonceKey::new(
            &AES_256_GCM,
            &self.derive(purpose),
        )?)
    }
}

#[cfg(test)]
mod tests {
    use openssl::symm::{Cipher, encrypt_aead};

    use super::*;

    #[test]
    fn same_text_encrypts_differently_each_time() {
        let secret = Secret::generate();
        let [first, second] = [(); 2].map(|()| secret.encrypt("purpose", "text").unwrap());
        assert_ne!(first, second);
        assert_eq!(secret.decrypt("purpose", &first).as_deref(), Some("text"));
        assert_eq!(secret.decrypt("purpose", &second).as_deref(), Some("text"));
    }

    #[test]
    fn decrypts_only_with_the_same_secret_and_purpose() {
        let secret = Secret::generate();
        let encrypted = secret.encrypt("purpose", "text").unwrap();
        assert_eq!(secret.decrypt("another purpose", &encrypted), None);
        assert_eq!(Secret::generate().decrypt("purpose", &encrypted), None);
        assert_eq!(secret.decrypt("purpose", &encrypted[1..]), None);
        assert_eq!(secret.decrypt("purpose", &[]), None);
    }

    #[test]
    fn decrypts_the_format_without_a_nonce() {
        let secret = Secret::generate();
        let key = sha256(format!("receipt 7:{}", secret.expose()).as_bytes());
        let mut tag = [0; 16];
        let ciphertext = encrypt_aead(
            Cipher::aes_256_gcm(),
            &key,
            Some(&[0; 12]),
            &[],
            b"Ab3$xY",
            &mut tag,
        )
        .unwrap();
        let stored = [ciphertext.as_slice(), &tag].concat();
        assert_eq!(
            secret.decrypt("receipt 7", &stored).as_deref(),
            Some("Ab3$xY")
        );
    }
}
