// SPDX-License-Identifier: Apache-2.0
//! Maps each signature algorithm to a PKCS#11 mechanism and its input.
//!
//! An HSM may offer an algorithm in two forms: over the message, or over its digest.

use std::borrow::Cow;

use aws_lc_rs::digest::{SHA256, SHA512, digest};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsPssParams};
use cryptoki::mechanism::{Mechanism, MechanismType};
use rao_token::Algorithm;
use yasna::models::ObjectIdentifier;

pub(super) struct SigningInput<'a> {
    pub(super) mechanism: Mechanism<'static>,
    pub(super) input: Cow<'a, [u8]>,
}

#[derive(Debug, thiserror::Error)]
#[error("the HSM does not offer the mechanism for this key")]
pub(super) struct UnsupportedMechanismError;

impl<'a> SigningInput<'a> {
    pub(super) fn new(algorithm: Algorithm, message: &'a [u8], is_digest: bool) -> Self {
        use Algorithm::*;
        let is_sha256 = matches!(algorithm, Rs256 | Ps256 | Es256);
        let hash = || {
            digest(if is_sha256 { &SHA256 } else { &SHA512 }, message)
                .as_ref()
                .to_vec()
        };
        let pss = if is_sha256 {
            PkcsPssParams {
                hash_alg: MechanismType::SHA256,
                mgf: PkcsMgfType::MGF1_SHA256,
                s_len: 32.into(),
            }
        } else {
            PkcsPssParams {
                hash_alg: MechanismType::SHA512,
                mgf: PkcsMgfType::MGF1_SHA512,
                s_len: 64.into(),
            }
        };
        let (mechanism, input) = match (algorithm, is_digest) {
            (Rs256, false) => (Mechanism::Sha256RsaPkcs, message.into()),
            (Rs512, false) => (Mechanism::Sha512RsaPkcs, message.into()),
            (Ps256, false) => (Mechanism::Sha256RsaPkcsPss(pss), message.into()),
            (Ps512, false) => (Mechanism::Sha512RsaPkcsPss(pss), message.into()),
            (Es256, false) => (Mechanism::EcdsaSha256, message.into()),
            (Es512, false) => (Mechanism::EcdsaSha512, message.into()),
            (Rs256 | Rs512, true) => (Mechanism::RsaPkcs, digest_info(&hash(), is_sha256).into()),
            (Ps256 | Ps512, true) => (Mechanism::RsaPkcsPss(pss), hash().into()),
            (Es256 | Es512, true) => (Mechanism::Ecdsa, hash().into()),
        };
        Self { mechanism, input }
    }
}

impl UnsupportedMechanismError {
    pub(super) fn classify(error: Error) -> anyhow::Error {
        match error {
            Error::Pkcs11(RvError::MechanismInvalid | RvError::KeyFunctionNotPermitted, _) => {
                Self.into()
            }
            other => other.into(),
        }
    }
}

/// Encodes the `DigestInfo` structure of RFC 8017, section 9.2.
fn digest_info(hash: &[u8], is_sha256: bool) -> Vec<u8> {
    let algorithm =
        ObjectIdentifier::from_slice(&[2, 16, 840, 1, 101, 3, 4, 2, if is_sha256 { 1 } else { 3 }]);
    yasna::construct_der(|writer| {
        writer.write_sequence(|info| {
            info.next().write_sequence(|identifier| {
                identifier.next().write_oid(&algorithm);
                identifier.next().write_null();
            });
            info.next().write_bytes(hash);
        });
    })
}
