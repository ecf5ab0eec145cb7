// SPDX-License-Identifier: Apache-2.0
//! Verifies the seal that the peer presents in a TLS handshake.

use std::fmt;
use std::sync::Arc;

use rao_token::{Algorithm, Role, Trust, TrustError};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, SignatureScheme,
};

use super::handshake_signature;
use crate::basics::clock;
use crate::seals::seal::SealName;

pub(super) fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// A rustls verifier for seals. Standard web PKI verification cannot be used, because real seals
/// have no host name and no extended key usage.
#[derive(Debug)]
pub(super) struct SealVerifier {
    trust: Arc<Trust>,
    organization: Option<String>,
    provider: Arc<CryptoProvider>,
}

impl SealVerifier {
    /// Creates a verifier. A client passes the `organizationIdentifier` of the IdP that it expects.
    /// A server passes `None`, and accepts any office.
    pub(super) fn new(trust: Arc<Trust>, organization: Option<&str>) -> Arc<Self> {
        Arc::new(Self {
            trust,
            organization: organization.map(str::to_owned),
            provider: crypto_provider(),
        })
    }

    /// Logs a client whose handshake signature is wrong, which means that it presented an office's
    /// seal without having the key.
    fn log_wrong_signature(&self, presented: &CertificateDer<'_>, error: &Error) {
        if self.organization.is_none() {
            tracing::info!(
                "a TLS client's signature was refused: {}",
                with_seal_name(presented, error)
            );
        }
    }

    /// Verifies the usual TLS 1.3 signature with the key that [`Trust`] has already parsed. If this
    /// returns false, the general check decides.
    fn is_signed_by_trusted_seal(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> bool {
        let algorithm = match signed.scheme {
            SignatureScheme::RSA_PSS_SHA256 => Algorithm::Ps256,
            SignatureScheme::RSA_PSS_SHA512 => Algorithm::Ps512,
            _ => return false,
        };
        self.trust
            .verify_chain(&[certificate.to_vec()], clock::now())
            .is_ok_and(|seal| seal.verifies(algorithm, message, signed.signature()))
    }

    fn verify_seal(
        &self,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        role: Role,
    ) -> Result<(), TrustError> {
        let chain: Vec<_> = [leaf]
            .into_iter()
            .chain(issuers)
            .map(|der| der.to_vec())
            .collect();
        let seal = self.trust.verify(&chain, role, clock::now())?;
        self.organization
            .as_ref()
            .map_or(Ok(()), |expected| seal.check_holder(expected))
    }
}

/// A rejected seal. Its `Debug` output is the plain message, because rustls prints the error with
/// `Debug` and operators read it.
#[derive(thiserror::Error)]
#[error("{text}")]
pub(super) struct SealRejectedError {
    text: String,
    pub(super) cause: TrustError,
}

impl fmt::Debug for SealRejectedError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

fn rejection_error(text: String, cause: TrustError) -> Error {
    CertificateError::Other(OtherError(Arc::new(SealRejectedError { text, cause }))).into()
}

/// Appends the identity that a rejected certificate claims to `reason`, for the log.
fn with_seal_name(presented: &CertificateDer<'_>, reason: impl fmt::Display) -> String {
    let SealName { office, serial } = SealName::of(presented).unwrap_or_default();
    format!("{reason} (office {office}, serial {serial})")
}

/// Implements the three methods that the client and server verifier traits have in common.
macro_rules! handshake_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            handshake_signature::verify_tls12(
                message,
                certificate,
                signed,
                &self.provider.signature_verification_algorithms,
            )
            .inspect_err(|error| self.log_wrong_signature(certificate, error))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            if self.is_signed_by_trusted_seal(message, certificate, signed) {
                return Ok(HandshakeSignatureValid::assertion());
            }
            handshake_signature::verify_tls13(
                message,
                certificate,
                signed,
                &self.provider.signature_verification_algorithms,
            )
            .inspect_err(|error| self.log_wrong_signature(certificate, error))
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.provider
                .signature_verification_algorithms
                .supported_schemes()
        }
    };
}

impl ClientCertVerifier for SealVerifier {
    handshake_signatures!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match self.verify_seal(leaf, issuers, Role::Office) {
            // A missing CRL does not fail the handshake. Every request is verified again, and then
            // gets a sealed response with code 100, which shows the office that the fault is the
            // IdP's.
            Ok(()) | Err(TrustError::NoCurrentCrl(_)) => Ok(ClientCertVerified::assertion()),
            Err(error) => Err(rejection_error(with_seal_name(leaf, &error), error)),
        }
    }
}

impl ServerCertVerifier for SealVerifier {
    handshake_signatures!();

    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify_seal(leaf, issuers, Role::Provider)
            .map_err(|error| rejection_error(error.to_string(), error))?;
        Ok(ServerCertVerified::assertion())
    }
}
