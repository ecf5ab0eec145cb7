// SPDX-License-Identifier: Apache-2.0
//! Checks whether browsers will accept a listener's HTTPS certificate, for `doctor`, the log and the
//! metrics. It does not check the issuer, because it cannot know which CAs the browsers trust.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rao_token::{Certificate, UnixTime};
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::server::ParsedCertificate;

use super::doctor::Doctor;
use super::service::Service;
use crate::basics::clock::{self, DAY};
use crate::seals::seal::leaf_first;
use crate::seals::{tls, trust};
use crate::settings::{Common, WebSettings};

const RENEWAL_NOTICE_SECONDS: i64 = 21 * DAY;

/// The files of an HTTPS certificate.
#[derive(Debug)]
pub struct HttpsCertificate {
    listener: &'static str,
    certificate: PathBuf,
    key: PathBuf,
    /// The name by which clients connect, if the settings give it.
    host: Option<String>,
}

/// What the files of an HTTPS certificate hold now.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum HttpsStatus {
    ValidUntil(UnixTime),
    /// It is valid, and is late for its renewal.
    EndsSoon(UnixTime),
    Unusable(String),
}

impl HttpsCertificate {
    /// Describes the certificate of a listener whose host name is not known.
    pub fn new(listener: &'static str, certificate: PathBuf, key: PathBuf) -> Self {
        Self {
            listener,
            certificate,
            key,
            host: None,
        }
    }

    /// Returns the certificate of the pages, or `None` if they have none.
    pub fn of_pages(web: &WebSettings, common: &Common) -> Option<Self> {
        // Behind a proxy, browsers see the proxy's certificate.
        let url = web
            .public_url
            .as_ref()
            .filter(|_| web.trusted_proxies.is_empty());
        Some(Self {
            host: url.and_then(|url| Some(url.host_str()?.trim_matches(['[', ']']).to_owned())),
            ..Self::new(
                "web",
                common.path(web.certificate.as_ref()?),
                common.path(web.key.as_ref()?),
            )
        })
    }

    /// Reads the files, and checks the key, the dates and the host name.
    pub fn status(&self) -> HttpsStatus {
        let checked = tls::server_for_browsers(&self.certificate, &self.key)
            .and_then(|_| status_of(&self.read_leaf()?, self.host.as_deref(), clock::now()));
        checked.unwrap_or_else(|error| HttpsStatus::Unusable(format!("{error:#}")))
    }

    /// Adds the status to `doctor`.
    pub fn examine(&self, doctor: &mut Doctor) {
        let name = format!("{}.certificate", self.listener);
        let advice =
            "Install a new certificate and its key. The service loads them without a restart.";
        match self.status() {
            HttpsStatus::ValidUntil(end) => {
                let host = self
                    .host
                    .as_ref()
                    .map(|host| format!(" for {host}"))
                    .unwrap_or_default();
                let detail = format!(
                    "it is valid{host} until {}; its issuer was not checked",
                    clock::iso_day(end)
                );
                doctor.check(&name, Ok(detail), advice);
            }
            HttpsStatus::EndsSoon(end) => doctor.warn(&name, ends_soon_text(end), advice),
            HttpsStatus::Unusable(cause) => {
                doctor.check(&name, Err::<&str, _>(anyhow!(cause)), advice)
            }
        }
    }

    /// Updates the metrics every minute, and logs a problem when it appears and then once a day.
    pub fn watch(self, service: &Arc<Service>) {
        let state = Arc::new((self, service.clone(), Mutex::new(None)));
        service.tasks.repeat(
            "checking an HTTPS certificate",
            Duration::from_secs(60),
            &state,
            |state| async move {
                let (certificate, service, logged) = &*state;
                let status = certificate.update_metrics(service);
                let entry = Some((status.clone(), clock::today()));
                if std::mem::replace(
                    &mut *logged.lock().unwrap_or_else(PoisonError::into_inner),
                    entry.clone(),
                ) != entry
                {
                    let listener = certificate.listener;
                    match status {
                        HttpsStatus::ValidUntil(_) => {}
                        HttpsStatus::EndsSoon(end) => {
                            tracing::warn!(listener, "{}", ends_soon_text(end))
                        }
                        HttpsStatus::Unusable(cause) => tracing::error!(listener, "{cause}"),
                    }
                }
                Ok(())
            },
        );
    }

    fn update_metrics(&self, service: &Service) -> HttpsStatus {
        let (status, labels) = (self.status(), [("listener", self.listener)]);
        let is_unusable = matches!(status, HttpsStatus::Unusable(_));
        service
            .metrics
            .set("https_certificate_unusable", &labels, is_unusable.into());
        if let Ok(leaf) = self.read_leaf() {
            service.metrics.set(
                "https_certificate_expiry_seconds",
                &labels,
                leaf.not_after() - clock::now(),
            );
        }
        status
    }

    fn read_leaf(&self) -> Result<Certificate> {
        let all = leaf_first(trust::read_certificates(&self.certificate)?);
        all.into_iter()
            .next()
            .context("the file has no certificate")
    }
}

fn status_of(leaf: &Certificate, host: Option<&str>, now: UnixTime) -> Result<HttpsStatus> {
    let (start, end) = (leaf.not_before(), leaf.not_after());
    anyhow::ensure!(
        (start..=end).contains(&now),
        "the HTTPS certificate is valid only from {} to {}",
        clock::iso_day(start),
        clock::iso_day(end)
    );
    if let Some(host) = host {
        let der = CertificateDer::from(leaf.der());
        rustls::client::verify_server_name(
            &ParsedCertificate::try_from(&der)?,
            &ServerName::try_from(host)?,
        )
        .map_err(|_| {
            anyhow!("the HTTPS certificate is not for {host}, the host in web.public_url")
        })?;
    }
    // ACME clients renew a certificate when a third of its life is left.
    Ok(
        if end - now < RENEWAL_NOTICE_SECONDS.min((end - start) / 4) {
            HttpsStatus::EndsSoon(end)
        } else {
            HttpsStatus::ValidUntil(end)
        },
    )
}

fn ends_soon_text(end: UnixTime) -> String {
    format!("the HTTPS certificate expires on {}", clock::iso_day(end))
}
