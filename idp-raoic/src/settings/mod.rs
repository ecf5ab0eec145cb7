// SPDX-License-Identifier: Apache-2.0
//! The IdP's own sections of the settings file, and their validation.

mod api;
mod oidc;
mod suspended_offices;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use ipnet::IpNet;
use jiff::ToSpan;
use rao_service::HttpsCertificate;
use rao_service::clock;
use rao_service::settings::Common;
use rao_service::settings::{BrandingSettings, WebSettings};
use rao_token::UnixTime;
use serde::Deserialize;
use url::Url;

pub(crate) use self::api::{ApiSettings, Scope, Scopes};
pub(crate) use self::oidc::{OidcClient, OidcSettings, Spend};
pub(crate) use self::suspended_offices::{SuspendedOffices, parse_ipa_code};

/// The IdP's own settings that name a file. A complete backup holds those files.
pub(crate) const FILE_SETTINGS: [&str; 10] = [
    "api.key_file",
    "api.keys.*",
    "api.keys.*.file",
    "api.certificate",
    "api.key",
    "oidc.client.*.secret_file",
    "oidc.client.*.jwks_file",
    "sms.auth_file",
    "sms.header_files.*",
    "sms.ca_file",
];

/// The IdP's own settings.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub(crate) entity_id: String,
    pub(crate) listen: ListenSettings,
    pub(crate) api: ApiSettings,
    #[serde(default)]
    pub(crate) evidence: EvidenceSettings,
    #[serde(default)]
    pub(crate) web: WebSettings,
    #[serde(default)]
    pub(crate) pages: PageSettings,
    #[serde(default)]
    pub(crate) exempt: ExemptSettings,
    #[serde(default)]
    pub(crate) oidc: OidcSettings,
    /// If this is absent, the IdP's own onboarding verifies the mobile number.
    pub(crate) sms: Option<SmsSettings>,
    #[serde(default, rename = "trust.suspended_offices")]
    pub(crate) suspended_offices: SuspendedOffices,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ListenSettings {
    pub(crate) raoic: SocketAddr,
    pub(crate) api: SocketAddr,
    pub(crate) web: Option<SocketAddr>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct EvidenceSettings {
    pub(crate) retention_years: i64,
}

impl EvidenceSettings {
    /// The period in the DPCM of 24 October 2014, art. 7(8).
    pub(crate) const LEGAL_YEARS: i64 = 20;

    /// Returns the time before which an identity must have ended for its evidence to be deleted.
    pub(crate) fn cutoff(&self) -> UnixTime {
        let years = self.retention_years.years();
        clock::start_of(clock::today().saturating_sub(years))
    }
}

impl Default for EvidenceSettings {
    fn default() -> Self {
        Self {
            retention_years: Self::LEGAL_YEARS,
        }
    }
}

/// Addresses that many clients share, and that are therefore exempt from the per-address limits.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct ExemptSettings {
    /// Load balancers in front of `/raoic`.
    pub(crate) raoic: Vec<Network>,
    /// Help points, where many citizens use the pages.
    pub(crate) pages: Vec<Network>,
}

/// An IP address or a CIDR network.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Network(pub(crate) IpNet);

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let network = rao_service::http::parse_network(text.trim());
        network
            .map(Self)
            .ok_or_else(|| format!("{text} is not an address or a network"))
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct PageSettings {
    pub(crate) name: Option<String>,
    logo: Option<PathBuf>,
    colour: Option<String>,
    help: Option<String>,
    privacy_url: Option<Url>,
    accessibility_url: Option<Url>,
    pub(crate) return_url: Option<Url>,
    pub(crate) lookups_per_hour: u32,
    pub(crate) wrong_passphrases_per_hour: u32,
}

impl PageSettings {
    pub(crate) fn branding(&self) -> BrandingSettings {
        let mut branding = BrandingSettings::default();
        branding.logo = self.logo.clone();
        branding.colour = self.colour.clone();
        branding.help = self.help.clone();
        branding.privacy_url = self.privacy_url.clone();
        branding.accessibility_url = self.accessibility_url.clone();
        branding
    }
}

impl Default for PageSettings {
    fn default() -> Self {
        Self {
            name: None,
            logo: None,
            colour: None,
            help: None,
            privacy_url: None,
            accessibility_url: None,
            return_url: None,
            lookups_per_hour: 30,
            wrong_passphrases_per_hour: 15,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SmsSettings {
    pub(crate) url: Url,
    #[serde(default)]
    pub(crate) format: SmsFormat,
    /// The template of the request body. `{to}`, `{digits}` (the number without its `+`) and
    /// `{text}` are replaced in its strings.
    pub(crate) body: Option<serde_json::Value>,
    pub(crate) auth_header: Option<String>,
    pub(crate) auth_file: Option<PathBuf>,
    /// More headers, each with the file that holds its value.
    #[serde(default)]
    pub(crate) header_files: BTreeMap<String, PathBuf>,
    pub(crate) success: Option<SmsSuccess>,
    pub(crate) ca_file: Option<PathBuf>,
}

/// Where the JSON of a 2xx reply says that the message was accepted.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SmsSuccess {
    /// A JSON Pointer (RFC 6901).
    pub(crate) pointer: String,
    pub(crate) values: Vec<serde_json::Value>,
}

impl SmsSettings {
    /// Returns each header's name, with the file that holds its value.
    pub(crate) fn headers(&self) -> impl Iterator<Item = (&str, &PathBuf)> {
        let auth_header = self.auth_header.as_deref().unwrap_or("Authorization");
        let others = self
            .header_files
            .iter()
            .map(|(name, file)| (name.as_str(), file));
        self.auth_file
            .iter()
            .map(move |file| (auth_header, file))
            .chain(others)
    }
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SmsFormat {
    #[default]
    Json,
    Form,
}

impl Settings {
    pub(crate) fn https_certificates(&self, common: &Common) -> Vec<HttpsCertificate> {
        let of_api = self.api.certificate.as_ref().zip(self.api.key.as_ref());
        let of_api = of_api.map(|(certificate, key)| {
            HttpsCertificate::new("api", common.path(certificate), common.path(key))
        });
        let of_pages = self
            .listen
            .web
            .and_then(|_| HttpsCertificate::of_pages(&self.web, common));
        of_api.into_iter().chain(of_pages).collect()
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.api.validate()?;
        self.oidc.validate()?;
        ensure!(
            !self.oidc.is_enabled() || self.listen.web.is_some(),
            "an [[oidc.client]] needs listen.web, because the citizen's pages are its log-in"
        );
        ensure!(
            (1..=100).contains(&self.evidence.retention_years),
            "evidence.retention_years must be from 1 to 100"
        );
        ensure!(
            self.pages.lookups_per_hour > 0 && self.pages.wrong_passphrases_per_hour > 0,
            "the limits in [pages] must be at least 1"
        );
        for (name, url) in [
            ("pages.return_url", self.pages.return_url.as_ref()),
            ("sms.url", self.sms.as_ref().map(|sms| &sms.url)),
        ] {
            url.map_or(Ok(()), |url| rao_service::http::require_https(name, url))?;
        }
        Ok(())
    }

    /// Checks that the settings that `init` may leave blank have been filled in.
    pub(crate) fn check_complete(&self) -> Result<()> {
        ensure!(
            !self.entity_id.trim().is_empty(),
            "set entity_id to this IdP's entityID in the SPID registry"
        );
        Ok(())
    }

    /// Returns a warning if some citizens would reach the summary and have nowhere to go.
    pub(crate) fn handover_warning(&self) -> Option<&'static str> {
        if self.pages.return_url.is_some() || self.oidc.default_client().is_some() {
            None
        } else if self.oidc.is_enabled() {
            Some(
                "no [[oidc.client]] has an initiate_login_uri, so citizens who open the pages directly cannot go on after the summary",
            )
        } else {
            Some("pages.return_url is not set, so citizens cannot go on after the summary")
        }
    }

    /// Returns the IdP's name as citizens see it.
    pub(crate) fn name(&self) -> &str {
        self.pages
            .name
            .as_deref()
            .unwrap_or_else(|| self.entity_id.trim_start_matches("https://"))
    }
}
