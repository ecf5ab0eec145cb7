// SPDX-License-Identifier: Apache-2.0
//! Implements `doctor`, which checks an installation and gives advice for each failure.

mod machine;
mod store;

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use rao_token::{LIFETIME_SECONDS, Role, Trust, TrustError};
use serde::Serialize;
use serde_json::json;

use crate::basics::clock;
use crate::network::http::ports;
use crate::program::cli::Report;
use crate::program::commands::Installation;
use crate::seals::seal::{self, SealKeeper};
use crate::seals::trust::{CrlReadResult, TrustKeeper};
use crate::settings::Common;
use crate::storage::database::Location;

const FILE_OWNER_ADVICE: &str =
    "Give the file to the service's user with `chown`, and run this as that user.";

/// Collects the results of the checks.
#[derive(Debug, Default)]
pub struct Doctor {
    findings: Vec<Finding>,
    listeners: Vec<(String, SocketAddr)>,
}

#[derive(Debug, Serialize)]
struct Finding {
    check: String,
    status: &'static str,
    detail: String,
    advice: Option<String>,
}

impl Doctor {
    /// Records the result of a check. A failure is shown with `advice`, except that a permission
    /// error gets advice about file ownership.
    pub fn check(&mut self, name: &str, outcome: Result<impl Display>, advice: &str) {
        match outcome {
            Ok(detail) => self.add_finding(name, "ok", detail, None),
            Err(error) => {
                let is_denied =
                    |cause: &std::io::Error| cause.kind() == std::io::ErrorKind::PermissionDenied;
                let advice = if error.downcast_ref().is_some_and(is_denied) {
                    FILE_OWNER_ADVICE
                } else {
                    advice
                };
                self.add_finding(name, "failed", format!("{error:#}"), Some(advice));
            }
        }
    }

    /// Records a warning: something that works today but needs attention.
    pub fn warn(&mut self, name: &str, detail: impl Display, advice: &str) {
        self.add_finding(name, "warning", detail, Some(advice));
    }

    /// Records whether the settings could be loaded, and returns them if so.
    pub fn settings<T>(&mut self, loaded: Result<T>) -> Option<T> {
        self.check_and_return(
            "settings",
            loaded,
            "read",
            "Correct the settings file; `init` writes a commented one where there is none.",
        )
    }

    /// Runs the checks that both programs share. Returns the seal and the trust store for further
    /// checks, if they load.
    pub async fn examine(
        &mut self,
        installation: &Installation,
        secrets: Vec<PathBuf>,
    ) -> Option<(Arc<SealKeeper>, Arc<Trust>)> {
        let Installation {
            settings, owner, ..
        } = installation;
        self.check_permissions(settings, secrets);
        if let Ok(Location::Sqlite(file)) = settings.location() {
            self.check_disk("disk", &file);
        }
        let latest_entry = self.check_store(installation).await;

        let advice = "Run `trust fetch`, or correct the files named in [trust].";
        let keeper = self.check_and_return(
            "CA certificates",
            TrustKeeper::load(settings),
            "read",
            advice,
        )?;
        // At an IdP, a problem that rejects no valid token is only a warning. This keeps `doctor`
        // consistent with /readyz.
        let is_provider = owner.role == Role::Provider;
        for CrlReadResult {
            source,
            outcome,
            is_loaded: is_held,
        } in keeper.read_all().await
        {
            let advice = "Check the address, the firewall and HTTPS_PROXY, and that its CA is listed in \
                 [trust].";
            let outcome = outcome.map(|()| "read, and signed by a configured CA");
            self.check_or_warn(
                is_provider && is_held,
                &format!("CRL {source}"),
                outcome,
                advice,
            );
        }
        let trust = keeper.trust();
        self.check_clock(trust, latest_entry);
        let crl_advice = "List each sub-CA's CRL in trust.crls, and check this machine's clock.";
        self.check_or_warn(
            is_provider,
            "CRLs",
            keeper.check_current().map(|()| "current"),
            crl_advice,
        );

        let advice = "Run `seal check` for the details, or `seal request` if you have no seal yet.";
        let seal = self.check_and_return(
            "seal and key",
            SealKeeper::load(settings, owner.clone(), trust.clone()),
            "they fit",
            advice,
        )?;
        let current = seal.current();
        let valid = format!(
            "{}, valid until {}",
            current.certificate().holder(),
            clock::iso_day(current.certificate().not_after())
        );
        let verdict = owner.verify(&current, trust, clock::now());
        let lacks_crl = matches!(verdict, Err(TrustError::NoCurrentCrl(_)));
        self.check_or_warn(
            is_provider && lacks_crl,
            "seal",
            verdict.map(|()| valid).map_err(Into::into),
            advice,
        );
        if is_provider {
            let outcome = seal
                .check_required_crls()
                .map(|()| "an office's valid seal would be accepted");
            self.check(
                "offices' CRL",
                outcome.context("every token is refused"),
                crl_advice,
            );
        }
        if let Some(days @ 0..) = seal.days_to_renew() {
            let cuts_tokens = !is_provider && days * clock::DAY < LIFETIME_SECONDS;
            let effect = if cuts_tokens {
                ", and the tokens sealed now stop working with it, before their 30 days end"
            } else {
                ""
            };
            self.warn(
                "seal renewal",
                format!("the seal expires in {days} days{effect}"),
                "Run `seal request` and send the request to AgID now.",
            );
        }
        Some((Arc::new(seal), trust.clone()))
    }

    /// Checks that the address in `listen.NAME` is free, or is used by this installation.
    pub fn port(&mut self, name: &str, address: SocketAddr, settings: &Common) {
        let advice = format!(
            "Change listen.{name}, or stop the program that listens there: `ss -ltnp` shows it."
        );
        let outcome = match self
            .listeners
            .iter()
            .find(|(_, taken)| ports::addresses_conflict(address, *taken))
        {
            Some((other, _)) => Err(anyhow::anyhow!("listen.{other} has the same port")),
            None => ports::check_address(address, &settings.file),
        };
        self.check(&format!("listen.{name}"), outcome, &advice);
        self.listeners.push((name.to_owned(), address));
    }

    /// Returns the report of all checks. It is a refusal (exit code 1) if any check failed.
    pub fn report(self) -> Report {
        let healthy = self
            .findings
            .iter()
            .all(|finding| finding.status != "failed");
        let line = |Finding {
                        check,
                        status,
                        detail,
                        advice,
                    }: &Finding| {
            let advice = advice
                .as_ref()
                .map(|advice| format!("        -> {advice}\n"))
                .unwrap_or_default();
            format!("{status:7} {check}: {detail}\n{advice}")
        };
        Report::verdict(
            healthy,
            json!({ "healthy": healthy, "checks": self.findings }),
            self.findings.iter().map(line).collect::<String>(),
        )
    }

    fn check_or_warn(
        &mut self,
        is_harmless: bool,
        name: &str,
        outcome: Result<impl Display>,
        advice: &str,
    ) {
        match outcome {
            Err(error) if is_harmless => self.warn(name, format!("{error:#}"), advice),
            outcome => self.check(name, outcome, advice),
        }
    }

    fn check_permissions(&mut self, settings: &Common, mut secrets: Vec<PathBuf>) {
        secrets.extend(seal::secret_files(settings));
        secrets.push(settings.path(&settings.keyring));
        if let Ok(Location::Sqlite(file)) = settings.location() {
            secrets.push(file);
        }
        let exposed: Vec<_> = secrets
            .iter()
            .filter(|file| is_open_to_others(file))
            .map(|file| file.display().to_string())
            .collect();
        let exposed = exposed.join(" ");
        let outcome = if exposed.is_empty() {
            Ok("no secret is open to other users")
        } else {
            Err(anyhow::anyhow!("other users can read or write {exposed}"))
        };
        self.check(
            "file permissions",
            outcome,
            &format!("Run: chmod 600 {exposed}"),
        );
    }

    fn check_and_return<T>(
        &mut self,
        name: &str,
        outcome: Result<T>,
        detail: &str,
        advice: &str,
    ) -> Option<T> {
        let mut value = None;
        self.check(
            name,
            outcome.map(|found| value = Some(found)).map(|()| detail),
            advice,
        );
        value
    }

    fn add_finding(
        &mut self,
        name: &str,
        status: &'static str,
        detail: impl Display,
        advice: Option<&str>,
    ) {
        self.findings.push(Finding {
            check: name.to_owned(),
            status,
            detail: detail.to_string(),
            advice: advice.map(str::to_owned),
        });
    }
}

#[cfg(unix)]
fn is_open_to_others(file: &std::path::Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    file.metadata()
        .is_ok_and(|metadata| metadata.permissions().mode() & 0o006 != 0)
}

#[cfg(not(unix))]
fn is_open_to_others(_: &std::path::Path) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn permission_error_gets_ownership_advice() {
        let mut doctor = Doctor::default();
        let denied = Err::<&str, _>(std::io::Error::from(std::io::ErrorKind::PermissionDenied));
        doctor.check(
            "mail",
            denied.context("cannot read smtp.password"),
            "Check the host.",
        );
        assert_eq!(
            doctor.findings[0].advice.as_deref(),
            Some(FILE_OWNER_ADVICE)
        );
    }
}
