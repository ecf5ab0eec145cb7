//! The IdP's own sections of the settings file, and their validation.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use ipnet::IpNet;
use rao_service::settings::{BrandingSettings, Common, WebSettings};
use serde::Deserialize;
use url::Url;

/// The IdP's own settings.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub(crate) entity_id: String,
    pub(crate) listen: ListenSettings,
    pub(crate) api: ApiSettings,
    #[serde(default)]
    pub(crate) web: WebSettings,
    #[serde(default)]
    pub(crate) pages: PageSettings,
    #[serde(default)]
    pub(crate) exempt: ExemptSettings,
    /// If this is absent, the IdP's own onboarding verifies the mobile number.
    pub(crate) sms: Option<SmsSettings>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ListenSettings {
    pub(crate) raoic: SocketAddr,
    pub(crate) api: SocketAddr,
    pub(crate) web: Option<SocketAddr>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ApiSettings {
    pub(crate) key_file: Option<PathBuf>,
    /// The files of additional API keys, by the caller name that the register records for each.
    #[serde(default)]
    pub(crate) keys: BTreeMap<String, PathBuf>,
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
}

#[derive(Debug, Clone)]
pub(crate) struct KeyFile {
    pub(crate) name: String,
    pub(crate) path: PathBuf,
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

impl ApiSettings {
    /// The name of the key in `key_file`.
    const DEFAULT_KEY: &str = "default";

    pub(crate) fn key_files(&self, common: &Common) -> Vec<KeyFile> {
        let first = self.key_file.iter().map(|file| (Self::DEFAULT_KEY, file));
        let all = first.chain(self.keys.iter().map(|(name, file)| (name.as_str(), file)));
        all.map(|(name, file)| KeyFile {
            name: name.to_owned(),
            path: common.path(file),
        })
        .collect()
    }

    fn validate(&self) -> Result<()> {
        ensure!(
            self.certificate.is_some() == self.key.is_some(),
            "set both api.certificate and api.key, or neither"
        );
        ensure!(
            self.key_file.is_some() || !self.keys.is_empty(),
            "set api.key_file, or name a key in [api.keys]"
        );
        for name in self.keys.keys() {
            let is_plain = name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
            ensure!(
                is_plain && (1..=40).contains(&name.len()),
                "a name in [api.keys] has 1 to 40 letters, digits and ._-"
            );
            ensure!(
                name != Self::DEFAULT_KEY || self.key_file.is_none(),
                "in [api.keys], {name} is the name of api.key_file"
            );
        }
        Ok(())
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
    pub(crate) ca_file: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SmsFormat {
    #[default]
    Json,
    Form,
}

impl Settings {
    pub(crate) fn validate(&self) -> Result<()> {
        self.api.validate()?;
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

    /// Returns the IdP's name as citizens see it.
    pub(crate) fn name(&self) -> &str {
        self.pages
            .name
            .as_deref()
            .unwrap_or_else(|| self.entity_id.trim_start_matches("https://"))
    }
}
