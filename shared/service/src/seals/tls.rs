//! TLS with seals, judged by the same [`Trust`] as tokens, and ordinary TLS for pages.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use anyhow::{Context, Result};
use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use rao_token::{Algorithm, KeyKind, Role, Seal, Trust, TrustError};
use rustls::client::ResolvesClientCert;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::{CertifiedKey, Signer, SigningKey};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, OtherError, ServerConfig,
    SignatureAlgorithm, SignatureScheme,
};

use crate::seal::{KeyFile, SealKeeper, SealName, leaf_first};
use crate::{clock, trust};

/// For `/raoic`: presents the IdP's seal and demands an office's.
pub fn server_for_offices(seal: Arc<SealKeeper>, trust: Arc<Trust>) -> Result<Arc<ServerConfig>> {
    let config = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let verifier = Arc::new(SealVerifier { trust, organization: None, provider: provider() });
    Ok(Arc::new(config.with_client_cert_verifier(verifier).with_cert_resolver(Arc::new(OwnSeal(seal)))))
}

/// For calling `/raoic`: presents the office's seal and accepts only the IdP with this `organizationIdentifier`.
pub fn client_for_provider(seal: Arc<SealKeeper>, trust: Arc<Trust>, organization: &str) -> Result<ClientConfig> {
    let config = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let verifier = Arc::new(SealVerifier { trust, organization: Some(organization.to_owned()), provider: provider() });
    let mut config = config
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_client_cert_resolver(Arc::new(OwnSeal(seal)));
    // A resumed session would skip the check of the IdP's revocation.
    config.resumption = rustls::client::Resumption::disabled();
    Ok(config)
}

/// For pages and the API: an ordinary web certificate, taken up again when its file changes.
pub fn server_for_browsers(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>> {
    let files = (certificate.to_owned(), key.to_owned());
    let loaded = Mutex::new((WebCertificate::stamp(&files), WebCertificate::load(&files)?));
    let config = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(config.with_no_client_auth().with_cert_resolver(Arc::new(WebCertificate { files, loaded }))))
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

#[derive(Debug)]
struct WebCertificate {
    files: (std::path::PathBuf, std::path::PathBuf),
    loaded: Mutex<([Option<SystemTime>; 2], Arc<CertifiedKey>)>,
}

impl WebCertificate {
    fn stamp((certificate, key): &(std::path::PathBuf, std::path::PathBuf)) -> [Option<SystemTime>; 2] {
        [certificate, key].map(|file| file.metadata().and_then(|metadata| metadata.modified()).ok())
    }

    fn load((certificate, key): &(std::path::PathBuf, std::path::PathBuf)) -> Result<Arc<CertifiedKey>> {
        let chain =
            leaf_first(trust::read_certificates(certificate)?).iter().map(|each| each.der().to_vec().into()).collect();
        let key = PrivatePkcs8KeyDer::from(KeyFile::read(key, None)?.pkcs8.to_vec());
        Ok(Arc::new(
            CertifiedKey::from_der(chain, key.into(), &provider())
                .context("the HTTPS key does not fit its certificate")?,
        ))
    }
}

impl ResolvesServerCert for WebCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let (mut loaded, stamp) =
            (self.loaded.lock().unwrap_or_else(PoisonError::into_inner), Self::stamp(&self.files));
        if std::mem::replace(&mut loaded.0, stamp) != stamp {
            match Self::load(&self.files) {
                Ok(renewed) => loaded.1 = renewed,
                Err(error) => tracing::error!("the old HTTPS certificate stays at work: {error:#}"),
            }
        }
        Some(loaded.1.clone())
    }
}

/// Real seals name no host and no extended key usage, so the usual verification cannot work.
#[derive(Debug)]
struct SealVerifier {
    trust: Arc<Trust>,
    organization: Option<String>,
    provider: Arc<CryptoProvider>,
}

impl SealVerifier {
    /// Somebody presents an office's seal without having its key.
    fn tell_of_wrong_signature(&self, presented: &CertificateDer<'_>, error: &Error) {
        if self.organization.is_none() {
            tracing::info!("a TLS client's signature was refused: {}", naming(presented, error));
        }
    }

    fn judge(&self, own: &CertificateDer<'_>, issuers: &[CertificateDer<'_>], role: Role) -> Result<(), TrustError> {
        let chain: Vec<_> = [own].into_iter().chain(issuers).map(|der| der.to_vec()).collect();
        let seal = self.trust.verify(&chain, role, clock::now())?;
        self.organization.as_ref().map_or(Ok(()), |expected| seal.check_holder(expected))
    }
}

/// rustls prints this with `Debug`, and operators read it.
#[derive(thiserror::Error)]
#[error("{0}")]
struct Refusal(String);

impl fmt::Debug for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

fn refusal(reason: impl ToString) -> Error {
    CertificateError::Other(OtherError(Arc::new(Refusal(reason.to_string())))).into()
}

/// Names whom a refused certificate claims to be, for the log.
fn naming(presented: &CertificateDer<'_>, reason: impl fmt::Display) -> String {
    let SealName { office, serial } = SealName::of(presented).unwrap_or_default();
    format!("{reason} (office {office}, serial {serial})")
}

/// Both verifier traits ask for the same three methods.
macro_rules! handshake_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
                .inspect_err(|error| self.tell_of_wrong_signature(certificate, error))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
                .inspect_err(|error| self.tell_of_wrong_signature(certificate, error))
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.provider.signature_verification_algorithms.supported_schemes()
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
        own: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match self.judge(own, issuers, Role::Office) {
            // Every request is judged again, and without a CRL gets a sealed 100 that tells the office whose fault it is.
            Ok(()) | Err(TrustError::NoCurrentCrl(_)) => Ok(ClientCertVerified::assertion()),
            Err(error) => Err(refusal(naming(own, error))),
        }
    }
}

impl ServerCertVerifier for SealVerifier {
    handshake_signatures!();

    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.judge(own, issuers, Role::Provider).map(|()| ServerCertVerified::assertion()).map_err(refusal)
    }
}

/// Presents whichever seal is in use at the time of the handshake.
struct OwnSeal(Arc<SealKeeper>);

impl OwnSeal {
    fn certified(&self) -> Option<Arc<CertifiedKey>> {
        let seal = self.0.current();
        let chain = seal.chain().iter().map(|der| der.clone().into()).collect();
        Some(Arc::new(CertifiedKey::new(chain, Arc::new(TlsKey(seal)))))
    }
}

impl fmt::Debug for OwnSeal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("OwnSeal")
    }
}

impl ResolvesServerCert for OwnSeal {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.certified()
    }
}

impl ResolvesClientCert for OwnSeal {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.certified()
    }

    fn has_certs(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct TlsKey(Arc<Seal>);

#[derive(Debug)]
struct TlsSigner(Arc<Seal>, SignatureScheme, Algorithm);

impl SigningKey for TlsKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        const SCHEMES: [(SignatureScheme, Algorithm); 6] = [
            (SignatureScheme::RSA_PSS_SHA256, Algorithm::Ps256),
            (SignatureScheme::RSA_PSS_SHA512, Algorithm::Ps512),
            (SignatureScheme::RSA_PKCS1_SHA256, Algorithm::Rs256),
            (SignatureScheme::RSA_PKCS1_SHA512, Algorithm::Rs512),
            (SignatureScheme::ECDSA_NISTP256_SHA256, Algorithm::Es256),
            (SignatureScheme::ECDSA_NISTP521_SHA512, Algorithm::Es512),
        ];
        let kind = self.0.certificate().key_kind();
        let (scheme, algorithm) =
            SCHEMES.into_iter().find(|(scheme, algorithm)| offered.contains(scheme) && algorithm.suits(kind))?;
        Some(Box::new(TlsSigner(self.0.clone(), scheme, algorithm)))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        match self.0.certificate().key_kind() {
            KeyKind::Rsa { .. } => SignatureAlgorithm::RSA,
            _ => SignatureAlgorithm::ECDSA,
        }
    }
}

impl Signer for TlsSigner {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let sign = || {
            let signature = self.0.key().sign(self.2, message)?;
            if !matches!(self.2, Algorithm::Es256 | Algorithm::Es512) {
                return anyhow::Ok(signature);
            }
            let (r, s) = signature.split_at(signature.len() / 2);
            Ok(EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?.to_der()?)
        };
        sign().map_err(|error| Error::General(error.to_string()))
    }

    fn scheme(&self) -> SignatureScheme {
        self.1
    }
}
