// SPDX-License-Identifier: Apache-2.0
//! Serves an ordinary web certificate, and reloads it when its files change.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use rao_token::Certificate;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::verifier::crypto_provider;
use crate::basics::clock;
use crate::seals::seal::{KeyFile, leaf_first};
use crate::seals::trust;

#[derive(Debug)]
pub(super) struct WebCertificate {
    files: (PathBuf, PathBuf),
    loaded: Mutex<Loaded>,
}

#[derive(Debug)]
struct Loaded {
    key: Arc<CertifiedKey>,
    /// The times of the files that `key` was read from.
    modified: [Option<SystemTime>; 2],
    /// When and why the changed files could not be loaded.
    failure: Option<(Instant, String)>,
}

/// Changed files that cannot be loaded are tried again, because a new owner or mode changes no time.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

impl WebCertificate {
    pub(super) fn open(certificate: &Path, key: &Path) -> Result<Self> {
        let files = (certificate.to_owned(), key.to_owned());
        Ok(Self {
            loaded: Mutex::new(Loaded {
                modified: Self::modified_times(&files),
                key: Self::load(&files)?,
                failure: None,
            }),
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

/// Fails for a certificate that is not valid now, so that it does not replace the one in use.
fn check_dates(key: Arc<CertifiedKey>) -> Result<Arc<CertifiedKey>> {
    let leaf = Certificate::from_der(key.end_entity_cert()?)?;
    anyhow::ensure!(
        (leaf.not_before()..=leaf.not_after()).contains(&clock::now()),
        "the new one has expired, or is not valid yet"
    );
    Ok(key)
}

impl ResolvesServerCert for WebCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let (mut loaded, modified) = (
            self.loaded.lock().unwrap_or_else(PoisonError::into_inner),
            Self::modified_times(&self.files),
        );
        let is_due = loaded
            .failure
            .as_ref()
            .is_none_or(|(at, _)| at.elapsed() >= RETRY_INTERVAL);
        if loaded.modified != modified && is_due {
            match Self::load(&self.files).and_then(check_dates) {
                Ok(key) => {
                    tracing::info!("the changed HTTPS certificate is in use");
                    *loaded = Loaded {
                        key,
                        modified,
                        failure: None,
                    };
                }
                Err(error) => {
                    let cause = format!("{error:#}");
                    if loaded
                        .failure
                        .as_ref()
                        .is_none_or(|(_, known)| *known != cause)
                    {
                        tracing::error!("the old HTTPS certificate stays in use: {cause}");
                    }
                    loaded.failure = Some((Instant::now(), cause));
                }
            }
        }
        Some(loaded.key.clone())
    }
}
