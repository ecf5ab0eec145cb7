// SPDX-License-Identifier: Apache-2.0
//! Simulates an IdP's onboarding that is an ordinary OpenID Connect client. It calls no API of ours.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use axum::Router;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::jwk::Jwk;
use josekit::{jws, jwt};
use rao_service::Secret;
use serde_json::Value;
use url::Url;

use crate::client::http;
use crate::onboarding;

pub(crate) const CLIENT_ID: &str = "onboarding";
pub(crate) const LOGIN_PATH: &str = "/onboarding/login";
pub(crate) const CALLBACK_PATH: &str = "/onboarding/callback";
const COOKIE_START: &str = "demo-onboarding=";

pub(crate) struct Client {
    pub(crate) issuer: String,
    pub(crate) origin: String,
    pub(crate) secret: String,
}

/// The random values of one log-in. They are derived from a secret in the browser's cookie.
struct Login {
    state: String,
    nonce: String,
    verifier: String,
}

impl Client {
    pub(crate) fn router(self) -> Router {
        let login = async |State(client): State<Arc<Self>>| {
            let redirect = client.begin().await;
            redirect.unwrap_or_else(|error| onboarding::page(Err(error)).into_response())
        };
        let callback = async |State(client): State<Arc<Self>>,
                              headers: HeaderMap,
                              Query(query)|
               -> Html<String> {
            onboarding::page(client.finish(&headers, &query).await)
        };
        Router::new()
            .route(LOGIN_PATH, get(login))
            .route(CALLBACK_PATH, get(callback))
            .with_state(Arc::new(self))
    }

    async fn begin(&self) -> Result<Response> {
        let secret = Secret::generate();
        let login = Login::of(&secret);
        let mut url = self.endpoint("authorization_endpoint").await?;
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("scope", "openid"),
            ("client_id", CLIENT_ID),
            ("redirect_uri", &self.redirect_uri()),
            ("state", &login.state),
            ("nonce", &login.nonce),
            (
                "code_challenge",
                &URL_SAFE_NO_PAD.encode(rao_token::sha256(login.verifier.as_bytes())),
            ),
            ("code_challenge_method", "S256"),
        ]);
        let cookie = format!("{COOKIE_START}{}; HttpOnly; SameSite=Lax", secret.expose());
        Ok(([(SET_COOKIE, cookie)], Redirect::to(url.as_str())).into_response())
    }

    /// Exchanges the code, and returns the claims of the verified ID token.
    async fn finish(&self, headers: &HeaderMap, query: &HashMap<String, String>) -> Result<Value> {
        let cookies = headers
            .get(COOKIE)
            .and_then(|line| line.to_str().ok())
            .unwrap_or_default();
        let secret = cookies
            .split("; ")
            .find_map(|pair| Secret::parse(pair.strip_prefix(COOKIE_START)?));
        let login = Login::of(&secret.context("this browser has begun no log-in")?);
        ensure!(
            query.get("state") == Some(&login.state),
            "the answer is for another log-in"
        );
        let Some(code) = query.get("code") else {
            bail!(
                "the provider answered {}",
                query.get("error").map_or("nothing", String::as_str)
            );
        };
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri()),
            ("code_verifier", &login.verifier),
        ];
        let request = http()
            .post(self.endpoint("token_endpoint").await?)
            .basic_auth(CLIENT_ID, Some(&self.secret));
        let tokens: Value = request.form(&form).send().await?.json().await?;
        let id_token = tokens["id_token"]
            .as_str()
            .with_context(|| format!("{tokens:#}"))?;
        self.verify(id_token, &login.nonce).await
    }

    async fn verify(&self, id_token: &str, nonce: &str) -> Result<Value> {
        let keys: Value = http()
            .get(self.endpoint("jwks_uri").await?)
            .send()
            .await?
            .json()
            .await?;
        let header = jwt::decode_header(id_token)?;
        let mut keys = keys["keys"].as_array().into_iter().flatten();
        let key = keys
            .find(|key| key.get("kid") == header.claim("kid"))
            .context("the key is not published")?;
        let verifier = jws::RS256.verifier_from_jwk(&Jwk::from_bytes(key.to_string())?)?;
        let (payload, _) = jwt::decode_with_verifier(id_token, &verifier)?;
        let mut validator = jwt::JwtPayloadValidator::new();
        validator.set_issuer(&self.issuer);
        validator.set_audience(CLIENT_ID);
        validator.set_claim("nonce", nonce.into());
        validator.validate(&payload)?;
        Ok(payload.claims_set().clone().into())
    }

    async fn endpoint(&self, name: &str) -> Result<Url> {
        let address = format!("{}/.well-known/openid-configuration", self.issuer);
        let discovery: Value = http()
            .get(address)
            .send()
            .await?
            .error_for_status()?
            .json()
            .await?;
        Ok(discovery[name]
            .as_str()
            .context("an endpoint is missing")?
            .parse()?)
    }

    fn redirect_uri(&self) -> String {
        format!("{}{CALLBACK_PATH}", self.origin)
    }
}

impl Login {
    fn of(secret: &Secret) -> Self {
        let [state, nonce, verifier] =
            ["state", "nonce", "verifier"].map(|name| hex::encode(secret.derive(name)));
        Self {
            state,
            nonce,
            verifier,
        }
    }
}
