// SPDX-License-Identifier: Apache-2.0
//! The `[[oidc.client]]` blocks of the settings: the clients of the hand-over by OpenID Connect.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rao_service::api_keys;
use rao_service::http::require_https;
use serde::Deserialize;
use url::Url;

/// The address travels in a cookie, so it must be short.
const MAX_REDIRECT_URI_BYTES: usize = 512;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct OidcSettings {
    #[serde(rename = "client")]
    pub(crate) clients: Vec<OidcClient>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OidcClient {
    pub(crate) id: String,
    /// The secret for `client_secret_basic`. Exactly one of this and `jwks_file` is set.
    pub(crate) secret_file: Option<PathBuf>,
    /// The public keys for `private_key_jwt`.
    pub(crate) jwks_file: Option<PathBuf>,
    /// They are kept as text, because a request must name one of them exactly.
    pub(crate) redirect_uris: Vec<String>,
    pub(crate) spend: Spend,
    /// The address at which the client starts a log-in (OpenID Connect Core §4).
    pub(crate) initiate_login_uri: Option<Url>,
}

/// When a client's citizens count as having an identity, so that their tokens are spent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Spend {
    ByApi,
    AtExchange,
}

impl OidcSettings {
    pub(crate) fn is_enabled(&self) -> bool {
        !self.clients.is_empty()
    }

    pub(crate) fn client(&self, id: &str) -> Option<&OidcClient> {
        self.clients.iter().find(|client| client.id == id)
    }

    /// Returns the client that gets the citizens who came to the pages by themselves.
    pub(crate) fn default_client(&self) -> Option<&OidcClient> {
        self.clients
            .iter()
            .find(|client| client.initiate_login_uri.is_some())
    }

    pub(crate) fn secret_files(&self) -> impl Iterator<Item = &PathBuf> {
        self.clients.iter().flat_map(|client| &client.secret_file)
    }

    pub(super) fn validate(&self) -> Result<()> {
        for (index, client) in self.clients.iter().enumerate() {
            let id = &client.id;
            api_keys::validate_name("the id of an [[oidc.client]]", id)?;
            ensure!(
                self.clients[..index].iter().all(|other| other.id != *id),
                "two [[oidc.client]] blocks have the id {id}"
            );
            client
                .validate()
                .with_context(|| format!("the [[oidc.client]] {id}"))?;
        }
        Ok(())
    }
}

impl OidcClient {
    pub(crate) fn has_redirect_uri(&self, address: &str) -> bool {
        self.redirect_uris.iter().any(|own| own == address)
    }

    fn validate(&self) -> Result<()> {
        ensure!(
            self.secret_file.is_some() != self.jwks_file.is_some(),
            "set either secret_file or jwks_file"
        );
        ensure!(!self.redirect_uris.is_empty(), "redirect_uris is empty");
        for text in &self.redirect_uris {
            let url = Url::parse(text).with_context(|| format!("{text} is not a whole address"))?;
            require_https("each of redirect_uris", &url)?;
            ensure!(
                text.len() <= MAX_REDIRECT_URI_BYTES
                    && text
                        .bytes()
                        .all(|byte| byte.is_ascii_graphic() && !b"#*".contains(&byte)),
                "each of redirect_uris has at most {MAX_REDIRECT_URI_BYTES} ASCII characters, and no space, # or *"
            );
        }
        let login = self.initiate_login_uri.as_ref();
        login.map_or(Ok(()), |url| require_https("initiate_login_uri", url))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn error(name: &str, value: Value) -> String {
        let mut client = json!({ "id": "app", "secret_file": "s", "redirect_uris": ["https://a.example.it/cb"], "spend": "by_api" });
        let other = json!({ "id": "other", "jwks_file": "k", "redirect_uris": ["http://127.0.0.1/cb"], "spend": "at_exchange" });
        client[name] = value;
        let settings = OidcSettings::deserialize(json!({ "client": [client, other] }));
        let checked = settings
            .map_err(anyhow::Error::from)
            .and_then(|each| each.validate());
        checked
            .err()
            .map(|error| format!("{error:#}"))
            .unwrap_or_default()
    }

    #[test]
    fn each_mistake_in_a_client_is_named() {
        for (name, value, cause) in [
            ("id", json!("other"), "two [[oidc.client]] blocks"),
            ("id", json!("a b"), "letters, digits"),
            ("jwks_file", json!("k"), "either secret_file or jwks_file"),
            (
                "secret_file",
                Value::Null,
                "either secret_file or jwks_file",
            ),
            ("redirect_uris", json!([]), "is empty"),
            ("redirect_uris", json!(["/cb"]), "not a whole address"),
            (
                "redirect_uris",
                json!(["http://a.example.it/cb"]),
                "https://",
            ),
            (
                "redirect_uris",
                json!(["https://a.example.it/*"]),
                "no space, # or *",
            ),
            (
                "redirect_uris",
                json!(["https://a.example.it/#x"]),
                "no space, # or *",
            ),
            (
                "initiate_login_uri",
                json!("http://a.example.it/"),
                "https://",
            ),
            ("spend", json!("never"), "`by_api` or `at_exchange`"),
        ] {
            let error = error(name, value);
            assert!(error.contains(cause), "{name}: {error}");
        }
    }

    #[test]
    fn redirect_uri_may_have_512_characters() {
        let of_length = |length| json!([format!("{:x<length$}", "https://a.example.it/")]);
        assert_eq!(error("redirect_uris", of_length(512)), "");
        assert!(error("redirect_uris", of_length(513)).contains("at most 512"));
    }
}
