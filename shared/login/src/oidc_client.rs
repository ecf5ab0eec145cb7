// SPDX-License-Identifier: Apache-2.0
//! Logs in with one configured provider, whose endpoints come from OpenID Connect Discovery.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use rao_service::clock::{self, HOUR};
use reqwest::RequestBuilder;
use url::Url;
use url::form_urlencoded::byte_serialize;

use crate::cache::{CacheMode, Cached};
use crate::error::{LoginError, Result, require};
use crate::flow::{self, Attempt, Callback, ClientConfig, Finished, RelyingParty};
use crate::http_client::{HttpClient, join_path, parse_json};
use crate::jose::items;
use crate::provider::Provider;

/// The client's registration with a provider, and its requirements for a login.
pub struct OidcClientSettings {
    pub issuer: String,
    pub client_id: String,
    pub client_secret: String,
    pub redirect_uri: String,
    pub scope: String,
    /// The name of the claim that identifies the person.
    pub claim: String,
    /// The accepted `acr` values. If the list is empty, any value is accepted.
    pub levels: Vec<String>,
    /// Whether the ID token must have `auth_time`. If the claim is present, it is always checked.
    pub needs_auth_time: bool,
    pub ca_file: Option<PathBuf>,
}

/// A client of one provider, such as Entra ID, Keycloak or a SPID gateway.
pub struct OidcClient {
    settings: OidcClientSettings,
    http: HttpClient,
    provider: Cached<Provider>,
}

impl OidcClient {
    /// Creates the client without making any network request.
    ///
    /// Fails if the issuer is not an HTTPS URL or `ca_file` cannot be read. HTTP is allowed for a
    /// loopback host.
    pub fn new(settings: OidcClientSettings) -> anyhow::Result<Self> {
        let issuer = Url::parse(&settings.issuer).context("the issuer is not an address")?;
        rao_service::http::require_https("the issuer", &issuer)?;
        Ok(Self {
            http: HttpClient::new(&issuer, settings.ca_file.as_deref())?,
            settings,
            provider: Cached::new(),
        })
    }

    /// Starts a login. Fails if the provider is unavailable or its metadata is invalid.
    pub async fn begin(&self) -> Result<Attempt> {
        let provider = self
            .provider(&self.settings.issuer, CacheMode::UseCached)
            .await?;
        self.http.check_reachable(&self.discovery_url()?).await?;
        Attempt::begin(&self.config(), &provider, |parameters| {
            parameters["scope"] = self.settings.scope.as_str().into();
            // Force a new login. Computers are shared, so an existing session at the provider may
            // belong to a colleague.
            parameters["prompt"] = "login".into();
            // Entra ID ends the ID token this many seconds after the password, so it must leave time for
            // the second factor. `auth_time` is checked against the start of the login instead.
            parameters["max_age"] = "900".into();
            if !self.settings.levels.is_empty() {
                parameters["acr_values"] = self.settings.levels.join(" ").into();
            }
            Ok(())
        })
    }

    /// Completes a login. A failure is reported in [`Finished::identity`].
    pub async fn finish(&self, attempt: &Attempt, callback: &Callback) -> Finished {
        flow::finish(self, attempt, callback).await
    }

    /// Tests the configuration. It fetches the provider's metadata and keys, then sends a token
    /// request with a dummy code to test the client's credentials.
    ///
    /// Fails if discovery fails, the provider has no keys, the token endpoint does not work, or it
    /// rejects the client's id or secret.
    pub async fn probe(&self) -> Result<()> {
        let provider = self
            .provider(&self.settings.issuer, CacheMode::Refresh)
            .await?;
        require(
            items(&provider.keys["keys"]).next().is_some(),
            "the provider publishes no key",
        )?;
        let form = [
            ("grant_type", "authorization_code"),
            ("code", "none"),
            ("redirect_uri", &self.settings.redirect_uri),
        ];
        let mut form = form.map(|(name, value)| (name, value.to_owned())).into();
        let reply =
            HttpClient::send(self.authenticated_post(&provider, &provider.token, &mut form)?)
                .await?;
        let error = reply.error();
        let is_client_rejected = reply.status == 401
            || matches!(
                error.as_deref(),
                Some("invalid_client" | "unauthorized_client")
            );
        require(
            !is_client_rejected,
            "the provider refuses the client's id or secret",
        )?;
        match reply.into_success_body() {
            // The code is invented, so a working endpoint answers with an OAuth error.
            Err(LoginError::Refused(_)) if error.is_some() => Ok(()),
            answer => answer
                .and_then(|body| parse_json(&body).map(drop))
                .map_err(|error| error.prefixed("the token endpoint")),
        }
    }

    fn discovery_url(&self) -> Result<Url> {
        self.http.parse_url(
            &join_path(&self.settings.issuer, "/.well-known/openid-configuration"),
            "the issuer",
        )
    }

    async fn discover(&self) -> Result<Provider> {
        let metadata = parse_json(&self.http.fetch(&self.discovery_url()?).await?)?;
        let provider = Provider::new(&self.http, &self.settings.issuer, metadata)?;
        let keys = parse_json(
            &self
                .http
                .fetch(&provider.endpoint(&self.http, "jwks_uri")?)
                .await?,
        )?;
        Ok(Provider { keys, ..provider })
    }
}

impl RelyingParty for OidcClient {
    fn config(&self) -> ClientConfig<'_> {
        let OidcClientSettings {
            client_id,
            redirect_uri,
            claim,
            levels,
            ..
        } = &self.settings;
        ClientConfig {
            http: &self.http,
            client_id,
            redirect_uri,
            claim,
            levels,
            needs_auth_time: self.settings.needs_auth_time,
            decryption_keys: Vec::new(),
        }
    }

    async fn provider(&self, issuer: &str, mode: CacheMode) -> Result<Arc<Provider>> {
        require(
            issuer == self.settings.issuer,
            "the attempt was begun with another provider",
        )?;
        let load = async {
            Ok((
                self.discover()
                    .await
                    .map_err(|error| error.prefixed("discovery"))?,
                clock::now() + HOUR,
            ))
        };
        self.provider.get(mode, load).await
    }

    fn authenticated_post(
        &self,
        provider: &Provider,
        to: &Url,
        form: &mut Vec<(&'static str, String)>,
    ) -> Result<RequestBuilder> {
        let OidcClientSettings {
            client_id,
            client_secret,
            ..
        } = &self.settings;
        let supports = |method: &str| {
            items(&provider.metadata["token_endpoint_auth_methods_supported"])
                .any(|each| each == method)
        };
        if supports("client_secret_post") && !supports("client_secret_basic") {
            let credentials = [
                ("client_id", client_id.clone()),
                ("client_secret", client_secret.clone()),
            ];
            return Ok(self
                .http
                .post(to, &[form.as_slice(), &credentials].concat()));
        }
        // RFC 6749 §2.3.1: the id and secret are form-encoded before HTTP Basic authentication.
        let [id, secret] = [client_id, client_secret]
            .map(|text| byte_serialize(text.as_bytes()).collect::<String>());
        Ok(self.http.post(to, form).basic_auth(id, Some(secret)))
    }
}
