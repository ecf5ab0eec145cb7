// SPDX-License-Identifier: Apache-2.0
//! Imports the office's name, IPA code, mail settings and seal.

use anyhow::{Context, Result, ensure};
use rao_service::commands::fill_in_settings;
use rao_service::{files, http};
use rao_token::Certificate;
use serde_json::json;

use super::{ImportReport, SielteImport};
use crate::db::sielte::SielteSettings;
use crate::services::mail::parse_sender;

impl SielteImport<'_> {
    /// Returns the IPA code to use. Fails if the old database belongs to another office, or if
    /// there is no valid code.
    pub(super) fn ipa_code(&self) -> Result<String> {
        let (own, old) = (
            &self.settings.ipa_code,
            self.old.settings.as_ref().map_or("", |old| &old.ipa_code),
        );
        ensure!(
            own.is_empty() || old.is_empty() || own.eq_ignore_ascii_case(old),
            "that database is of the office {}, and this installation of {own}",
            old.escape_debug()
        );
        let code = if own.is_empty() {
            old.to_ascii_lowercase()
        } else {
            own.clone()
        };
        let is_code = (1..=64).contains(&code.len())
            && code
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        ensure!(
            is_code,
            "that database has no usable IPA code: set ipa_code in the settings first"
        );
        Ok(code)
    }

    pub(super) fn import_settings(&self, report: &mut ImportReport) -> Result<()> {
        let Some(old) = &self.old.settings else {
            report
                .not_taken
                .push("the settings: the old software has none".to_owned());
            return Ok(());
        };
        let name: String = old
            .name
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
            .chars()
            .take(120)
            .collect();
        for (key, own, value) in [
            ("ipa_code", &self.settings.ipa_code, self.ipa_code()?),
            ("name", &self.settings.name, name),
        ] {
            if !own.is_empty() {
                report.already_here.push(format!("{key} = {}", json!(own)));
                continue;
            }
            report.taken.push(format!("{key} = {}", json!(value)));
            if !self.is_dry_run {
                fill_in_settings(&self.common.file, &[(key, &value)])?;
            }
        }
        self.import_mail(old, report)
    }

    fn import_mail(&self, old: &SielteSettings, report: &mut ImportReport) -> Result<()> {
        if self.settings.mail.is_some() {
            report.already_here.push("[mail]".to_owned());
            return Ok(());
        }
        if old.host.is_empty() || old.sender.is_empty() {
            report
                .not_taken
                .push("[mail]: the old settings name no server or no sender".to_owned());
            return Ok(());
        }
        if parse_sender(&old.sender).is_none() {
            report.not_taken.push(format!(
                "[mail]: its sender, {}, is not an email address",
                json!(old.sender)
            ));
            return Ok(());
        }
        let security = match old.crypto.as_str() {
            "SSL" => "tls",
            "TLS" => "starttls",
            _ if http::is_loopback_host(&old.host) => "none",
            _ => {
                report.not_taken.push(
                    "mail without encryption: STARTTLS is set, which the server must offer"
                        .to_owned(),
                );
                "starttls"
            }
        };
        let mut section = format!(
            "\n[mail]\nhost = {}\nsecurity = \"{security}\"\nfrom = {}\n",
            json!(old.host),
            json!(old.sender)
        );
        section.extend(
            old.port
                .parse::<u16>()
                .ok()
                .map(|port| format!("port = {port}\n")),
        );
        if !old.username.is_empty() {
            section += &format!(
                "username = {}\npassword_file = \"smtp.password\"\n",
                json!(old.username)
            );
            report
                .not_taken
                .push("the mail server's password, which is encrypted".to_owned());
            report.to_do.push(
                "Write the mail server's password in smtp.password, beside the settings."
                    .to_owned(),
            );
        }
        report.taken.push(format!(
            "[mail]: {} through {}",
            json!(old.sender),
            json!(old.host)
        ));
        if !self.is_dry_run {
            let text = files::read_text(&self.common.file, files::SMALL_FILE_BYTES)? + &section;
            files::replace(&self.common.file, text.as_bytes())?;
        }
        Ok(())
    }

    pub(super) fn import_seal(
        &self,
        pem: Option<&str>,
        ipa_code: &str,
        report: &mut ImportReport,
    ) -> Result<()> {
        let seal = &self.common.seal;
        let targets = seal
            .key
            .as_ref()
            .zip(seal.certificate.as_ref())
            .map(|(key, own)| [key, own].map(|file| self.common.path(file)));
        let refusal = match (pem.map(split_pem), targets) {
            (None, _) if self.signer.is_none() => {
                "give the signer's database with --signer".to_owned()
            }
            (None, _) => format!("the signer has no active one for {ipa_code}"),
            (Some(Err(error)), _) => format!("{error:#}"),
            (Some(Ok(_)), None) => {
                "the settings name no seal.key and seal.certificate to put it in".to_owned()
            }
            (Some(Ok((parts, certificate))), Some(targets)) => {
                let differs = |index: &usize| {
                    std::fs::read(&targets[*index])
                        .is_ok_and(|existing| existing != parts[*index].as_bytes())
                };
                match (0..2).find(differs) {
                    Some(index) => format!(
                        "{} holds another, and is never overwritten: move it aside, and run this again",
                        targets[index].display()
                    ),
                    None => return self.write_seal(&parts, &targets, &certificate, report),
                }
            }
        };
        report.not_taken.push(format!("the seal: {refusal}"));
        Ok(())
    }

    fn write_seal(
        &self,
        parts: &[String; 2],
        targets: &[std::path::PathBuf; 2],
        certificate: &Certificate,
        report: &mut ImportReport,
    ) -> Result<()> {
        let list = if targets.iter().all(|file| file.exists()) {
            &mut report.already_here
        } else {
            &mut report.taken
        };
        list.push(format!(
            "the seal of {}, until {}",
            certificate.holder(),
            rao_service::clock::iso_day(certificate.not_after())
        ));
        if certificate.not_after() < rao_service::clock::now() {
            report.to_do.push(
                "The seal has expired: run `seal request`, and ask AgID for a new one.".to_owned(),
            );
        }
        if !certificate
            .policies()
            .iter()
            .any(|policy| self.common.trust.rao_policies.contains(policy))
        {
            report.to_do.push(format!(
                "The seal's policies ({}) are not in trust.rao_policies, so it cannot seal. Ask AgID for a R.A.O. seal, or \
                 add the one that your IdPs accept.",
                certificate.policies().join(", ")
            ));
        }
        for (part, file) in parts.iter().zip(targets).filter(|_| !self.is_dry_run) {
            files::create_unless_present(file, part.as_bytes())?;
        }
        Ok(())
    }
}

/// Splits a PEM bundle into the private key's text and the certificates' text. Also returns the
/// seal's own certificate, which is the first that is not a CA.
fn split_pem(pem: &str) -> Result<([String; 2], Certificate)> {
    let blocks: Vec<_> = pem
        .split("-----BEGIN ")
        .skip(1)
        .map(|block| format!("-----BEGIN {}\n", block.trim_end()))
        .collect();
    let blocks_with = |label: &str| {
        blocks
            .iter()
            .filter(|block| block.contains(label))
            .cloned()
            .collect::<String>()
    };
    let parts = [
        blocks_with("PRIVATE KEY-----"),
        blocks_with("CERTIFICATE-----"),
    ];
    ensure!(
        !parts[0].is_empty(),
        "the signer's record has no private key"
    );
    let own = Certificate::from_file(parts[1].as_bytes())
        .ok()
        .and_then(|all| all.into_iter().find(|each| !each.is_ca()));
    Ok((
        parts,
        own.context("the signer's record has no readable certificate")?,
    ))
}
