//! The `[web]` and `[pages]` settings.

use std::path::PathBuf;

use serde::Deserialize;
use url::Url;

/// How browsers reach a program's pages.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct WebSettings {
    /// The address in the browser's bar.
    pub public_url: Option<Url>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Addresses or networks whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<String>,
}

/// The logo, colour, help line and legal notices in `[pages]`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BrandingSettings {
    pub logo: Option<PathBuf>,
    pub colour: Option<String>,
    /// How to reach somebody.
    pub help: Option<String>,
    pub privacy_url: Option<Url>,
    pub accessibility_url: Option<Url>,
}

impl BrandingSettings {
    pub(crate) fn notices(&self) -> [(&'static str, Option<&Url>); 2] {
        [
            ("privacy", self.privacy_url.as_ref()),
            ("accessibility", self.accessibility_url.as_ref()),
        ]
    }
}
