// SPDX-License-Identifier: Apache-2.0
//! Defines the `[web]` and `[pages]` settings.

use std::path::PathBuf;

use serde::Deserialize;
use url::Url;

/// The `[web]` settings, which say how browsers reach a program's pages.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct WebSettings {
    /// The URL that browsers use.
    pub public_url: Option<Url>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// The addresses or networks whose `X-Forwarded-For` header is trusted.
    pub trusted_proxies: Vec<String>,
}

/// The logo, colour, help line and legal notices in `[pages]`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BrandingSettings {
    pub logo: Option<PathBuf>,
    pub colour: Option<String>,
    /// The contact details for help.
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
