// SPDX-License-Identifier: Apache-2.0
//! Performs the federation operations that need our private keys, including login and revocation.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rao_service::clock::{self, MINUTE};
use reqwest::RequestBuilder;
use serde_json::json;
use url::Url;

use super::{Federation, Keys, configuration};
use crate::cache::CacheMode;
use crate::error::{LoginError, Result, refused};
use crate::flow::{self, Attempt, Callback, ClientConfig, Finished, Grant, Messages, RelyingParty};
use crate::http_client::{HttpClient, join_path};
use crate::jose;
use crate::provider::Provider;

const FISCAL_NUMBER: &str = "https://attributes.eid.gov.it/fiscal_number";
/// The accepted SPID levels. We request the first, and also accept the higher one.
static LEVELS: LazyLock<[String; 2]> =
    LazyLock::new(|| [2, 3].map(|level| format!("https://www.spid.gov.it/SpidL{level}")));
/// How far `iat` is set in the past. Some providers reject an `iat` that is one second ahead of
/// their clock.
const BACKDATED_SECONDS: i64 = 10;

/// Our relying party: a [`Federation`] together with our private keys.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub(super) federation: &'a Federation,
    pub(super) keys: &'a Keys,
}

impl Member<'_> {
    /// Returns our signed entity configuration. Fails only if signing fails.
    ///
    /// It is returned even if we have no trust mark, because registration needs it.
    pub async fn configuration(&self) -> Result<String> {
        let marks = tokio::time::timeout(
            Duration::from_secs(3),
            self.federation.marks(CacheMode::UseCached),
        )
        .await;
        configuration::sign(
            &self.federation.settings,
            self.keys,
            &marks.ok().and_then(Result::ok).unwrap_or_default(),
        )
    }

    /// Returns the resolve endpoint's signed response. Fails only if signing fails.
    ///
    /// It uses only a cached chain (the rules, §1.26.3), and returns `None` if there is none for
    /// this subject and anchor.
    pub async fn resolve(&self, subject: &str, anchor: &str) -> Result<Option<String>> {
        let settings = &self.federation.settings;
        let Some(directory) = self.federation.directory.peek().await else {
            return Ok(None);
        };
        let found = directory
            .providers
            .iter()
            .find(|(each, _)| each.issuer == subject && anchor == settings.anchor);
        found
            .map(|(_, chain)| configuration::sign_resolve_response(settings, self.keys, chain))
            .transpose()
    }

    /// Starts a login at SPID level 2, with a signed request that asks only for the fiscal code.
    ///
    /// Fails if the provider is unavailable or has no valid trust chain, or if we have no trust
    /// mark.
    pub async fn begin(&self, provider: &str) -> Result<Attempt> {
        let provider = self.provider(provider, CacheMode::UseCached).await?;
        self.federation.marks(CacheMode::UseCached).await?;
        let http = &self.federation.http;
        http.check_reachable(&http.parse_url(
            &join_path(&provider.issuer, "/.well-known/openid-federation"),
            "its identifier",
        )?)
        .await?;
        Attempt::begin(&self.config(), &provider, |parameters| {
            parameters["scope"] = "openid".into();
            let mut request = parameters.clone();
            request["acr_values"] = LEVELS[0].as_str().into();
            request["prompt"] = "consent login".into();
            request["claims"] = json!({ "userinfo": { FISCAL_NUMBER: null } });
            request["aud"] = json!([provider.issuer]);
            parameters["request"] = self.sign(request, 10 * MINUTE)?.into();
            Ok(())
        })
    }

    /// Completes a login. [`Finished::identity`] holds the error, or an identity whose value is the
    /// fiscal code.
    pub async fn finish(&self, attempt: &Attempt, callback: &Callback) -> Finished {
        flow::finish(self, attempt, callback).await
    }

    /// Asks the provider to revoke an access token, and returns the messages exchanged.
    ///
    /// Fails if the provider is unavailable, is not trusted, or has no revocation endpoint. The
    /// caller may then retry. A refusal by the provider is not an error.
    pub async fn revoke(&self, grant: &Grant) -> Result<Messages> {
        let provider = self.provider(&grant.provider, CacheMode::UseCached).await?;
        let address = provider.endpoint(&self.federation.http, "revocation_endpoint")?;
        let mut form = vec![("token", grant.access_token.clone())];
        let reply =
            HttpClient::send(self.authenticated_post(&provider, &address, &mut form)?).await?;
        let answer = json!({ "status": reply.status, "body": reply.body });
        match reply.into_success_body() {
            Err(error @ LoginError::Unavailable(_)) => Err(error),
            _ => Ok([
                ("revocationRequest", flow::form_to_message(&address, &form)),
                ("revocationResponse", answer),
            ]
            .into()),
        }
    }

    fn sign(&self, mut claims: serde_json::Value, seconds: i64) -> Result<String> {
        let now = clock::now();
        claims["iss"] = self.federation.settings.entity_id.as_str().into();
        claims["iat"] = (now - BACKDATED_SECONDS).into();
        claims["exp"] = (now + seconds).into();
        claims["jti"] = uuid::Uuid::new_v4().to_string().into();
        jose::sign("JWT", &claims, &self.keys.current.signing)
    }
}

impl RelyingParty for Member<'_> {
    fn config(&self) -> ClientConfig<'_> {
        let Federation { settings, http, .. } = self.federation;
        ClientConfig {
            http,
            client_id: &settings.entity_id,
            redirect_uri: &settings.redirect_uri,
            claim: FISCAL_NUMBER,
            levels: &*LEVELS,
            // The request is signed, so nobody can remove the `prompt` that forces a new login.
            needs_auth_time: false,
            decryption_keys: self.keys.for_decryption(),
        }
    }

    async fn provider(&self, issuer: &str, mode: CacheMode) -> Result<Arc<Provider>> {
        let directory = self.federation.directory(mode).await?;
        let found = directory
            .providers
            .iter()
            .find(|(provider, _)| provider.issuer == issuer);
        found
            .map(|(provider, _)| provider.clone())
            .ok_or_else(|| refused("the anchor does not vouch for that provider"))
    }

    fn authenticated_post(
        &self,
        _: &Provider,
        to: &Url,
        form: &mut Vec<(&'static str, String)>,
    ) -> Result<RequestBuilder> {
        let client_id = &self.federation.settings.entity_id;
        form.extend([
            ("client_id", client_id.clone()),
            (
                "client_assertion_type",
                "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".to_owned(),
            ),
            (
                "client_assertion",
                self.sign(
                    json!({ "sub": client_id, "aud": [to.as_str()] }),
                    2 * MINUTE,
                )?,
            ),
        ]);
        Ok(self.federation.http.post(to, form))
    }
}
