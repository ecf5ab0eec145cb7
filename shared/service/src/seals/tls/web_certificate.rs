//! Serves an ordinary web certificate, and reloads it when its files change.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use anyhow::{Context, Result};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::verifier::crypto_provider;
use crate::seals::seal::{KeyFile, leaf_first};
use crate::seals::trust;

#[derive(Debug)]
pub(super) struct WebCertificate {
    files: (PathBuf, PathBuf),
    loaded: Mutex<([Option<SystemTime>; 2], Arc<CertifiedKey>)>,
}

impl WebCertificate {
    pub(super) fn open(certificate: &Path, key: &Path) -> Result<Self> {
        let files = (certificate.to_owned(), key.to_owned());
        Ok(Self {
            loaded: Mutex::new((Self::modified_times(&files), Self::load(&files)?)),
            files,
        })
    }

    fn modified_times((certificate, key): &(PathBuf, PathBuf)) -> [Option<SystemTime>; 2] {
        [certificate, key].map(|file| {
            file.metadata()
                .and_then(|metadata| metadata.modified())
                .ok()
        })
    }

    fn load((certificate, key): &(PathBuf, PathBuf)) -> Result<Arc<CertifiedKey>> {
        let chain = leaf_first(trust::read_certificates(certificate)?)
            .iter()
            .map(|each| each.der().to_vec().into())
            .collect();
        let key = PrivatePkcs8KeyDer::from(KeyFile::read(key, None)?.pkcs8.to_vec());
        Ok(Arc::new(
            CertifiedKey::from_der(chain, key.into(), &crypto_provider())
                .context("the HTTPS key does not match its certificate")?,
        ))
    }
}

impl ResolvesServerCert for WebCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let (mut loaded, modified) = (
            self.loaded.lock().unwrap_or_else(PoisonError::into_inner),
            Self::modified_times(&self.files),
        );
        if std::mem::replace(&mut loaded.0, modified) != modified {
            match Self::load(&self.files) {
                Ok(renewed) => loaded.1 = renewed,
                Err(error) => tracing::error!("the old HTTPS certificate stays in use: {error:#}"),
            }
        }
        Some(loaded.1.clone())
    }
}
