// SPDX-License-Identifier: Apache-2.0
//! The `[api]` section of the settings: the keys and the certificate of the back-office API.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rao_service::HttpsCertificate;
use rao_service::api_keys::{self, Caller, KeyFile};
use rao_service::settings::Common;
use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct ApiSettings {
    /// The key files, by the name that the counter shows and the register records.
    keys: BTreeMap<String, PathBuf>,
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
}

impl ApiSettings {
    pub(crate) fn key_files(&self, common: &Common) -> Vec<KeyFile<()>> {
        let key_file = |(name, file): (&String, &PathBuf)| KeyFile {
            caller: Caller {
                name: name.as_str().into(),
                rights: (),
            },
            path: common.path(file),
        };
        self.keys.iter().map(key_file).collect()
    }

    pub(crate) fn https_certificate(&self, common: &Common) -> Option<HttpsCertificate> {
        let (certificate, key) = self.certificate.as_ref().zip(self.key.as_ref())?;
        Some(HttpsCertificate::new(
            "api",
            common.path(certificate),
            common.path(key),
        ))
    }

    pub(super) fn validate(&self) -> Result<()> {
        ensure!(
            self.certificate.is_some() == self.key.is_some(),
            "set both api.certificate and api.key, or neither"
        );
        self.keys
            .keys()
            .try_for_each(|name| api_keys::validate_name("a name in [api.keys]", name))
    }
}
