// SPDX-License-Identifier: Apache-2.0
//! Encrypts secret or personal values for use in a URL. The key is derived from the session secret
//! and a purpose, so only the same session can decrypt them.

use anyhow::Result;
use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use rao_service::Secret;

use crate::domain::labels;

pub(crate) fn encrypt(session: &Secret, purpose: &str, text: &str) -> Result<String> {
    let mut bytes = text.as_bytes().to_vec();
    let nonce = derive_key(session, purpose)?.seal_in_place_append_tag(Aad::empty(), &mut bytes)?;
    Ok(hex::encode([nonce.as_ref().as_slice(), &bytes].concat()))
}

pub(crate) fn decrypt(session: &Secret, purpose: &str, ciphertext: &str) -> Option<String> {
    let mut bytes = hex::decode(ciphertext).ok()?;
    let (nonce, sealed) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
    let text = derive_key(session, purpose)
        .ok()?
        .open_in_place(Nonce::from(&*nonce), Aad::empty(), sealed)
        .ok()?;
    String::from_utf8(text.to_vec()).ok()
}

fn derive_key(session: &Secret, purpose: &str) -> Result<RandomizedNonceKey> {
    Ok(RandomizedNonceKey::new(
        &AES_256_GCM,
        &session.derive(&labels::url_parameter(purpose)),
    )?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decrypts_only_with_same_session_and_purpose() {
        let session = Secret::generate();
        let ciphertext = encrypt(&session, "search", "MLDRNT80H57L885T").unwrap();
        assert_eq!(
            decrypt(&session, "search", &ciphertext).as_deref(),
            Some("MLDRNT80H57L885T")
        );
        assert_eq!(
            [
                decrypt(&Secret::generate(), "search", &ciphertext),
                decrypt(&session, "link", &ciphertext)
            ],
            [None, None]
        );
    }
}
