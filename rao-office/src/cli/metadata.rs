// SPDX-License-Identifier: Apache-2.0
//! Implements `idp import`, which converts SAML metadata to `[[idp]]` settings.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use clap::Subcommand;
use rao_service::cli::Report;
use rao_service::{files, text};
use rao_token::{Certificate, sha256};
use roxmltree::{Document, Node, ParsingOptions};
use serde::Serialize;
use serde_json::{Value, json};

use super::xml_limits;

const METADATA_NAMESPACE: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
const MAX_METADATA_BYTES: usize = 8 * 1024 * 1024;

#[derive(Debug, Subcommand)]
pub(super) enum IdpCommand {
    /// Print `[[idp]]` settings from one IdP's metadata, or from the SPID registry's list in XML or
    /// JSON
    Import {
        /// The file with the metadata or the list
        file: PathBuf,
    },
}

#[derive(Debug, PartialEq, Eq, Serialize)]
struct ImportedIdp {
    entity_id: String,
    name: String,
    organization_identifier: Option<String>,
}

impl IdpCommand {
    pub(super) fn run(self) -> Result<Report> {
        let Self::Import { file } = self;
        let bytes = files::read(&file, MAX_METADATA_BYTES)?;
        let providers = match parse_metadata(&bytes) {
            Ok(providers) => providers,
            Err(error) => return Ok(Report::refused(error)),
        };
        let unidentified = providers
            .iter()
            .filter(|provider| provider.organization_identifier.is_none())
            .count();
        eprintln!(
            "{} IdPs. The file's signature was NOT checked: take it from the SPID registry over HTTPS (its SHA-256 is {}).\n\
             Left to fill in: raoic_url for all, which metadata does not carry, and organization_identifier for {unidentified}.\n\
             Ask each IdP for both, keep only those that offer /raoic, and run `doctor`.",
            providers.len(),
            hex::encode(sha256(&bytes))
        );
        Ok(Report::done(
            json!(providers),
            providers
                .iter()
                .map(ImportedIdp::to_settings)
                .collect::<String>(),
        ))
    }
}

impl ImportedIdp {
    /// Creates an IdP from its Base64 certificates. The organization identifier is set only if the
    /// certificates contain exactly one distinct value.
    fn new<'a>(
        entity_id: &str,
        name: Option<&str>,
        certificates: impl Iterator<Item = &'a str>,
    ) -> Self {
        let identifier = |base64: &str| {
            let der = STANDARD
                .decode(base64.replace(char::is_whitespace, ""))
                .ok()?;
            Certificate::from_der(&der)
                .ok()?
                .organization_identifier()
                .map(str::to_owned)
        };
        let mut identifiers: BTreeSet<_> = certificates.filter_map(identifier).collect();
        Self {
            entity_id: entity_id.trim().to_owned(),
            name: name
                .unwrap_or(entity_id)
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" "),
            organization_identifier: identifiers.pop_first().filter(|_| identifiers.is_empty()),
        }
    }

    fn to_settings(&self) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let identifier = self
            .organization_identifier
            .as_deref()
            .map_or("\"\"  # FILL IN: as VATIT-12345678901".to_owned(), quoted);
        format!(
            "[[idp]]\nentity_id = {}\nname = {}\nraoic_url = \"\"  # FILL IN\norganization_identifier = {identifier}\n\n",
            quoted(&self.entity_id),
            quoted(&self.name)
        )
    }
}

fn parse_metadata(bytes: &[u8]) -> Result<Vec<ImportedIdp>> {
    match files::kind_of(bytes) {
        None | Some("JSON" | "XML") => {}
        Some(kind) => bail!("the file is {kind}, not SAML metadata"),
    }
    let content = text::decode(bytes)?;
    if content.trim_start().starts_with(['[', '{']) {
        return parse_registry_json(&content);
    }
    xml_limits::check(&content)?;
    let options = ParsingOptions {
        allow_dtd: false,
        ..ParsingOptions::default()
    };
    let document = Document::parse_with_options(content.trim_start(), options)
        .map_err(|error| anyhow!("not XML without a DTD: {error}"))?;
    let entities = document
        .descendants()
        .filter(|node| node.has_tag_name((METADATA_NAMESPACE, "EntityDescriptor")));
    let providers: Vec<_> = entities.filter_map(parse_entity).collect();
    ensure!(
        !providers.is_empty(),
        "the file describes no identity provider"
    );
    Ok(providers)
}

/// Parses the SPID registry's list, or one entry of it, in the JSON format of the registry's API.
fn parse_registry_json(text: &str) -> Result<Vec<ImportedIdp>> {
    rao_token::check_json_size(text.as_bytes()).context("the JSON is too large")?;
    let document: Value =
        serde_json::from_str(text).map_err(|error| anyhow!("the JSON is damaged: {error}"))?;
    let provider = |entry: &Value| {
        let entity_id = entry["entity_id"].as_str()?;
        let certificates = entry["signing_certificate_x509"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str);
        Some(ImportedIdp::new(
            entity_id,
            entry["organization_name"].as_str(),
            certificates,
        ))
    };
    let entries = document
        .as_array()
        .map_or(std::slice::from_ref(&document), Vec::as_slice);
    let providers: Option<Vec<_>> = entries.iter().map(provider).collect();
    providers
        .filter(|all| !all.is_empty())
        .ok_or_else(|| anyhow!("the file is JSON, but not the SPID registry's list"))
}

fn parse_entity(entity: Node<'_, '_>) -> Option<ImportedIdp> {
    let entity_id = entity.attribute("entityID")?;
    let descriptor = children(entity, "IDPSSODescriptor").next()?;
    let names = children(entity, "Organization")
        .flat_map(|organization| children(organization, "OrganizationName"));
    let is_italian =
        |name: &Node<'_, '_>| name.attribute((roxmltree::NS_XML_URI, "lang")) == Some("it");
    let name = names
        .min_by_key(|name| !is_italian(name))
        .and_then(|name| name.text());

    // Use only the IdP's own keys. The certificate in the metadata's signature may be AgID's.
    let certificates = children(descriptor, "KeyDescriptor")
        .flat_map(|key| key.descendants())
        .filter(|node| node.has_tag_name("X509Certificate"));
    Some(ImportedIdp::new(
        entity_id,
        name,
        certificates.filter_map(|node| node.text()),
    ))
}

fn children<'a, 'input>(
    parent: Node<'a, 'input>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    parent
        .children()
        .filter(move |child| child.has_tag_name((METADATA_NAMESPACE, name)))
}
