//! The paper half of a passphrase under a key that the office does not keep, so that it alone never has both halves.

use anyhow::Result;
use rao_web::Secret;

/// `holder` is a session's cookie, or what an operator's PIN gives.
pub(crate) fn lock(holder: &Secret, request: &str, half: &str) -> Result<Vec<u8>> {
    holder.lock(&format!("receipt {request}"), half)
}

/// Nothing, if it was locked by another.
pub(crate) fn unlock(holder: &Secret, request: &str, locked: Vec<u8>) -> Option<String> {
    holder.unlock(&format!("receipt {request}"), locked)
}
