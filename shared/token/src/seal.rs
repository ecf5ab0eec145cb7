use std::fmt::Debug;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, RsaEncoding, RsaKeyPair};
use josekit::JoseError;
use josekit::jws::{self, JwsAlgorithm, JwsHeader, JwsSigner};

use crate::{Algorithm, Certificate, KeyKind};

/// A private key, in memory or in a hardware module.
pub trait SealKey: Debug + Send + Sync {
    /// Signs `message`. An ECDSA signature is `r` then `s`, as in a JWS.
    fn sign(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>, SealError>;
}

/// Why something could not be sealed.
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
    header: JwsHeader,
    signer: Signer,
}

impl Seal {
    /// Joins a certificate and its key, and proves by a signature that they belong together.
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
            header,
            signer: Signer { algorithm, key },
        })
    }

    /// The seal's own certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The DER certificates, the seal's own first.
    pub fn chain(&self) -> &[Vec<u8>] {
        &self.chain
    }

    /// The private key.
    pub fn key(&self) -> &Arc<dyn SealKey> {
        &self.signer.key
    }

    /// Demands a good signature with `algorithm`, which a hardware module may not offer.
    pub fn prove(&self, algorithm: Algorithm) -> Result<(), SealError> {
        prove(&self.certificate, &*self.signer.key, algorithm)
    }

    /// Seals `payload` as a JWT that carries the chain in `x5c`.
    pub fn sign_jwt(&self, payload: &[u8]) -> Result<String, SealError> {
        Ok(jws::serialize_compact(payload, &self.header, &self.signer)?)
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
    /// Reads an unencrypted PKCS#8 key.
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

/// Plugs a [`SealKey`] into josekit.
#[derive(Debug, Clone)]
struct Signer {
    algorithm: Algorithm,
    key: Arc<dyn SealKey>,
}

impl JwsSigner for Signer {
    fn algorithm(&self) -> &dyn JwsAlgorithm {
        &self.algorithm
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    /// josekit uses this only to reserve room.
    fn signature_len(&self) -> usize {
        512
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, JoseError> {
        self.key
            .sign(self.algorithm, message)
            .map_err(|error| JoseError::InvalidSignature(anyhow::Error::new(error)))
    }

    fn box_clone(&self) -> Box<dyn JwsSigner> {
        Box::new(self.clone())
    }
}

impl JwsAlgorithm for Algorithm {
    fn name(&self) -> &str {
        Algorithm::name(*self)
    }

    fn box_clone(&self) -> Box<dyn JwsAlgorithm> {
        Box::new(*self)
    }
}
