// SPDX-License-Identifier: Apache-2.0
//! The `[api]` section of the settings: the keys of the back-end API, and what each may do.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use rao_service::api_keys::{self, Caller, KeyFile};
use rao_service::settings::Common;
use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ApiSettings {
    pub(crate) key_file: Option<PathBuf>,
    /// Additional API keys, by the caller name that the register records for each.
    #[serde(default)]
    keys: BTreeMap<String, KeySetting>,
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
}

/// A group of routes that a key may call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Scope {
    Onboarding,
    HelpDesk,
    Evidence,
}

/// The scopes of a key. `None` for a key that is given as a plain file name, which has every scope.
pub(crate) type Scopes = Option<Arc<[Scope]>>;

/// A value in `[api.keys]`: a file name, or a table with `file` and `scopes`.
#[derive(Debug)]
struct KeySetting {
    file: PathBuf,
    scopes: Option<Vec<Scope>>,
}

impl ApiSettings {
    /// The name of the key in `key_file`.
    const DEFAULT_KEY: &str = "default";

    pub(crate) fn key_files(&self, common: &Common) -> Vec<KeyFile<Scopes>> {
        let key_file = |name: &str, file, scopes: Option<&[Scope]>| KeyFile {
            caller: Caller {
                name: name.into(),
                rights: scopes.map(Arc::from),
            },
            path: common.path(file),
        };
        let default = self
            .key_file
            .iter()
            .map(|file| key_file(Self::DEFAULT_KEY, file, None));
        let named = self
            .keys
            .iter()
            .map(|(name, key)| key_file(name, &key.file, key.scopes.as_deref()));
        default.chain(named).collect()
    }

    pub(super) fn validate(&self) -> Result<()> {
        ensure!(
            self.certificate.is_some() == self.key.is_some(),
            "set both api.certificate and api.key, or neither"
        );
        ensure!(
            self.key_file.is_some() || !self.keys.is_empty(),
            "set api.key_file, or name a key in [api.keys]"
        );
        for name in self.keys.keys() {
            api_keys::validate_name("a name in [api.keys]", name)?;
            ensure!(
                name != Self::DEFAULT_KEY || self.key_file.is_none(),
                "in [api.keys], {name} is the name of api.key_file"
            );
        }
        Ok(())
    }
}

impl Scope {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Onboarding => "onboarding",
            Self::HelpDesk => "help-desk",
            Self::Evidence => "evidence",
        }
    }
}

/// This is written by hand because the error of an untagged enum would not name the mistake.
impl<'de> Deserialize<'de> for KeySetting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(KeySettingVisitor)
    }
}

struct KeySettingVisitor;

impl<'de> Visitor<'de> for KeySettingVisitor {
    type Value = KeySetting;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(r#"a file name, or { file = "FILE", scopes = [...] }"#)
    }

    fn visit_str<E>(self, file: &str) -> Result<KeySetting, E> {
        Ok(KeySetting {
            file: file.into(),
            scopes: None,
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<KeySetting, A::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Table {
            file: PathBuf,
            scopes: Vec<Scope>,
        }
        let Table { file, scopes } = Table::deserialize(MapAccessDeserializer::new(map))?;
        Ok(KeySetting {
            file,
            scopes: Some(scopes),
        })
    }
}
