//! Single sign-on for operators through an OpenID provider: a directory, a SPID gateway or CIE.

pub(crate) mod entering;
pub(crate) mod keys;
mod matching;
pub(crate) mod revoking;

use anyhow::{Context, Result};
use rao_login::{Federation, FederationSettings, Plain, PlainSettings};
use rao_service::files;
use rao_service::settings::Common;

use crate::life::session::Method;
use crate::settings::{self, Settings};

/// The providers that the settings name. Building them makes no network call, so a provider that is
/// down does not stop the office from starting.
pub(crate) struct Gates {
    pub(crate) oidc: Option<Plain>,
    pub(crate) federation: Option<Federation>,
}

impl Gates {
    /// Builds the providers. `origin` is the counter's URL, without a trailing slash.
    pub(crate) fn new(settings: &Settings, common: &Common, origin: &str) -> Result<Self> {
        let settings::Login {
            oidc, federation, ..
        } = &settings.login;
        let federation = federation
            .as_ref()
            .map(|own| federation_of(own, settings, common, origin));
        Ok(Self {
            oidc: oidc
                .as_ref()
                .map(|own| plain_of(own, common, origin))
                .transpose()
                .context("[login.oidc]")?,
            federation: federation.transpose().context("[login.federation]")?,
        })
    }
}

pub(crate) fn redirect_uri(origin: &str, method: Method) -> String {
    format!("{origin}/login/{}/callback", method.name())
}

fn plain_of(own: &settings::Oidc, common: &Common, origin: &str) -> Result<Plain> {
    Plain::new(PlainSettings {
        issuer: own.issuer.trim().to_owned(),
        client_id: own.client_id.clone(),
        client_secret: files::read_secret(&common.path(&own.client_secret_file))?.to_string(),
        redirect_uri: redirect_uri(origin, Method::Oidc),
        scope: own
            .scope
            .clone()
            .unwrap_or_else(|| "openid profile".to_owned()),
        claim: own
            .claim
            .clone()
            .unwrap_or_else(|| "fiscal_number".to_owned()),
        levels: own.acr.clone(),
        needs_auth_time: own.require_auth_time,
        ca_file: own.ca_file.as_ref().map(|file| common.path(file)),
    })
}

fn federation_of(
    own: &settings::Federation,
    settings: &Settings,
    common: &Common,
    origin: &str,
) -> Result<Federation> {
    let text = files::read_text(
        &common.path(&own.trust_anchor_keys),
        files::SMALL_FILE_BYTES,
    )?;
    let mut keys: serde_json::Value =
        serde_json::from_str(&text).context("trust_anchor_keys is not JSON")?;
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
        redirect_uri: redirect_uri(origin, Method::Federation),
        name: settings.name.clone(),
        contact: own.contact.clone(),
        policy_uri: settings.pages.privacy_url.as_ref().map(ToString::to_string),
        logo_uri: has_svg.then(|| format!("{origin}/logo")),
        anchor: own.trust_anchor.trim().to_owned(),
        anchor_keys,
        intermediary: own.aggregator.clone(),
        ca_file: own.ca_file.as_ref().map(|file| common.path(file)),
    })
}
