//! An auditor's check of what the API gave as evidence. It needs the CAs, and neither database nor keyring.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Subcommand;
use rao_service::cli::Report;
use rao_service::commands::Installation;
use rao_service::trust::TrustKeeper;
use rao_service::{clock, files};
use rao_token::{Certificate, ContentKey, IcRequestData, KeptToken, Trust, TrustError};
use serde_json::{Value, json};

#[derive(Debug, Subcommand)]
pub(super) enum EvidenceCommand {
    /// Check saved evidence against the office's seal, and show what the office attested
    Verify {
        /// The reply of GET /v1/identities/{fiscalNumber}/evidence
        file: PathBuf,
    },
}

/// What a genuine token shows.
struct Attestation {
    token: KeptToken,
    seal: Certificate,
    data: Option<IcRequestData>,
    warnings: Vec<String>,
}

impl EvidenceCommand {
    pub(super) async fn run(self, installation: &Installation) -> Result<Report> {
        let Self::Verify { file } = self;
        let text = files::read_text(&file, files::SMALL_FILE_BYTES)?;
        let keeper = TrustKeeper::load(&installation.settings)?;
        keeper.refresh_if_due().await;
        Ok(match examine(&text, keeper.trust()) {
            Ok(attestation) => attestation.report(),
            Err(problem) => {
                let problem = format!("{problem:#}");
                Report::verdict(
                    false,
                    json!({ "genuine": false, "problem": problem }),
                    format!("NOT SHOWN TO BE GENUINE: {problem}."),
                )
            }
        })
    }
}

fn examine(text: &str, trust: &Trust) -> Result<Attestation> {
    let evidence = rao_token::parse_json(text.as_bytes()).context("the file is not JSON")?;
    let token = KeptToken::read(evidence["token"].as_str().context("the file has no token")?)?;
    let issued_at = token.claims().iat;
    token.check_seal(trust, issued_at)?;
    let mut warnings = Vec::new();
    if let Err(revoked @ TrustError::Revoked(_)) = trust.check_revocation(token.chain(), issued_at) {
        bail!("the signature is right, but {revoked}: ask its CA since when");
    }
    if let Err(reason) = trust.check_revocation(token.chain(), clock::now()) {
        warnings.push(format!("whether the seal was revoked is not known: {reason}"));
    }
    let data = open(&token, &evidence)?;
    warnings.extend(data.is_none().then(|| "no key was kept, so only the fiscal code is attested".to_owned()));
    Ok(Attestation { seal: Certificate::from_der(&token.chain()[0])?, token, data, warnings })
}

fn open(token: &KeptToken, evidence: &Value) -> Result<Option<IcRequestData>> {
    let key: Option<ContentKey> = serde_json::from_value(evidence["key"].clone()).context("the key")?;
    let data = key.map(|key| token.open_with(&key)).transpose().context("the key does not give the token's data")?;
    ensure!(json!(data) == evidence["data"], "the data in the file is not what the office sealed");
    Ok(data)
}

impl Attestation {
    fn report(self) -> Report {
        let Self { token, seal, data, warnings } = self;
        let claims = token.claims();
        let office = &token.issuer().issuer_code;
        let mut text = format!(
            "Genuine.\nOffice       {} ({office}), seal {}\nIdentified   {}\nFiscal code  {}\n",
            seal.holder(),
            seal.serial(),
            clock::day_and_time(claims.iat),
            claims.fiscal_number.as_str()
        );
        if let Some(person) = data.as_ref().map(IcRequestData::person) {
            for (label, value) in
                [("Name", person.full_name()), ("Email", person.email.clone()), ("Mobile", person.mobile_phone.e164())]
            {
                text += &format!("{label:12} {}\n", value.replace(char::is_control, "\u{fffd}"));
            }
        }
        text.extend(warnings.iter().map(|warning| format!("WARNING: {warning}.\n")));
        let json = json!({
            "genuine": true,
            "office": office,
            "serial": seal.serial(),
            "issuedAt": claims.iat,
            "fiscalNumber": claims.fiscal_number,
            "data": data,
            "warnings": warnings,
        });
        Report::done(json, text)
    }
}
