// SPDX-License-Identifier: Apache-2.0
//! Encrypts the paper half of a passphrase with a key that the office does not store.
//!
//! The office therefore cannot get both halves from its stored data alone.

use anyhow::Result;
use rao_service::Secret;

use super::labels;

/// Encrypts `half`. `key` is a session cookie, or the key derived from an operator's PIN.
pub(crate) fn encrypt(key: &Secret, request: &str, half: &str) -> Result<Vec<u8>> {
    key.encrypt(&labels::paper_half(request), half)
}

/// Decrypts the paper half. Returns `None` if it was encrypted with a different key.
pub(crate) fn decrypt(key: &Secret, request: &str, encrypted: &[u8]) -> Option<String> {
    key.decrypt(&labels::paper_half(request), encrypted)
}
