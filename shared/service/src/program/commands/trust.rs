// SPDX-License-Identifier: Apache-2.0
//! Implements `trust fetch`, which downloads AgID's CA certificates.

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use rao_token::Certificate;
use serde_json::json;

use crate::basics::certificate_files::parse_certificates;
use crate::basics::{clock, files};
use crate::network::http;
use crate::program::cli::Report;
use crate::seals::trust;
use crate::settings::Common;

#[derive(Debug, Subcommand)]
pub enum TrustCommand {
    /// Download the CA certificates, show their fingerprints and, after confirmation, save them to
    /// the files named in [trust]
    Fetch {
        /// The root's SHA-256 fingerprint, from an independent source; without it, the command asks
        /// you to confirm
        #[arg(long, value_name = "SHA256")]
        fingerprint: Vec<String>,
    },
}

struct Download {
    url: String,
    file: PathBuf,
    certificate: Certificate,
}

impl TrustCommand {
    pub(crate) async fn run(self, settings: &Common) -> Result<Report> {
        let Self::Fetch {
            fingerprint: confirmed,
        } = self;
        let roots = download(
            settings,
            "root",
            &settings.trust.root_urls,
            &settings.trust.roots,
        )
        .await?;
        let intermediates = download(
            settings,
            "intermediate",
            &settings.trust.intermediate_urls,
            &settings.trust.intermediates,
        )
        .await?;
        let all = || roots.iter().chain(&intermediates);
        let listing: String = all().map(Download::describe).collect();
        let found: Vec<_> = all()
            .map(|each| {
                json!({
                    "url": each.url,
                    "name": each.certificate.name(),
                    "fingerprint": each.certificate.fingerprint(),
                    "file": each.file,
                })
            })
            .collect();
        let outcome = |saved, verdict: &str| {
            Report::verdict(
                saved,
                json!({ "saved": saved, "certificates": found, "message": verdict }),
                verdict,
            )
        };
        eprintln!("{listing}");

        // The user confirms only the roots, because every other certificate must be signed by one.
        if let Some(untrusted) = all().find(|each| {
            !each.certificate.is_ca()
                || !roots
                    .iter()
                    .any(|root| each.certificate.is_issued_by(&root.certificate))
        }) {
            return Ok(outcome(
                false,
                &format!(
                    "Nothing was saved: {} is not a CA under the root.",
                    untrusted.url
                ),
            ));
        }
        let confirmed: Vec<_> = confirmed
            .iter()
            .map(|text| text.replace([':', ' '], "").to_ascii_lowercase())
            .collect();
        if confirmed.is_empty() && !confirm_fingerprint()? {
            return Ok(outcome(
                false,
                "Nothing was saved. Compare the root's fingerprint with the one that AgID \
                 gives you, then run this again with --fingerprint.",
            ));
        }
        if !confirmed.is_empty()
            && !roots
                .iter()
                .all(|root| confirmed.contains(&root.certificate.fingerprint()))
        {
            return Ok(outcome(
                false,
                "Nothing was saved: the root's fingerprint is NOT the one that you gave.",
            ));
        }
        for Download {
            file, certificate, ..
        } in all()
        {
            // Keep earlier CAs in the file. They are needed to verify the register's older
            // checkpoints.
            let mut saved_certificates = if file.exists() {
                trust::read_certificates(file)?
            } else {
                Vec::new()
            };
            if saved_certificates
                .iter()
                .all(|each| each.der() != certificate.der())
            {
                saved_certificates.push(certificate.clone());
                let pem = saved_certificates
                    .iter()
                    .map(|each| openssl::x509::X509::from_der(each.der())?.to_pem())
                    .collect::<Result<Vec<_>, _>>()?;
                files::replace(file, &pem.concat())?;
            }
        }
        Ok(outcome(
            true,
            "Saved. A running service loads them when it is restarted.",
        ))
    }
}

impl Download {
    fn describe(&self) -> String {
        let (name, until) = (
            self.certificate.name(),
            clock::iso_day(self.certificate.not_after()),
        );
        format!(
            "{name}\n  from     {}\n  until    {until}\n  SHA-256  {}\n",
            self.url,
            self.certificate.fingerprint()
        )
    }
}

async fn download(
    settings: &Common,
    kind: &str,
    urls: &[String],
    paths: &[PathBuf],
) -> Result<Vec<Download>> {
    ensure!(
        urls.len() <= paths.len(),
        "trust.{kind}s must name a file for each address in trust.{kind}_urls"
    );
    let mut downloads = Vec::new();
    for (url, path) in urls.iter().zip(paths) {
        let fetch = async {
            let bytes = http::download(
                url,
                files::SMALL_FILE_BYTES,
                Duration::from_secs(settings.trust.crl_timeout_seconds),
            )
            .await?;
            anyhow::Ok(parse_certificates(bytes)?.swap_remove(0))
        };
        let certificate = fetch
            .await
            .with_context(|| format!("cannot download {url} (behind a proxy, set HTTPS_PROXY)"))?;
        downloads.push(Download {
            url: url.clone(),
            file: settings.path(path),
            certificate,
        });
    }
    Ok(downloads)
}

fn confirm_fingerprint() -> Result<bool> {
    if !std::io::stdin().is_terminal() {
        return Ok(false);
    }
    eprint!(
        "Is the first fingerprint the one that AgID gives for its root? Type yes to trust these CAs: "
    );
    std::io::stderr().flush()?;
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    Ok(["yes", "y", "sì", "si", "s"].contains(&answer.trim().to_lowercase().as_str()))
}
