// SPDX-License-Identifier: Apache-2.0
//! Parses a compact JWS and verifies its signature against a certificate.

use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
use serde_json::Value;

use crate::{Algorithm, Certificate};

/// The maximum size of a token, reply or request body.
pub const MAX_TOKEN_BYTES: usize = 256 * 1024;

pub(crate) const MAX_CHAIN_LENGTH: usize = 6;

/// A compact JWS with a well-formed header. Its signature has not been verified.
///
/// It is parsed here, once, and not by josekit, because the checks must tell its errors apart and
/// reject repeated member names.
#[derive(Debug)]
pub struct Jws {
    compact: String,
    signed_length: usize,
    algorithm: Option<String>,
    chain: Vec<Vec<u8>>,
    payload: Vec<u8>,
    signature: Vec<u8>,
}

impl Jws {
    /// Parses a compact JWS, ignoring white space around it.
    ///
    /// Fails if it is malformed or larger than [`MAX_TOKEN_BYTES`], if `typ` is not `JWT`, if the
    /// header has `crit`, or if `x5c` does not have one to six Base64 entries.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        Self::parse_with_typ_check(bytes, |typ| {
            typ.as_str()
                .is_some_and(|typ| typ.eq_ignore_ascii_case("JWT"))
        })
    }

    /// Works like [`Self::parse`], but `accepts_typ` decides whether the header's `typ` is allowed.
    pub(crate) fn parse_with_typ_check(
        bytes: &[u8],
        accepts_typ: fn(&Value) -> bool,
    ) -> Result<Self, String> {
        if bytes.len() > MAX_TOKEN_BYTES {
            return Err(format!("larger than {} KiB", MAX_TOKEN_BYTES / 1024));
        }
        let compact = str::from_utf8(bytes.trim_ascii()).map_err(|_| "not text")?;
        let [header, payload, signature] = compact.splitn(4, '.').collect::<Vec<_>>()[..] else {
            return Err("not a compact JWS: it must have three parts".to_owned());
        };
        let decode = |part, name| {
            URL_SAFE_NO_PAD
                .decode(part)
                .map_err(|_| format!("the {name} is not Base64url"))
        };
        let fields = crate::parse_json(&decode(header, "header")?)
            .map_err(|error| format!("the header: {error}"))?;
        if !accepts_typ(&fields["typ"]) {
            return Err("the header's typ is not JWT".to_owned());
        }
        if fields.get("crit").is_some() {
            return Err("the header names a critical extension that is not known".to_owned());
        }
        Ok(Self {
            algorithm: fields["alg"].as_str().map(str::to_owned),
            chain: read_chain(&fields["x5c"])?,
            payload: decode(payload, "payload")?,
            signature: decode(signature, "signature")?,
            signed_length: header.len() + 1 + payload.len(),
            compact: compact.to_owned(),
        })
    }

    /// Returns the JWS as it was received, without the white space around it.
    pub fn as_str(&self) -> &str {
        &self.compact
    }

    /// Returns the decoded payload.
    pub fn payload(&self) -> &[u8] {
        &self.payload
    }

    /// Returns the DER certificates of `x5c`. The signer's certificate is first.
    pub fn chain(&self) -> &[Vec<u8>] {
        &self.chain
    }

    /// Returns the header's algorithm, or `None` if it is missing or not allowed.
    pub fn algorithm(&self) -> Option<Algorithm> {
        Algorithm::ALL
            .into_iter()
            .find(|algorithm| Some(algorithm.name()) == self.algorithm.as_deref())
    }

    /// Returns whether the key of `certificate` made the signature with an allowed algorithm.
    pub fn is_signed_by(&self, certificate: &Certificate) -> bool {
        let signed = &self.compact.as_bytes()[..self.signed_length];
        self.algorithm()
            .is_some_and(|algorithm| certificate.verifies(algorithm, signed, &self.signature))
    }
}

fn read_chain(x5c: &Value) -> Result<Vec<Vec<u8>>, String> {
    let entries = x5c
        .as_array()
        .filter(|entries| !entries.is_empty())
        .ok_or("the header has no x5c certificate")?;
    if entries.len() > MAX_CHAIN_LENGTH {
        return Err(format!(
            "x5c holds more than {MAX_CHAIN_LENGTH} certificates"
        ));
    }
    // Some issuers keep the line breaks of the PEM file that they read.
    let decode = |text: &str| {
        decode_base64(text).or_else(|| decode_base64(&text.replace(['\r', '\n', ' '], "")))
    };
    entries
        .iter()
        .map(|entry| {
            entry
                .as_str()
                .and_then(decode)
                .ok_or_else(|| "x5c is not Base64".to_owned())
        })
        .collect()
}

/// Decodes standard Base64, with or without padding.
pub(crate) fn decode_base64(text: &str) -> Option<Vec<u8>> {
    const CONFIG: GeneralPurposeConfig =
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    static ENGINE: GeneralPurpose = GeneralPurpose::new(&alphabet::STANDARD, CONFIG);
    ENGINE.decode(text).ok()
}
