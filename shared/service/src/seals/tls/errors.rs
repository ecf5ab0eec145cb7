// SPDX-License-Identifier: Apache-2.0
//! Classifies the errors of a failed TLS handshake by their cause.

use std::error::Error as StdError;
use std::io;

use rao_token::TrustError;
use rustls::{AlertDescription, CertificateError, Error, OtherError};

use super::verifier::SealRejectedError;

/// The cause of a client's handshake failure that a retry would not fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HandshakeFault {
    #[error("the server's certificate is not the expected seal: {0}")]
    Seal(TrustError),
    #[error("the server's certificate is not under a CA that this machine trusts")]
    UnknownAuthority,
    #[error("the server's certificate is refused: {0}")]
    WebCertificate(String),
    #[error("the server refuses our seal (TLS alert {0})")]
    OursRefused(String),
    #[error("the server does not speak TLS 1.2 or 1.3 with a cipher of ours: {0}")]
    NoCommonGround(String),
}

impl HandshakeFault {
    /// Finds such a cause in the chain of `error`. Returns `None` for any other error.
    pub fn behind(error: &anyhow::Error) -> Option<Self> {
        use AlertDescription::*;
        Some(match error.chain().find_map(tls_error)? {
            Error::InvalidCertificate(CertificateError::UnknownIssuer) => Self::UnknownAuthority,
            Error::InvalidCertificate(fault @ CertificateError::Other(OtherError(cause))) => {
                cause.downcast_ref::<SealRejectedError>().map_or_else(
                    || Self::WebCertificate(fault.to_string()),
                    |refusal| Self::Seal(refusal.cause.clone()),
                )
            }
            Error::InvalidCertificate(fault) => Self::WebCertificate(fault.to_string()),
            Error::AlertReceived(
                alert @ (BadCertificate
                | UnsupportedCertificate
                | CertificateRevoked
                | CertificateExpired
                | CertificateUnknown
                | UnknownCA
                | AccessDenied
                | CertificateRequired
                | DecryptError),
            ) => Self::OursRefused(format!("{alert:?}")),
            error @ (Error::AlertReceived(
                HandshakeFailure | ProtocolVersion | InsufficientSecurity,
            )
            | Error::PeerIncompatible(_)
            | Error::InvalidMessage(_)) => Self::NoCommonGround(error.to_string()),
            _ => return None,
        })
    }
}

/// Finds the rustls error. It unwraps `io::Error` by hand, because the chain of causes skips the
/// error that an `io::Error` wraps.
fn tls_error<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a Error> {
    error
        .downcast_ref()
        .or_else(|| tls_error(error.downcast_ref::<io::Error>()?.get_ref()?))
}
