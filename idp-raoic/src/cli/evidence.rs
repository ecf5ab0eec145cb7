// SPDX-License-Identifier: Apache-2.0
//! The `evidence verify` command, with which an auditor checks evidence saved from the API. It
//! needs the CA certificates, but neither the database nor the keyring.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use rao_service::cli::Report;
use rao_service::commands::Installation;
use rao_service::trust::{TrustKeeper, describe_revocation, revocation_json};
use rao_service::{clock, files};
use rao_token::checks::CLOCK_TOLERANCE_SECONDS;
use rao_token::{Certificate, ContentKey, IcRequestData, KeptToken, Revocation, Trust, UnixTime};
use serde_json::{Value, json};

#[derive(Debug, Subcommand)]
pub(super) enum EvidenceCommand {
    /// Check saved evidence against the office's seal, and show what the office attested
    Verify {
        /// The reply of GET /v1/identities/{fiscalNumber}/evidence
        file: PathBuf,
    },
}

/// The contents of a token whose signature is valid.
struct Attestation {
    token: KeptToken,
    seal: Certificate,
    revocation: Option<Revocation>,
    /// The time by which the token had been both sealed and received, if the file shows one.
    received_by: Option<UnixTime>,
    data: Option<IcRequestData>,
    warnings: Vec<String>,
}

impl EvidenceCommand {
    pub(super) async fn run(self, installation: &Installation) -> Result<Report> {
        let Self::Verify { file } = self;
        let text = files::read_text(&file, files::SMALL_FILE_BYTES)?;
        let keeper = TrustKeeper::load(&installation.settings)?;
        keeper.refresh_if_due().await;
        Ok(match verify_all(&text, keeper.trust()) {
            Ok(attestations) => report(&attestations),
            Err(problem) => {
                let problem = format!("{problem:#}");
                let text = format!("NOT SHOWN TO BE GENUINE: {problem}.");
                Report::verdict(false, json!({ "genuine": false, "problem": problem }), text)
            }
        })
    }
}

fn verify_all(text: &str, trust: &Trust) -> Result<Vec<Attestation>> {
    let evidence = rao_token::parse_json(text.as_bytes()).context("the file is not JSON")?;
    let others = (1..).zip(evidence["others"].as_array().into_iter().flatten());
    let others = others.map(|(number, other)| {
        verify_one(other, trust).with_context(|| format!("number {number} of the others"))
    });
    [verify_one(&evidence, trust)]
        .into_iter()
        .chain(others)
        .collect()
}

fn verify_one(evidence: &Value, trust: &Trust) -> Result<Attestation> {
    let token = KeptToken::read(
        evidence["token"]
            .as_str()
            .context("the file has no token")?,
    )?;
    token.check_seal(trust, token.acceptance_time())?;
    let seal = Certificate::from_der(&token.chain()[0])?;
    check_names(evidence, &token, &seal)?;
    let revocation = trust.find_revocation(token.chain(), token.acceptance_time())?;
    let received_by = ["receivedAt", "openedAt", "identityIssuedAt"]
        .into_iter()
        .find_map(|name| evidence[name].as_i64())
        .map(|time| time.max(token.claims().iat));
    let mut warnings = Vec::new();
    // A CA may remove an expired seal from its CRL.
    if revocation.is_none()
        && let Err(why) = trust.check_revocation(token.chain(), clock::now())
    {
        warnings.push(format!("whether the seal was revoked is not known: {why}"));
    }
    if token.acceptance_time() - token.claims().iat >= CLOCK_TOLERANCE_SECONDS {
        warnings.push(format!(
            "the token is dated before its seal became valid, on {}",
            clock::day_and_time(seal.not_before())
        ));
    }
    let data = decrypt_and_compare(&token, evidence)?;
    warnings.extend(
        data.is_none()
            .then(|| "no key was kept, so only the fiscal code is attested".to_owned()),
    );
    Ok(Attestation {
        token,
        seal,
        revocation,
        received_by,
        data,
        warnings,
    })
}

/// Checks that the office and the seal named in the file match those of the token.
fn check_names(evidence: &Value, token: &KeptToken, seal: &Certificate) -> Result<()> {
    for (pointer, own) in [
        ("/office", token.issuer().issuer_code.clone()),
        ("/seal/holder", seal.holder().to_owned()),
        ("/seal/serial", seal.serial()),
        ("/seal/fingerprint", seal.fingerprint()),
    ] {
        ensure!(
            evidence
                .pointer(pointer)
                .is_none_or(|stated| *stated == own),
            "{pointer} in the file is not the token's"
        );
    }
    Ok(())
}

fn decrypt_and_compare(token: &KeptToken, evidence: &Value) -> Result<Option<IcRequestData>> {
    let key: Option<ContentKey> =
        serde_json::from_value(evidence["key"].clone()).context("the key")?;
    let data = key
        .map(|key| token.open_with(&key))
        .transpose()
        .context("the key does not give the token's data")?;
    ensure!(
        json!(data) == evidence["data"],
        "the data in the file is not what the office sealed"
    );
    Ok(data)
}

fn report(attestations: &[Attestation]) -> Report {
    let is_genuine = attestations.iter().all(Attestation::is_genuine);
    let mut json = attestations[0].to_json();
    json["genuine"] = is_genuine.into();
    json["others"] = attestations[1..].iter().map(Attestation::to_json).collect();
    let texts: Vec<_> = attestations.iter().map(Attestation::to_text).collect();
    let note =
        "The file's times and phoneVerified are stated only by the IdP: its register shows them.";
    Report::verdict(is_genuine, json, format!("{}\n{note}", texts.join("\n")))
}

impl Attestation {
    /// The token's own date is not enough under a revoked seal, because whoever has the key can
    /// write any date. The IdP must also have received the token before the revocation.
    fn is_genuine(&self) -> bool {
        let received_by = self.received_by.unwrap_or(UnixTime::MAX);
        !self
            .revocation
            .is_some_and(|revocation| revocation.invalidates(received_by))
    }

    fn verdict(&self) -> String {
        let Some(revocation) = self.revocation else {
            return "Genuine.".to_owned();
        };
        let revoked = describe_revocation(revocation);
        let consequence = match self.received_by {
            Some(time) if self.is_genuine() => {
                return format!(
                    "Genuine. The seal was later {revoked}. The IdP states that it had the token on {}.",
                    clock::day_and_time(time)
                );
            }
            _ if revocation.is_retirement() => {
                "The file does not show that the IdP had the token before then."
            }
            _ => "Its key may have been stolen, so the token's date proves nothing.",
        };
        format!("SIGNED WITH A SEAL THAT HAS BEEN REVOKED: it was {revoked}. {consequence}")
    }

    fn to_text(&self) -> String {
        let (claims, verdict) = (self.token.claims(), self.verdict());
        let office = format!(
            "{} ({}), seal {}",
            self.seal.holder(),
            self.token.issuer().issuer_code,
            self.seal.serial()
        );
        let mut lines = vec![
            ("Office", office),
            ("Identified", clock::day_and_time(claims.iat)),
            ("Fiscal code", claims.fiscal_number.as_str().to_owned()),
        ];
        if let Some(person) = self.data.as_ref().map(IcRequestData::person) {
            lines.extend([
                ("Name", person.full_name()),
                ("Email", person.email.clone()),
                ("Mobile", person.mobile_phone.e164()),
            ]);
        }
        lines.extend(
            self.warnings
                .iter()
                .map(|warning| ("WARNING", warning.clone())),
        );
        let line = |(label, value): &(&str, String)| {
            format!(
                "{label:12} {}\n",
                value.replace(char::is_control, "\u{fffd}")
            )
        };
        format!("{verdict}\n{}", lines.iter().map(line).collect::<String>())
    }

    fn to_json(&self) -> Value {
        json!({
            "office": self.token.issuer().issuer_code,
            "serial": self.seal.serial(),
            "sealRevoked": self.revocation.is_some(),
            "revocation": self.revocation.map(revocation_json),
            "issuedAt": self.token.claims().iat,
            "fiscalNumber": self.token.claims().fiscal_number,
            "data": self.data,
            "warnings": self.warnings,
        })
    }
}
