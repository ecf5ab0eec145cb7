// SPDX-License-Identifier: Apache-2.0
//! The office's settings and their validation.

mod api;
mod login;
mod providers;

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rao_service::settings::{BrandingSettings, WebSettings};
use serde::Deserialize;
use url::Url;

use self::api::ApiSettings;
pub(crate) use self::login::{Federation, Login, Matches, Oidc};
pub(crate) use self::providers::{Idp, IdpTls, ProviderSite, Providers};
use crate::domain::intake::Contact;

/// The office's own settings that name a file. A complete backup holds those files.
pub(crate) const FILE_SETTINGS: [&str; 14] = [
    "api.keys.*",
    "api.certificate",
    "api.key",
    "mail.password_file",
    "mail.ca_file",
    "mail.oauth.client_secret_file",
    "idp.*.ca_file",
    "anpr.key",
    "anpr.key_password_file",
    "anpr.ca_file",
    "login.oidc.client_secret_file",
    "login.oidc.ca_file",
    "login.federation.trust_anchor_keys",
    "login.federation.ca_file",
];

/// The settings that are specific to the office program.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub(crate) ipa_code: String,
    pub(crate) name: String,
    /// The comune's cadastral code. It is needed only if the IPA code is not `c_` followed by that
    /// code.
    comune: Option<String>,
    #[serde(default = "default_delivery_timeout")]
    pub(crate) delivery_timeout_seconds: u64,
    #[serde(default = "default_session_idle")]
    pub(crate) session_idle_minutes: i64,
    /// Other email addresses and mobile numbers of the office, which no citizen should give as
    /// their own.
    #[serde(default)]
    own_contacts: Vec<String>,
    #[serde(default)]
    pub(crate) listen: Listen,
    #[serde(default)]
    pub(crate) api: ApiSettings,
    #[serde(default)]
    pub(crate) web: WebSettings,
    #[serde(default)]
    pub(crate) pages: BrandingSettings,
    #[serde(default)]
    pub(crate) idp: Providers,
    #[serde(default)]
    pub(crate) login: Login,
    pub(crate) mail: Option<Mail>,
    pub(crate) anpr: Option<Anpr>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Listen {
    pub(crate) web: SocketAddr,
    pub(crate) metrics: Option<SocketAddr>,
    pub(crate) api: Option<SocketAddr>,
}

impl Default for Listen {
    fn default() -> Self {
        Self {
            web: ([127, 0, 0, 1], 8000).into(),
            metrics: None,
            api: None,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Mail {
    pub(crate) host: String,
    pub(crate) port: Option<u16>,
    #[serde(default)]
    pub(crate) security: MailSecurity,
    pub(crate) from: String,
    pub(crate) username: Option<String>,
    pub(crate) password_file: Option<PathBuf>,
    pub(crate) oauth: Option<MailOauth>,
    pub(crate) ca_file: Option<PathBuf>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MailOauth {
    pub(crate) token_url: Url,
    pub(crate) client_id: String,
    pub(crate) client_secret_file: PathBuf,
    pub(crate) scope: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum MailSecurity {
    #[default]
    Starttls,
    Tls,
    None,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Anpr {
    pub(crate) client_id: String,
    pub(crate) key_id: String,
    pub(crate) key: PathBuf,
    pub(crate) key_password_file: Option<PathBuf>,
    /// The PDND purpose id for the ANPR service C030.
    pub(crate) lookup_purpose_id: String,
    /// The PDND purpose id for `service`.
    pub(crate) purpose_id: String,
    #[serde(default)]
    pub(crate) service: AnprService,
    #[serde(default)]
    pub(crate) environment: AnprEnvironment,
    pub(crate) use_case: Option<String>,
    pub(crate) url: Option<Url>,
    pub(crate) token_url: Option<Url>,
    pub(crate) location: Option<String>,
    pub(crate) level_of_assurance: Option<String>,
    pub(crate) ca_file: Option<PathBuf>,
    pub(crate) timeout_seconds: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
pub(crate) enum AnprService {
    C001,
    #[default]
    C002,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AnprEnvironment {
    #[default]
    Production,
    Test,
}

impl Settings {
    pub(crate) fn validate(&self) -> Result<()> {
        self.login.validate()?;
        self.api.validate()?;
        // Check 5 allows five minutes, minus any clock skew between the office and the IdP.
        ensure!(
            (1..=240).contains(&self.delivery_timeout_seconds),
            "delivery_timeout_seconds must be 1 to 240"
        );
        ensure!(
            (1..=720).contains(&self.session_idle_minutes),
            "session_idle_minutes must be 1 to 720"
        );
        ensure!(
            self.name.chars().count() <= 120 && !self.name.contains(char::is_control),
            "name must be one line of at most 120 characters"
        );
        let is_code = self.ipa_code.len() <= 64
            && self
                .ipa_code
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        ensure!(is_code, "ipa_code must be the bare code, as c_h501");
        let is_comune = |code: &String| rao_places::is_code(&code.to_ascii_uppercase());
        ensure!(
            self.comune.as_ref().is_none_or(is_comune),
            "comune must be a cadastral code, as H501"
        );
        for contact in &self.own_contacts {
            ensure!(
                Contact::parse(contact).is_some(),
                "own_contacts: {contact} is neither an email address nor a number"
            );
        }
        Ok(())
    }

    /// Checks that the settings which `init` leaves blank have been filled in.
    pub(crate) fn check_complete(&self) -> Result<()> {
        ensure!(
            !self.ipa_code.is_empty() && !self.name.trim().is_empty(),
            "set ipa_code and name to this office's, as in the Indice PA"
        );
        Ok(())
    }

    /// Returns the cadastral code of the comune where most of the office's citizens live.
    pub(crate) fn comune(&self) -> Option<String> {
        let of_ipa_code = || {
            Some(
                self.ipa_code
                    .to_ascii_uppercase()
                    .strip_prefix("C_")?
                    .to_owned(),
            )
        };
        self.comune
            .as_ref()
            .map(|code| code.to_ascii_uppercase())
            .or_else(of_ipa_code)
    }

    pub(crate) fn own_contacts(&self) -> impl Iterator<Item = Contact> {
        let of_mail = self
            .mail
            .iter()
            .flat_map(|mail| [&mail.from].into_iter().chain(&mail.username));
        of_mail
            .chain(&self.own_contacts)
            .filter_map(|each| Contact::parse(each))
    }

    pub(crate) fn is_own_mailbox(&self, address: &str) -> bool {
        Contact::email(address).is_some_and(|mailbox| self.own_contacts().any(|own| own == mailbox))
    }

    pub(crate) fn find_idp(&self, entity_id: &str) -> Option<&Idp> {
        self.idp
            .direct
            .iter()
            .find(|idp| idp.entity_id == entity_id)
    }
}

fn default_delivery_timeout() -> u64 {
    20
}

fn default_session_idle() -> i64 {
    30
}
