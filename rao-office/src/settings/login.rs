// SPDX-License-Identifier: Apache-2.0
//! The `[login]` settings: how operators may log in.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Login {
    pub(crate) passwords: bool,
    pub(crate) oidc: Option<Oidc>,
    pub(crate) federation: Option<Federation>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Oidc {
    /// The provider's name on the login button, "Entra con …".
    pub(crate) name: String,
    /// A string, because it must match exactly and a URL parser would add a trailing slash.
    pub(crate) issuer: String,
    pub(crate) client_id: String,
    pub(crate) client_secret_file: PathBuf,
    pub(crate) claim: Option<String>,
    #[serde(default)]
    pub(crate) matches: Matches,
    pub(crate) scope: Option<String>,
    #[serde(default)]
    pub(crate) acr: Vec<String>,
    #[serde(default)]
    pub(crate) require_auth_time: bool,
    pub(crate) ca_file: Option<PathBuf>,
}

/// The field of an account that the claim must equal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Matches {
    #[default]
    FiscalCode,
    Email,
    Username,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Federation {
    #[serde(default = "default_federation_name")]
    pub(crate) name: String,
    pub(crate) trust_anchor: String,
    pub(crate) trust_anchor_keys: PathBuf,
    /// The public body's certified email (PEC) address.
    pub(crate) contact: String,
    pub(crate) aggregator: Option<String>,
    pub(crate) ca_file: Option<PathBuf>,
}

impl Default for Login {
    fn default() -> Self {
        Self {
            passwords: true,
            oidc: None,
            federation: None,
        }
    }
}

impl Login {
    pub(super) fn validate(&self) -> Result<()> {
        let mut names = self
            .oidc
            .iter()
            .map(|oidc| &oidc.name)
            .chain(self.federation.iter().map(|each| &each.name));
        ensure!(
            self.passwords || names.clone().count() > 0,
            "login.passwords = false needs [login.oidc] or [login.federation]"
        );
        ensure!(
            names.all(|name| (1..=60).contains(&name.chars().count())),
            "a name in [login] must have 1 to 60 characters"
        );
        if let Some(Oidc {
            client_id,
            scope,
            claim,
            matches,
            ..
        }) = &self.oidc
        {
            ensure!(!client_id.is_empty(), "fill in login.oidc.client_id");
            let has_openid = |scope: &String| scope.split(' ').any(|each| each == "openid");
            ensure!(
                scope.as_ref().is_none_or(has_openid),
                "login.oidc.scope must include openid"
            );
            ensure!(
                claim.is_some() || *matches == Matches::FiscalCode,
                "login.oidc.matches needs login.oidc.claim"
            );
        }
        let has_contact = |federation: &Federation| federation.contact.contains('@');
        ensure!(
            self.federation.as_ref().is_none_or(has_contact),
            "login.federation.contact must be the body's PEC address"
        );
        Ok(())
    }
}

fn default_federation_name() -> String {
    "CIE".to_owned()
}
