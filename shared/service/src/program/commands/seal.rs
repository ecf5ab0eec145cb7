// SPDX-License-Identifier: Apache-2.0
//! Implements the `seal` commands, which create a certificate request and check a certificate.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use rao_token::{Certificate, KeyKind, Role, Seal, Trust, TrustError};
use serde_json::json;

use super::Installation;
use crate::basics::clock::{self, DAY};
use crate::basics::files;
use crate::program::cli::Report;
use crate::seals::seal::request::{self, Subject};
use crate::seals::seal::{self, RENEWAL_NOTICE_DAYS};
use crate::seals::trust::{self, TrustKeeper};
use crate::settings::Common;

#[derive(Debug, Subcommand)]
pub enum SealCommand {
    /// Create a key and the certificate request to send to AgID
    #[command(
        after_help = "Examples:\n  rao-office seal request --locality \"Forlì\" --entity-id https://www.comune.example.it\n  \
            idp-raoic seal request --locality Roma --organization NAME --organization-identifier VATIT-12345678901"
    )]
    Request(RequestArguments),
    /// Check a certificate: role, holder, validity, profile, chain, revocation and key
    Check {
        /// Any certificate, DER or PEM; the default is the configured seal and its key
        certificate: Option<PathBuf>,
    },
}

#[derive(Debug, Args)]
pub struct RequestArguments {
    /// The city of the registered office, in full and with accents; for a renewal, the default is
    /// the current seal's
    #[arg(long)]
    locality: Option<String>,
    /// The organization's full name; for an office, the default comes from the settings
    #[arg(long)]
    organization: Option<String>,
    /// Such as VATIT-12345678901; for an office, the default comes from the IPA code
    #[arg(long)]
    organization_identifier: Option<String>,
    /// The entityID; an office may give its website. The default comes from an IdP's settings, or
    /// from the current seal
    #[arg(long, value_parser = parse_entity_id)]
    entity_id: Option<String>,
    /// The size of the RSA key, in bits
    #[arg(long, default_value = "3072", value_parser = ["2048", "3072", "4096"])]
    bits: String,
}

fn parse_entity_id(typed: &str) -> Result<String, &'static str> {
    let is_uri = url::Url::parse(typed).is_ok_and(|uri| uri.has_host() || uri.scheme() == "urn");
    is_uri
        .then(|| typed.trim().to_owned())
        .ok_or("give the whole address, as https://www.comune.example.it")
}

impl SealCommand {
    pub(crate) async fn run(self, installation: &Installation) -> Result<Report> {
        match self {
            Self::Request(arguments) => arguments.run(installation),
            Self::Check { certificate } => check(installation, certificate.as_deref()).await,
        }
    }
}

impl RequestArguments {
    fn run(
        self,
        Installation {
            settings,
            owner,
            applicant,
            ..
        }: &Installation,
    ) -> Result<Report> {
        let organization = self
            .organization
            .as_ref()
            .or(applicant.organization.as_ref())
            .context("give --organization")?;
        let identifier = self
            .organization_identifier
            .as_ref()
            .or(applicant.organization_identifier.as_ref());
        let certificate = settings.path(
            settings
                .seal
                .certificate
                .as_deref()
                .unwrap_or(Path::new("seal.pem")),
        );
        let current_chain = trust::read_certificates(&certificate).unwrap_or_default();
        let current_attribute = |attribute| {
            current_chain
                .iter()
                .find(|each| !each.is_ca())?
                .subject_attribute(attribute)
        };
        let subject = Subject {
            organization,
            organization_identifier: identifier
                .context("give --organization-identifier, as VATIT-12345678901")?,
            entity_id: self
                .entity_id
                .as_deref()
                .or(applicant.entity_id.as_deref())
                .or(current_attribute(request::URI)),
            locality: self
                .locality
                .as_deref()
                .or(current_attribute(request::LOCALITY))
                .context("give --locality")?,
        };
        let policies = if owner.role == Role::Office {
            &settings.trust.rao_policies
        } else {
            &settings.trust.idp_policies
        };
        let in_use =
            settings.path(
                settings.seal.key.as_ref().context(
                    "a key in an HSM, and its request, are made with the HSM's own tools",
                )?,
            );
        // A renewal must not overwrite the key that is in use.
        let key_file = if in_use.exists() {
            seal::renewal::new_key_path(&in_use)
        } else {
            in_use.clone()
        };
        let request_file = key_file.with_extension("csr");
        for file in [&key_file, &request_file] {
            ensure!(
                !file.exists(),
                "{} exists already, and is never overwritten",
                file.display()
            );
        }
        let (key, request) = request::generate(
            &subject,
            policies.first().context("no policy is configured")?,
            self.bits.parse()?,
        )?;
        files::create(&key_file, &key)?;
        files::create(&request_file, &request)?;

        let swap = if key_file == in_use {
            String::new()
        } else {
            format!(", move the new key to {}", in_use.display())
        };
        let sha1 = hex::encode(openssl::sha::sha1(&request));
        let sha256 = hex::encode(rao_token::sha256(&request));
        let text = format!(
            "Key      {}  (secret: never send it to anybody)\nRequest  {}  (send this to AgID)\n\n\
             AgID's form asks for the hash of the request's file:\n  SHA-256  {sha256}\n  SHA-1    {sha1}\n\n\
             When the certificate arrives, save it as {}{swap} and run `seal check`.",
            key_file.display(),
            request_file.display(),
            certificate.display()
        );
        if key_file != in_use && current_chain.is_empty() {
            eprintln!(
                "{} still awaits its certificate. Send AgID only one of the two requests.",
                in_use.display()
            );
        }
        if subject.entity_id.is_none() {
            eprintln!(
                "The request has no entityID, which AgID may ask for: give the public body's \
                 website with --entity-id."
            );
        }
        Ok(Report::done(
            json!({ "key": key_file, "request": request_file, "sha256": sha256, "sha1": sha1 }),
            text,
        ))
    }
}

/// The output of `seal check`, with one line for each aspect of the certificate.
#[derive(Default)]
struct CertificateReport {
    text: String,
    problems: Vec<String>,
    notes: Vec<String>,
}

impl CertificateReport {
    fn add_line(&mut self, aspect: &str, finding: Result<impl ToString, impl ToString>) {
        let finding = finding
            .map(|fact| fact.to_string())
            .unwrap_or_else(|problem| {
                self.problems.push(problem.to_string());
                format!("PROBLEM: {}", problem.to_string())
            });
        self.text += &format!("{aspect:11} {finding}\n");
    }

    fn add_note(&mut self, note: String) {
        self.text += &format!("{:11} {note}\n", "Note");
        self.notes.push(note);
    }
}

async fn check(
    Installation {
        settings, owner, ..
    }: &Installation,
    file: Option<&Path>,
) -> Result<Report> {
    let chain = match file {
        Some(file) => trust::read_certificates(file).map(seal::leaf_first),
        None => seal::load_certificates(settings),
    };
    let chain = match chain.and_then(|chain| {
        if chain.is_empty() {
            anyhow::bail!("set seal.certificate")
        } else {
            Ok(chain)
        }
    }) {
        Ok(chain) => chain,
        Err(error) => {
            let json = json!({
                "role": null,
                "organizationIdentifier": null,
                "problems": [format!("{error:#}")],
            });
            return Ok(Report::verdict(false, json, format!("PROBLEM: {error:#}")));
        }
    };
    let (certificate, now) = (&chain[0], clock::now());
    let mut report = CertificateReport::default();

    let policies = trust::policies(settings);
    let role = [owner.role, Role::Office, Role::Provider]
        .into_iter()
        .find(|&role| policies.confer(role, certificate));
    report.add_line(
        "Role",
        role.map(Role::description)
            .ok_or("the certificate has neither an office's nor an IdP's policy"),
    );
    let identifier = certificate.organization_identifier();
    report.add_line(
        "Holder",
        Ok::<_, String>(format!(
            "{} ({})",
            certificate.holder(),
            identifier.unwrap_or("no organizationIdentifier")
        )),
    );
    let period = format!(
        "from {} until {}",
        clock::iso_day(certificate.not_before()),
        clock::iso_day(certificate.not_after())
    );
    report.add_line(
        "Validity",
        certificate
            .check_validity(now)
            .map(|()| &period)
            .map_err(|error| format!("{error}: valid {period}")),
    );
    report.add_line("Profile", check_profile(certificate, role));
    match TrustKeeper::load(settings) {
        Ok(keeper) => {
            keeper.refresh_if_due().await;
            check_chain(&mut report, &chain, keeper.trust());
        }
        Err(error) => report.add_line(
            "Chain",
            Err::<&str, _>(TrustError::NoChain(format!("{error:#}"))),
        ),
    }

    let key =
        seal::load_key(settings).and_then(|key| Ok(Seal::new(certificate.clone(), &[], key)?));
    let renewal_key = key
        .is_err()
        .then(|| seal::renewal::find_key(settings, certificate))
        .flatten();
    report.add_line(
        "Key",
        describe_key(settings, key, renewal_key.as_deref(), file),
    );
    if file.is_none() {
        let is_own = if role == Some(owner.role) {
            owner.check_name(certificate)
        } else {
            Err(TrustError::WrongRole(owner.role))
        };
        report.add_line("Use", is_own.map(|()| "it is this installation's own"));
    }
    if (now..now + RENEWAL_NOTICE_DAYS * DAY).contains(&certificate.not_after()) {
        report.add_note(format!(
            "it expires in {} days: run `seal request` now",
            (certificate.not_after() - now) / DAY
        ));
    }
    if role == Some(Role::Office) && certificate.office_code().is_none() {
        report.add_note(
            "it names no office as PA:IT-<IPA code>, so IdPs cannot link tokens to it".to_owned(),
        );
    }

    let json = json!({
        "role": role.map(|role| if role == Role::Office { "rao" } else { "idp" }),
        "organizationIdentifier": identifier,
        "holder": certificate.holder(),
        "issuer": certificate.issuer_name(),
        "notBefore": certificate.not_before(),
        "notAfter": certificate.not_after(),
        "fingerprint": certificate.fingerprint(),
        "renewalKey": renewal_key,
        "problems": report.problems,
        "notes": report.notes,
    });
    Ok(Report::verdict(
        report.problems.is_empty(),
        json,
        report.text,
    ))
}

/// Says which key belongs to the certificate. `file` is the certificate's file, unless the configured
/// seal is checked. Only the configured seal needs the configured key.
fn describe_key(
    settings: &Common,
    with_configured_key: Result<Seal>,
    renewal_key: Option<&Path>,
    file: Option<&Path>,
) -> Result<String, String> {
    let Err(error) = with_configured_key else {
        return Ok("the configured key matches".to_owned());
    };
    let in_use = settings.path(settings.seal.key.clone().unwrap_or_default());
    match (renewal_key, file) {
        (Some(key), Some(_)) => Ok(format!(
            "its key is {}. To use this seal, move that key to {}, and replace the certificate too",
            key.display(),
            in_use.display()
        )),
        (Some(key), None) => Err(format!(
            "{error:#}. Its key is {}: move that to {}",
            key.display(),
            in_use.display()
        )),
        (None, Some(_)) => Ok(
            "neither the configured key nor a key from `seal request` is this certificate's"
                .to_owned(),
        ),
        (None, None) => Err(format!("{error:#}")),
    }
}

fn check_profile(certificate: &Certificate, role: Option<Role>) -> Result<String, String> {
    certificate.check_key().map_err(|error| error.to_string())?;
    if role == Some(Role::Provider) && certificate.organization_identifier().is_none() {
        return Err(
            "it has no organizationIdentifier, by which offices recognise an IdP".to_owned(),
        );
    }
    Ok(match certificate.key_kind() {
        KeyKind::Rsa { bits } => format!("a seal with an RSA key of {bits} bits"),
        curve => format!("a seal with a {curve:?} key"),
    })
}

fn check_chain(report: &mut CertificateReport, chain: &[Certificate], trust: &Trust) {
    let ders: Vec<_> = chain
        .iter()
        .map(|certificate| certificate.der().to_vec())
        .collect();
    // Validity is reported on its own line, so verify the chain at a time when the seal is valid.
    let at = clock::now()
        .min(chain[0].not_after() - 1)
        .max(chain[0].not_before());
    let issuer = chain[0].issuer_name();
    match trust.verify_chain(&ders, at) {
        Ok(_) => {
            report.add_line(
                "Chain",
                Ok::<_, String>(format!("issued by \"{issuer}\", under a configured root")),
            );
            let explain = |error| match trust.find_revocation(&ders, at) {
                Ok(Some(revocation)) => {
                    format!("{error}: it was {}", trust::describe_revocation(revocation))
                }
                _ => format!("{error}"),
            };
            let status = trust.check_revocation(&ders, at).map_err(explain);
            report.add_line("Revocation", status.map(|()| "not revoked"));
        }
        Err(error) => {
            let error = if matches!(error, TrustError::NoChain(_)) {
                error
            } else {
                TrustError::NoChain(error.to_string())
            };
            report.add_line(
                "Chain",
                Err::<&str, _>(format!("{error}; it was issued by \"{issuer}\"")),
            );
            report.add_line(
                "Revocation",
                Ok::<_, String>("cannot be checked without the chain"),
            );
        }
    }
}
