// SPDX-License-Identifier: Apache-2.0
//! The `identities import` and `identities list` commands.

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use rao_service::cli::{self, Report};
use rao_service::commands::Installation;
use rao_service::store::Store;
use rao_service::{clock, trust};
use serde_json::json;

use crate::domain::channel::Channel;
use crate::domain::evidence::AccessReason;
use crate::services::identities::audit::{self, IdentityFilter, ListedIdentity};
use crate::services::identities::{self, CodeList};
use crate::services::upgrade;
use crate::settings;

#[derive(Debug, Subcommand)]
pub(super) enum IdentitiesCommand {
    /// Import fiscal codes from a list or a CSV; safe to repeat and while the service runs
    Import {
        /// The plain list or CSV file
        file: PathBuf,
        /// The column's header or its number (from 1), if several columns hold fiscal codes
        #[arg(long)]
        column: Option<String>,
    },
    /// List the active identities based on a seal or an office; the look-up is recorded
    #[command(group = clap::ArgGroup::new("origin").required(true).multiple(true))]
    List {
        /// The seal's certificate file, or its serial or SHA-256 fingerprint in hex
        #[arg(long, group = "origin")]
        seal: Option<String>,
        /// The office's IPA code, such as c_h501
        #[arg(long, group = "origin", value_name = "IPA_CODE")]
        office: Option<String>,
        /// Why the list is needed; it is recorded in the register
        #[arg(long, value_name = "TEXT")]
        reason: Option<AccessReason>,
    },
}

impl IdentitiesCommand {
    pub(super) async fn run(self, installation: &Installation) -> Result<Report> {
        let store = Store::open(installation.program, &installation.settings).await?;
        upgrade::finish(&store).await?;
        match self {
            Self::Import { file, column } => import(&store, &file, column.as_deref()).await,
            Self::List {
                seal,
                office,
                reason,
            } => {
                let filter = IdentityFilter {
                    seal: seal.as_deref().map(parse_seal_argument).transpose()?,
                    office: office.as_deref().map(parse_ipa_code).transpose()?,
                };
                list(&store, &filter, reason).await
            }
        }
    }
}

async fn import(store: &Store, file: &Path, column: Option<&str>) -> Result<Report> {
    let source = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let load = async {
        identities::import(store, CodeList::open(source, column)?, |line| {
            eprintln!("{line}")
        })
        .await
    };
    Ok(match load.await {
        Ok(import) if import.read + import.bad == 0 => {
            Report::refused("the file holds no fiscal code")
        }
        Ok(import) => {
            let text = format!(
                "Read {} codes, of which {} were new. Bad lines: {}.",
                import.read, import.added, import.bad
            );
            Report::verdict(import.bad == 0, json!(import), text)
        }
        Err(error) => Report::refused(
            error.context("the load stopped, and can be run again once this is fixed"),
        ),
    })
}

/// Returns the name under which the register records a command.
pub(super) fn user_name() -> String {
    cli::user().unwrap_or_else(|| "unknown".to_owned())
}

async fn list(
    store: &Store,
    origin: &IdentityFilter,
    reason: Option<AccessReason>,
) -> Result<Report> {
    let user = user_name();
    let listing = audit::list_identities(
        store,
        origin,
        reason,
        &Channel::Command(user.as_str().into()),
    )
    .await?;
    let line = |each: &ListedIdentity| {
        let remark = if each.is_primary_evidence {
            ""
        } else {
            "  (opened, but the identity may rest on something else)"
        };
        let day = clock::iso_day(each.issued_at);
        format!(
            "{}  {day}  {}  {}{remark}\n",
            each.person.as_str(),
            each.office,
            each.serial
        )
    };
    let mut text: String = listing.identities.iter().map(line).collect();
    let people: HashSet<_> = listing
        .identities
        .iter()
        .map(|each| each.person.as_str())
        .collect();
    text += &format!("Listed by {user}. Identities found: {}.", people.len());
    if listing.unreadable > 0 {
        text += &format!(
            " INCOMPLETE: some evidence is damaged and cannot be read. Rows: {}.",
            listing.unreadable
        );
    }
    let member = |each: &ListedIdentity| {
        json!({
            "fiscalNumber": each.person,
            "issuedAt": each.issued_at,
            "office": each.office,
            "serial": each.serial,
            "certain": each.is_primary_evidence,
        })
    };
    let identities: Vec<_> = listing.identities.iter().map(member).collect();
    Ok(Report::verdict(
        listing.unreadable == 0,
        json!({ "identities": identities, "unreadable": listing.unreadable, "exportedBy": user }),
        text,
    ))
}

/// Converts `--seal` to a serial or a fingerprint in hex. Fails on anything else, because a typo
/// would give an empty list, which looks like good news.
fn parse_seal_argument(given: &str) -> Result<String> {
    if Path::new(given).is_file() {
        let certificates = trust::read_certificates(Path::new(given))?;
        return Ok(certificates
            .iter()
            .find(|each| !each.is_ca())
            .context("the file holds only CAs")?
            .fingerprint());
    }
    // Accept the forms that OpenSSL prints: `serial=0A1B` and `sha256 Fingerprint=0A:1B`.
    let digits = given
        .rsplit('=')
        .next()
        .unwrap_or_default()
        .replace(|c: char| c == ':' || c.is_whitespace(), "");
    let digits = digits.trim_start_matches("0x");
    let is_hex = (1..=64).contains(&digits.len())
        && digits
            .trim_start_matches('-')
            .bytes()
            .all(|byte| byte.is_ascii_hexdigit());
    ensure!(
        is_hex,
        "--seal is neither a certificate's file, nor a serial or a SHA-256 fingerprint in hex"
    );
    Ok(digits.to_owned())
}

fn parse_ipa_code(given: &str) -> Result<String> {
    settings::parse_ipa_code(given).context("--office must be an IPA code, as c_h501")
}
