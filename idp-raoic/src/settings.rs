use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rao_web::WebSettings;
use serde::Deserialize;
use url::Url;

/// The IdP's own settings.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub(crate) entity_id: String,
    pub(crate) listen: Listen,
    pub(crate) api: Api,
    #[serde(default)]
    pub(crate) web: WebSettings,
    #[serde(default)]
    pub(crate) pages: Pages,
    /// Absent: the IdP checks the mobile number itself.
    pub(crate) sms: Option<Sms>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Listen {
    pub(crate) raoic: SocketAddr,
    pub(crate) api: SocketAddr,
    pub(crate) web: Option<SocketAddr>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Api {
    pub(crate) key_file: PathBuf,
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Pages {
    pub(crate) name: Option<String>,
    pub(crate) logo: Option<PathBuf>,
    pub(crate) colour: String,
    /// How to reach the IdP's help desk, shown at the foot of every page.
    pub(crate) help: Option<String>,
    pub(crate) return_url: Option<Url>,
    pub(crate) lookups_per_hour: u32,
    pub(crate) wrong_passphrases_per_hour: u32,
}

impl Default for Pages {
    fn default() -> Self {
        Self {
            name: None,
            logo: None,
            colour: "#0066cc".to_owned(),
            help: None,
            return_url: None,
            lookups_per_hour: 30,
            wrong_passphrases_per_hour: 15,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sms {
    pub(crate) url: Url,
    #[serde(default)]
    pub(crate) format: SmsFormat,
    /// The request's body, in whose strings `{to}` and `{text}` are replaced.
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
        ensure!(
            self.api.certificate.is_some() == self.api.key.is_some(),
            "set both api.certificate and api.key, or neither"
        );
        ensure!(
            self.pages.lookups_per_hour > 0 && self.pages.wrong_passphrases_per_hour > 0,
            "the limits in [pages] must be at least 1"
        );
        for (name, url) in
            [("pages.return_url", self.pages.return_url.as_ref()), ("sms.url", self.sms.as_ref().map(|sms| &sms.url))]
        {
            url.map_or(Ok(()), |url| rao_service::http::demand_https(name, url))?;
        }
        Ok(())
    }

    /// Demands what `init` leaves to be filled in.
    pub(crate) fn check_complete(&self) -> Result<()> {
        ensure!(!self.entity_id.trim().is_empty(), "set entity_id to this IdP's entityID in the SPID registry");
        Ok(())
    }

    /// The name that citizens see.
    pub(crate) fn name(&self) -> &str {
        self.pages.name.as_deref().unwrap_or_else(|| self.entity_id.trim_start_matches("https://"))
    }
}
