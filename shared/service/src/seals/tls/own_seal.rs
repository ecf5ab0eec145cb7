// SPDX-License-Identifier: Apache-2.0
//! Presents the program's own seal in a TLS handshake, and signs with its key.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use rao_token::{Algorithm, KeyKind, Seal};
use rustls::client::ResolvesClientCert;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::{CertifiedKey, Signer, SigningKey};
use rustls::{Error, SignatureAlgorithm, SignatureScheme};

use crate::basics::clock;
use crate::seals::seal::SealKeeper;

/// A certificate resolver that presents the seal in use at each handshake, with its sub-CAs.
pub(super) struct SealResolver {
    keeper: Arc<SealKeeper>,
    pub(super) was_requested: AtomicBool,
}

impl SealResolver {
    pub(super) fn new(keeper: Arc<SealKeeper>) -> Arc<Self> {
        Arc::new(Self {
            keeper,
            was_requested: AtomicBool::new(false),
        })
    }

    fn certified_key(&self) -> Option<Arc<CertifiedKey>> {
        let seal = self.keeper.loaded()?;
        let chain = self
            .keeper
            .trust()
            .complete_chain(seal.chain(), clock::now());
        Some(Arc::new(CertifiedKey::new(
            chain.into_iter().map(Into::into).collect(),
            Arc::new(TlsKey(seal)),
        )))
    }
}

impl fmt::Debug for SealResolver {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("OwnSeal")
    }
}

impl ResolvesServerCert for SealResolver {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.certified_key()
    }
}

impl ResolvesClientCert for SealResolver {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_requested.store(true, Ordering::Relaxed);
        self.certified_key()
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
        let (scheme, algorithm) = SCHEMES
            .into_iter()
            .find(|(scheme, algorithm)| offered.contains(scheme) && algorithm.suits(kind))?;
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
            Ok(
                EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?
                    .to_der()?,
            )
        };
        sign().map_err(|error| Error::General(error.to_string()))
    }

    fn scheme(&self) -> SignatureScheme {
        self.1
    }
}
