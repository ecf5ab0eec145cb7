// SPDX-License-Identifier: Apache-2.0
//! Signs JWTs with a seal, which is a certificate and its private key.

use std::fmt::Debug;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, RsaEncoding, RsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::JoseError;
use josekit::jws::JwsHeader;

use crate::{Algorithm, Certificate, KeyKind};

/// A private key, in memory or in a hardware module.
pub trait SealKey: Debug + Send + Sync {
    /// Signs `message`. An ECDSA signature is `r` followed by `s`, as in a JWS.
    ///
    /// Fails if the key cannot sign with `algorithm`.
    fn sign(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>, SealError>;
}

/// The reason why a document could not be sealed or a key could not be used.
#[derive(Debug, thiserror::Error)]
pub enum SealError {
    #[error("the document does not fit its schema: {0}")]
    Schema(String),
    #[error("the key cannot sign: {0}")]
    Key(String),
    #[error("the key does not belong to the certificate")]
    KeyMismatch,
    #[error(transparent)]
    Jose(#[from] JoseError),
}

/// A certificate with its chain and its private key.
#[derive(Debug, Clone)]
pub struct Seal {
    certificate: Arc<Certificate>,
    chain: Vec<Vec<u8>>,
    /// The JWS header in Base64url. It holds the whole chain, so it is encoded only once.
    encoded_header: String,
    algorithm: Algorithm,
    key: Arc<dyn SealKey>,
}

impl Seal {
    /// Creates a seal, and makes a test signature to verify that the key matches the certificate.
    ///
    /// Fails if the key is not RSA, P-256 or P-521, cannot sign, or does not match.
    pub fn new(
        certificate: Certificate,
        issuers: &[Certificate],
        key: Arc<dyn SealKey>,
    ) -> Result<Self, SealError> {
        let algorithm = Algorithm::ALL
            .into_iter()
            .find(|algorithm| algorithm.suits(certificate.key_kind()));
        let algorithm = algorithm
            .ok_or_else(|| SealError::Key("it is neither RSA, P-256 nor P-521".to_owned()))?;
        prove(&certificate, &*key, algorithm)?;
        let chain: Vec<_> = [&certificate]
            .into_iter()
            .chain(issuers)
            .map(|each| each.der().to_vec())
            .collect();
        let mut header = JwsHeader::new();
        header.set_token_type("JWT");
        header.set_algorithm(algorithm.name());
        header.set_x509_certificate_chain(&chain);
        Ok(Self {
            certificate: Arc::new(certificate),
            chain,
            encoded_header: URL_SAFE_NO_PAD.encode(header.to_string()),
            algorithm,
            key,
        })
    }

    /// Returns the seal's own certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Returns the DER certificates of the chain. The seal's own certificate is first.
    pub fn chain(&self) -> &[Vec<u8>] {
        &self.chain
    }

    /// Returns the private key.
    pub fn key(&self) -> &Arc<dyn SealKey> {
        &self.key
    }

    /// Makes a test signature with `algorithm`, which a hardware module may not support.
    ///
    /// Fails if the key cannot sign or the signature does not verify.
    pub fn prove(&self, algorithm: Algorithm) -> Result<(), SealError> {
        prove(&self.certificate, &*self.key, algorithm)
    }

    /// Signs `payload` as a JWT that carries the chain in `x5c`. Fails if the key cannot sign.
    pub fn sign_jwt(&self, payload: &[u8]) -> Result<String, SealError> {
        let mut jwt = String::with_capacity(self.encoded_header.len() + 2 * payload.len() + 1024);
        jwt.push_str(&self.encoded_header);
        jwt.push('.');
        URL_SAFE_NO_PAD.encode_string(payload, &mut jwt);
        let signature = self.key.sign(self.algorithm, jwt.as_bytes())?;
        jwt.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut jwt);
        Ok(jwt)
    }
}

fn prove(
    certificate: &Certificate,
    key: &dyn SealKey,
    algorithm: Algorithm,
) -> Result<(), SealError> {
    let probe = b"does the key fit the certificate?";
    certificate
        .verifies(algorithm, probe, &key.sign(algorithm, probe)?)
        .then_some(())
        .ok_or(SealError::KeyMismatch)
}

/// A private key held in memory.
#[derive(Debug)]
pub struct SoftwareKey(KeyPair);

#[derive(Debug)]
enum KeyPair {
    Rsa(RsaKeyPair),
    Ecdsa(EcdsaKeyPair, KeyKind),
}

impl SoftwareKey {
    /// Parses an unencrypted PKCS#8 key. Fails unless it is RSA of 2048 to 8192 bits, P-256 or
    /// P-521.
    pub fn from_pkcs8(der: &[u8]) -> Result<Self, SealError> {
        let ecdsa = |curve, kind| {
            EcdsaKeyPair::from_pkcs8(curve, der).map(|pair| KeyPair::Ecdsa(pair, kind))
        };
        RsaKeyPair::from_pkcs8(der)
            .map(KeyPair::Rsa)
            .or_else(|_| ecdsa(&signature::ECDSA_P256_SHA256_FIXED_SIGNING, KeyKind::P256))
            .or_else(|_| ecdsa(&signature::ECDSA_P521_SHA512_FIXED_SIGNING, KeyKind::P521))
            .map(Self)
            .map_err(|_| {
                SealError::Key("it must be RSA of 2048 to 8192 bits, P-256 or P-521".to_owned())
            })
    }
}

impl SealKey for SoftwareKey {
    fn sign(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>, SealError> {
        let rsa = |pair: &RsaKeyPair, encoding: &'static dyn RsaEncoding| {
            let mut signature = vec![0; pair.public_modulus_len()];
            pair.sign(encoding, &SystemRandom::new(), message, &mut signature)
                .map(|()| signature)
        };
        let signature = match (&self.0, algorithm) {
            (KeyPair::Rsa(pair), Algorithm::Rs256) => rsa(pair, &signature::RSA_PKCS1_SHA256),
            (KeyPair::Rsa(pair), Algorithm::Rs512) => rsa(pair, &signature::RSA_PKCS1_SHA512),
            (KeyPair::Rsa(pair), Algorithm::Ps256) => rsa(pair, &signature::RSA_PSS_SHA256),
            (KeyPair::Rsa(pair), Algorithm::Ps512) => rsa(pair, &signature::RSA_PSS_SHA512),
            (KeyPair::Ecdsa(pair, kind), _) if algorithm.suits(*kind) => pair
                .sign(&SystemRandom::new(), message)
                .map(|signature| signature.as_ref().to_vec()),
            _ => return Err(SealError::KeyMismatch),
        };
        signature.map_err(|_| SealError::Key("the signature failed".to_owned()))
    }
}
