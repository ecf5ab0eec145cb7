// SPDX-License-Identifier: Apache-2.0
//! Defines the allowed JWS signature algorithms and the kind of key that each one needs.

use aws_lc_rs::signature::{self, VerificationAlgorithm};

/// The signature algorithms that the SPID rules allow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    Rs256,
    Rs512,
    Ps256,
    Ps512,
    Es256,
    Es512,
}

/// The kind of a certificate's public key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyKind {
    Rsa { bits: u32 },
    P256,
    P521,
    Other,
}

impl Algorithm {
    pub(crate) const ALL: [Self; 6] = [
        Self::Rs256,
        Self::Rs512,
        Self::Ps256,
        Self::Ps512,
        Self::Es256,
        Self::Es512,
    ];

    /// Returns the `alg` value for a JWS header.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rs256 => "RS256",
            Self::Rs512 => "RS512",
            Self::Ps256 => "PS256",
            Self::Ps512 => "PS512",
            Self::Es256 => "ES256",
            Self::Es512 => "ES512",
        }
    }

    /// Returns whether a key of this kind can sign with the algorithm.
    pub fn suits(self, key: KeyKind) -> bool {
        matches!(
            (self, key),
            (
                Self::Rs256 | Self::Rs512 | Self::Ps256 | Self::Ps512,
                KeyKind::Rsa { .. }
            ) | (Self::Es256, KeyKind::P256)
                | (Self::Es512, KeyKind::P521)
        )
    }

    pub(crate) fn verification(self) -> &'static dyn VerificationAlgorithm {
        match self {
            Self::Rs256 => &signature::RSA_PKCS1_2048_8192_SHA256,
            Self::Rs512 => &signature::RSA_PKCS1_2048_8192_SHA512,
            Self::Ps256 => &signature::RSA_PSS_2048_8192_SHA256,
            Self::Ps512 => &signature::RSA_PSS_2048_8192_SHA512,
            Self::Es256 => &signature::ECDSA_P256_SHA256_FIXED,
            Self::Es512 => &signature::ECDSA_P521_SHA512_FIXED,
        }
    }
}
