// SPDX-License-Identifier: Apache-2.0
//! Loads the configured CAs, and keeps their certificate revocation lists (CRLs) up to date.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use rao_token::{Crl, CrlOffer, Policies, Revocation, Trust, sha256};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

pub use crate::basics::certificate_files::read_certificates;
use crate::basics::certificate_files::{detect_file_kind, to_der_or_pem};
use crate::basics::{clock, files};
use crate::network::http;
use crate::settings::Common;

/// The maximum size of a CRL.
const MAX_CRL_BYTES: usize = 16 * 1024 * 1024;

/// Loads the configured CAs, without any CRLs. Fails if a certificate file is unusable.
pub fn load_authorities(settings: &Common) -> Result<Trust> {
    let read = |paths: &[PathBuf]| -> Result<Vec<_>> {
        let advice = "a CA certificate in [trust] cannot be used (`trust fetch` downloads AgID's)";
        let lists = paths
            .iter()
            .map(|path| read_certificates(&settings.path(path)).context(advice));
        Ok(lists.collect::<Result<Vec<_>>>()?.concat())
    };
    Ok(Trust::new(
        read(&settings.trust.roots)?,
        read(&settings.trust.intermediates)?,
        policies(settings),
    ))
}

pub(crate) fn policies(settings: &Common) -> Policies {
    Policies {
        office: settings.trust.rao_policies.clone(),
        provider: settings.trust.idp_policies.clone(),
    }
}

/// Describes a revocation for a message, as `revoked on DATE (superseded)`.
pub fn describe_revocation(revocation: Revocation) -> String {
    format!(
        "revoked on {} ({})",
        clock::day_and_time(revocation.date()),
        revocation.reason().unwrap_or("no reason is given")
    )
}

/// Returns a revocation as the commands print it with `--json`.
pub fn revocation_json(revocation: Revocation) -> serde_json::Value {
    serde_json::json!({ "reason": revocation.reason(), "date": revocation.date() })
}

/// Holds the [`Trust`] of a running program, and refreshes its CRLs from their sources.
pub struct TrustKeeper {
    trust: Arc<Trust>,
    sources: Vec<CrlSource>,
    /// Serialises updates of the first unread source. Without it, two sources that finish their
    /// first read together could each mark the other as unread.
    unread_source_lock: std::sync::Mutex<()>,
    refresh_interval: Duration,
    download_timeout: Duration,
}

struct CrlSource {
    name: String,
    /// The path of a file source, or `None` for a URL.
    file: Option<PathBuf>,
    /// The file that keeps the last good CRL across restarts.
    cache: PathBuf,
    /// The digest of the last CRL accepted from this source, so that it is not parsed again.
    accepted_digest: Mutex<Option<[u8; 32]>>,
    has_loaded: AtomicBool,
}

/// The result of reading one CRL source.
pub(crate) struct CrlReadResult<'a> {
    pub(crate) source: &'a str,
    pub(crate) outcome: Result<()>,
    /// Whether a CRL from this source is loaded, from this read or an earlier one.
    pub(crate) is_loaded: bool,
}

impl TrustKeeper {
    /// Loads the CAs and the CRLs cached by earlier runs, without reading any CRL source. Fails
    /// when [`load_authorities`] does.
    pub fn load(settings: &Common) -> Result<Self> {
        let trust = Arc::new(load_authorities(settings)?);
        let source = |name: &String| {
            let cache = settings.path(&settings.trust.crl_cache).join(format!(
                "{}.crl",
                hex::encode(&sha256(name.as_bytes())[..12])
            ));
            let cached = files::read(&cache, MAX_CRL_BYTES)
                .ok()
                .filter(|bytes| parse_and_offer_crl(&trust, bytes.clone()).is_ok());
            let file = (!name.starts_with("http://") && !name.starts_with("https://"))
                .then(|| settings.path(name));
            CrlSource {
                name: name.clone(),
                file,
                cache,
                has_loaded: cached.is_some().into(),
                accepted_digest: Mutex::new(cached.map(|bytes| sha256(&bytes))),
            }
        };
        let sources: Vec<_> = settings.trust.crls.iter().map(source).collect();
        trust.set_unread_source(first_unread(&sources));
        Ok(Self {
            sources,
            unread_source_lock: std::sync::Mutex::default(),
            refresh_interval: Duration::from_secs(settings.trust.crl_refresh_seconds),
            download_timeout: Duration::from_secs(settings.trust.crl_timeout_seconds),
            trust,
        })
    }

    /// Returns the trust store that verifies seals.
    pub fn trust(&self) -> &Arc<Trust> {
        &self.trust
    }

    /// Fails unless every CRL that the settings require is loaded and current.
    pub fn check_current(&self) -> Result<()> {
        Ok(self.trust.check_crls(clock::now())?)
    }

    /// Reads the file sources, and downloads each CRL that was not downloaded recently. It is meant
    /// for commands that run once.
    pub async fn refresh_if_due(&self) {
        let is_recent = |source: &CrlSource| {
            let age = source
                .cache
                .metadata()
                .and_then(|cache| cache.modified())
                .ok()
                .and_then(|time| time.elapsed().ok());
            age.is_some_and(|age| age < self.refresh_interval)
                && self.trust.check_crls(clock::now()).is_ok()
        };
        self.refresh_where(|source| source.file.is_some() || !is_recent(source))
            .await;
    }

    /// Reads only the file sources, so that a server never waits for the network at start-up.
    pub async fn refresh_files(&self) {
        self.refresh_where(|source| source.file.is_some()).await;
    }

    /// Reads every source.
    pub(crate) async fn read_all(&self) -> Vec<CrlReadResult<'_>> {
        let reads = self.sources.iter().map(async |source| {
            let outcome = self.read(source).await;
            CrlReadResult {
                source: &source.name,
                outcome,
                is_loaded: source.has_loaded.load(Ordering::Relaxed),
            }
        });
        futures_util::future::join_all(reads).await
    }

    /// Refreshes the sources for ever. Each has its own loop, so one that hangs does not delay the
    /// others.
    pub(crate) async fn refresh_forever(&self) {
        let keep = async |source: &CrlSource| {
            loop {
                let is_healthy =
                    self.read_and_log(source).await && self.trust.check_crls(clock::now()).is_ok();
                let until_expiry = self
                    .trust
                    .crls()
                    .iter()
                    .map(|crl| crl.next_update() - clock::now())
                    .min()
                    .unwrap_or(0);
                // Refresh before a CRL expires, and retry soon after a failure.
                let pause = if is_healthy {
                    (until_expiry / 2).max(RETRY_DELAY_SECONDS)
                } else {
                    RETRY_DELAY_SECONDS
                };
                tokio::time::sleep(
                    self.refresh_interval
                        .min(Duration::from_secs(pause.unsigned_abs())),
                )
                .await;
            }
        };
        let mut loops = Vec::new();
        for source in &self.sources {
            loops.push(keep(source));
        }
        futures_util::future::join_all(loops).await;
    }

    async fn refresh_where(&self, is_wanted: impl Fn(&CrlSource) -> bool) {
        let wanted: Vec<_> = self
            .sources
            .iter()
            .filter(|source| is_wanted(source))
            .map(|source| self.read_and_log(source))
            .collect();
        futures_util::future::join_all(wanted).await;
    }

    async fn read_and_log(&self, source: &CrlSource) -> bool {
        let outcome = self.read(source).await;
        outcome
            .inspect_err(|error| {
                tracing::warn!(source = source.name, "the CRL was not refreshed: {error:#}")
            })
            .is_ok()
    }

    /// Reads one source, and loads and caches its CRL.
    ///
    /// It avoids `block_in_place`, which moves the worker to another thread each time. Each thread
    /// keeps its own heap.
    async fn read(&self, source: &CrlSource) -> Result<()> {
        let mut accepted = source.accepted_digest.lock().await;
        let bytes: Arc<[u8]> = match source.file.clone() {
            Some(file) => spawn_blocking(move || files::read(&file, MAX_CRL_BYTES))
                .await??
                .into(),
            None => http::download(&source.name, MAX_CRL_BYTES, self.download_timeout)
                .await?
                .into(),
        };
        let digest = Some(sha256(&bytes));
        let is_new = *accepted != digest;
        if is_new {
            let (trust, list) = (self.trust.clone(), bytes.clone());
            let offer =
                spawn_blocking(move || parse_and_offer_crl(&trust, list.to_vec())).await??;
            if !source.has_loaded.swap(true, Ordering::Relaxed) {
                let _turn = self
                    .unread_source_lock
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner);
                self.trust.set_unread_source(first_unread(&self.sources));
            }
            anyhow::ensure!(
                offer == CrlOffer::Adopted,
                "it is older than the one held, and is ignored"
            );
            *accepted = digest;
            tracing::info!(source = source.name, "a CRL was loaded");
        }
        // An unchanged download is written again, because the cache file's modification time
        // records when it was downloaded.
        let cache = source.cache.clone();
        if (is_new || source.file.is_none())
            && let Err(error) = spawn_blocking(move || files::replace(&cache, &bytes)).await?
        {
            tracing::warn!("the CRL was not saved, and will be lost at a restart: {error:#}");
        }
        Ok(())
    }
}

fn first_unread(sources: &[CrlSource]) -> Option<&str> {
    sources
        .iter()
        .find(|source| !source.has_loaded.load(Ordering::Relaxed))
        .map(|source| source.name.as_str())
}

fn parse_and_offer_crl(trust: &Trust, bytes: Vec<u8>) -> Result<CrlOffer> {
    let bytes = to_der_or_pem(bytes);
    let crl = Crl::parse(&bytes).map_err(|error| {
        match detect_file_kind(&bytes).filter(|kind| !kind.contains("CRL")) {
            Some(kind) => anyhow::anyhow!("it is {kind}, not a CRL"),
            None => error.into(),
        }
    })?;
    Ok(trust.offer_crl(crl, clock::now())?)
}

const RETRY_DELAY_SECONDS: i64 = 60;
