// SPDX-License-Identifier: Apache-2.0
//! Tells a token that was damaged on its way from one that its office made wrongly.
//!
//! A copy that lacks its end fails the check of the signature, like a forged token. The response code is
//! the same, but the citizen only needs to copy or save the file again.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use rao_token::{Certificate, Jws, MAX_TOKEN_BYTES, Rejection, TrustError};

use super::upload::signature_length;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Damage {
    #[error("the token lacks its end")]
    CutShort,
    #[error("the token may have lost a part, or been changed")]
    Altered,
}

/// Returns the damage that explains why `token` was rejected, if there is any.
pub(super) fn find_damage(token: &str, rejection: &Rejection) -> Option<Damage> {
    // Damage shows in check 1 (the structure) or in check 3 (the signature).
    if ![1, 3].contains(&rejection.check) || token.len() > MAX_TOKEN_BYTES {
        return None;
    }
    let mut parts = token.splitn(3, '.');
    let (header, payload, signature) = (parts.next()?, parts.next(), parts.next());
    let Ok(unsigned) = Jws::parse(format!("{header}..").as_bytes()) else {
        return find_header_damage(header, payload.is_none());
    };
    let Ok(seal) = Certificate::from_der(unsigned.chain().first()?) else {
        return Some(Damage::Altered);
    };
    let length = signature_length(&unsigned)?;
    if signature.is_none_or(|signature| signature.len() < length) {
        return Some(Damage::CutShort);
    }
    let has_unfit_key = seal.check_key() == Err(TrustError::UnfitKey);
    let is_intact = Jws::parse(token.as_bytes())
        .is_ok_and(|jws| jws.algorithm().is_none() || has_unfit_key || jws.is_signed_by(&seal));
    (!is_intact).then_some(Damage::Altered)
}

/// Examines a first part that is not a usable header. `is_last` says that nothing follows it.
fn find_header_damage(header: &str, is_last: bool) -> Option<Damage> {
    let decode = |part: &str| URL_SAFE_NO_PAD.decode(part).unwrap_or_default();
    let start = decode(header.get(..HEADER_START_CHARS).unwrap_or_default());
    let start = String::from_utf8_lossy(&start);
    if is_last && HEADER_MEMBERS.iter().any(|name| start.contains(name)) {
        return Some(Damage::CutShort);
    }
    let json = decode(header);
    let is_whole_header =
        rao_token::parse_lenient_json::<serde_json::Value>(&json).is_ok_and(|fields| {
            let mut certificates = fields["x5c"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(|each| each.as_str());
            fields.get("alg").is_some() && certificates.all(|text| STANDARD.decode(text).is_ok())
        });
    (!is_whole_header).then_some(Damage::Altered)
}

/// A header starts with one of these, within its first [`HEADER_START_CHARS`] characters.
const HEADER_MEMBERS: [&str; 3] = ["\"alg\"", "\"typ\"", "\"x5c\""];
const HEADER_START_CHARS: usize = 100;
