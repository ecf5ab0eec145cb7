// SPDX-License-Identifier: Apache-2.0
//! Single sign-on for operators through an OpenID provider: a directory, a SPID gateway or CIE.

pub(crate) mod flow;
pub(crate) mod keys;
mod matching;
pub(crate) mod revocation;

use anyhow::{Context, Result};
use rao_login::{Federation, FederationSettings, OidcClient, OidcClientSettings};
use rao_service::files;
use rao_service::settings::Common;

use crate::domain::session::LoginMethod;
use crate::settings::{self, Settings};

/// The providers that the settings name. Building them makes no network call, so a provider that is
/// down does not stop the office from starting.
pub(crate) struct SsoProviders {
    pub(crate) oidc: Option<OidcClient>,
    pub(crate) federation: Option<Federation>,
}

impl SsoProviders {
    /// Builds the providers. `origin` is the counter's URL, without a trailing slash.
    pub(crate) fn new(settings: &Settings, common: &Common, origin: &str) -> Result<Self> {
        let settings::Login {
            oidc, federation, ..
        } = &settings.login;
        let federation = federation
            .as_ref()
            .map(|section| build_federation(section, settings, common, origin));
        Ok(Self {
            oidc: oidc
                .as_ref()
                .map(|section| build_oidc_client(section, common, origin))
                .transpose()
                .context("[login.oidc]")?,
            federation: federation.transpose().context("[login.federation]")?,
        })
    }
}

pub(crate) fn redirect_uri(origin: &str, method: LoginMethod) -> String {
    format!("{origin}/login/{}/callback", method.name())
}

fn build_oidc_client(
    section: &settings::Oidc,
    common: &Common,
    origin: &str,
) -> Result<OidcClient> {
    OidcClient::new(OidcClientSettings {
        issuer: section.issuer.trim().to_owned(),
        client_id: section.client_id.clone(),
        client_secret: files::read_secret(&common.path(&section.client_secret_file))?.to_string(),
        redirect_uri: redirect_uri(origin, LoginMethod::Oidc),
        scope: section
            .scope
            .clone()
            .unwrap_or_else(|| "openid profile".to_owned()),
        claim: section
            .claim
            .clone()
            .unwrap_or_else(|| "fiscal_number".to_owned()),
        levels: section.acr.clone(),
        needs_auth_time: section.require_auth_time,
        ca_file: section.ca_file.as_ref().map(|file| common.path(file)),
    })
}

fn build_federation(
    section: &settings::Federation,
    settings: &Settings,
    common: &Common,
    origin: &str,
) -> Result<Federation> {
    let text = files::read_text(
        &common.path(&section.trust_anchor_keys),
        files::SMALL_FILE_BYTES,
    )?;
    let mut keys: serde_json::Value =
        rao_token::parse_lenient_json(text.as_bytes()).context("trust_anchor_keys is not JSON")?;
    // Also accept the JWK Set wrapped in a `jwks` member, or only its list of keys, because people
    // copy it in those forms.
    if let Some(set) = keys.get_mut("jwks") {
        keys = set.take();
    }
    let anchor_keys = if keys.get("keys").is_some() {
        keys
    } else {
        serde_json::json!({ "keys": keys })
    };
    let has_svg = settings
        .pages
        .logo
        .as_ref()
        .is_some_and(|file| file.extension().is_some_and(|kind| kind == "svg"));
    Federation::new(FederationSettings {
        entity_id: origin.to_owned(),
        redirect_uri: redirect_uri(origin, LoginMethod::Federation),
        name: settings.name.clone(),
        contact: section.contact.clone(),
        policy_uri: settings.pages.privacy_url.as_ref().map(ToString::to_string),
        logo_uri: has_svg.then(|| format!("{origin}/logo")),
        anchor: section.trust_anchor.trim().to_owned(),
        anchor_keys,
        intermediary: section.aggregator.clone(),
        ca_file: section.ca_file.as_ref().map(|file| common.path(file)),
    })
}
