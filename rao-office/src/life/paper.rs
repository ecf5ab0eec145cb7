//! The paper half of a passphrase under a key that the office does not keep, so that it alone never has both halves.

use anyhow::Result;
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use rao_web::Secret;

/// `holder` is a session's cookie, or what an operator's PIN gives.
pub(crate) fn lock(holder: &Secret, request: &str, half: &str) -> Result<Vec<u8>> {
    let (key, nonce) = key(holder, request)?;
    let mut locked = half.as_bytes().to_vec();
    key.seal_in_place_append_tag(nonce, Aad::empty(), &mut locked)?;
    Ok(locked)
}

/// Nothing, if it was locked by another.
pub(crate) fn unlock(holder: &Secret, request: &str, mut locked: Vec<u8>) -> Option<String> {
    let (key, nonce) = key(holder, request).ok()?;
    String::from_utf8(key.open_in_place(nonce, Aad::empty(), &mut locked).ok()?.to_vec()).ok()
}

/// The key is this request's alone and encrypts one text, so its nonce can be fixed.
fn key(holder: &Secret, request: &str) -> Result<(LessSafeKey, Nonce)> {
    let key = UnboundKey::new(&AES_256_GCM, &holder.derive(&format!("receipt {request}")))?;
    Ok((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; 12])))
}
