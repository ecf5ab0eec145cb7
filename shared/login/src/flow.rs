// SPDX-License-Identifier: Apache-2.0
//! Runs the OpenID Connect authorization code flow with PKCE.

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rao_service::clock::{self, DAY, HOUR};
use rao_token::{UnixTime, random_bytes, sha256};
use reqwest::RequestBuilder;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use crate::cache::CacheMode;
use crate::claims::{ExpectedClaims, doubt_about};
use crate::error::{LoginError, Result, is_outage, refused, require, sanitize_for_log};
use crate::http_client::{HttpClient, parse_json};
use crate::jose::{self, Jwt, items};
use crate::provider::Provider;

/// The messages exchanged with a provider, keyed by message name.
pub type Messages = BTreeMap<&'static str, Value>;

/// The state of a login between the redirect and the callback. The caller must keep it secret and
/// bind it to the browser that started the login.
#[derive(Clone, Serialize, Deserialize)]
pub struct Attempt {
    provider: String,
    state: String,
    nonce: String,
    verifier: String,
    address: String,
    begun_at: UnixTime,
}

/// The query string of the provider's redirect back to us.
#[derive(Debug, Clone)]
pub struct Callback(String);

/// The result of a login attempt, successful or not.
#[non_exhaustive]
pub struct Finished {
    pub identity: Result<Identity>,
    pub messages: Messages,
    /// The access token, if the provider issued one.
    pub grant: Option<Grant>,
}

/// The person whom a provider has authenticated.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Identity {
    pub issuer: String,
    pub subject: String,
    /// The client to which the provider gave `subject`.
    pub client_id: String,
    /// The ID token's `acr`.
    pub level: Option<String>,
    /// The value of the requested claim.
    pub value: String,
    /// Entra ID's `oid`. Unlike its `sub`, it is the same for every registration of a client.
    pub object_id: Option<String>,
    /// Why the value may not be this person's own, if the provider gives a sign of that.
    pub doubt: Option<&'static str>,
    /// Whether the ID token shows that the person authenticated during this login.
    pub has_auth_time: bool,
}

/// An access token, which is kept only so that it can be revoked.
#[derive(Clone, Serialize, Deserialize)]
pub struct Grant {
    pub(crate) provider: String,
    pub(crate) access_token: String,
    pub expires_at: UnixTime,
}

/// The parts of the flow that differ between a single-provider client and a federation member.
pub(crate) trait RelyingParty: Sync {
    fn config(&self) -> ClientConfig<'_>;

    fn provider(
        &self,
        issuer: &str,
        mode: CacheMode,
    ) -> impl Future<Output = Result<Arc<Provider>>> + Send;

    /// Builds a POST of `form` with client authentication. Fields that it adds to `form` are
    /// recorded in [`Messages`], so a client secret must not be added there.
    fn authenticated_post(
        &self,
        provider: &Provider,
        to: &Url,
        form: &mut Vec<(&'static str, String)>,
    ) -> Result<RequestBuilder>;
}

pub(crate) struct ClientConfig<'a> {
    pub(crate) http: &'a HttpClient,
    pub(crate) client_id: &'a str,
    pub(crate) redirect_uri: &'a str,
    pub(crate) claim: &'a str,
    pub(crate) levels: &'a [String],
    pub(crate) needs_auth_time: bool,
    /// The private keys for decrypting responses. Only a federation member has any. If there are
    /// keys, userinfo must be signed and encrypted, and the ID token must have `at_hash`.
    pub(crate) decryption_keys: Vec<&'a Value>,
}

impl Attempt {
    /// Builds the authorization request. `complete` adds the client's own parameters to those that
    /// every request has.
    pub(crate) fn begin(
        config: &ClientConfig<'_>,
        provider: &Provider,
        complete: impl FnOnce(&mut Value) -> Result<()>,
    ) -> Result<Self> {
        let [state, nonce, verifier] = [(); 3].map(|()| hex::encode(random_bytes::<32>()));
        let mut parameters = json!({
            "client_id": config.client_id,
            "response_type": "code",
            "redirect_uri": config.redirect_uri,
            "state": state,
            "nonce": nonce,
            "code_challenge": URL_SAFE_NO_PAD.encode(sha256(verifier.as_bytes())),
            "code_challenge_method": "S256",
        });
        complete(&mut parameters)?;
        let mut address = provider.authorization.clone();
        let pairs = parameters.as_object().into_iter().flatten();
        address
            .query_pairs_mut()
            .extend_pairs(pairs.filter_map(|(name, value)| Some((name, value.as_str()?))));
        Ok(Self {
            provider: provider.issuer.clone(),
            state,
            nonce,
            verifier,
            address: address.into(),
            begun_at: clock::now(),
        })
    }

    /// Returns the authorization URL to which the browser must be redirected.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Returns the `state` parameter that the callback must carry.
    pub fn state(&self) -> &str {
        &self.state
    }
}

impl Callback {
    /// Wraps the query string of the callback URL.
    pub fn new(query: &str) -> Self {
        Self(query.to_owned())
    }

    /// Returns a parameter's value, or `None` if it is missing or repeated.
    pub fn get(&self, name: &str) -> Option<String> {
        let mut values =
            url::form_urlencoded::parse(self.0.as_bytes()).filter(|(each, _)| each == name);
        values
            .next()
            .filter(|_| values.next().is_none())
            .map(|(_, value)| value.into_owned())
    }
}

pub(crate) async fn finish(
    party: &impl RelyingParty,
    attempt: &Attempt,
    callback: &Callback,
) -> Finished {
    let messages = [
        ("authenticationRequest", attempt.address.as_str().into()),
        ("authenticationResponse", callback.0.as_str().into()),
    ];
    let mut run = CallbackHandler {
        party,
        config: party.config(),
        attempt,
        messages: messages.into(),
        grant: None,
    };
    Finished {
        identity: run.identify(callback).await,
        messages: run.messages,
        grant: run.grant,
    }
}

pub(crate) fn form_to_message(to: &Url, form: &[(&str, String)]) -> Value {
    json!({ "to": to.as_str(), "form": form.iter().map(|(name, value)| (*name, value)).collect::<BTreeMap<_, _>>() })
}

struct CallbackHandler<'a, P> {
    party: &'a P,
    config: ClientConfig<'a>,
    attempt: &'a Attempt,
    messages: Messages,
    grant: Option<Grant>,
}

impl<P: RelyingParty> CallbackHandler<'_, P> {
    async fn identify(&mut self, callback: &Callback) -> Result<Identity> {
        let mut provider = self
            .party
            .provider(&self.attempt.provider, CacheMode::UseCached)
            .await?;
        self.messages
            .insert("trustChain", provider.chain.clone().into());
        let code = self.extract_code(callback, &provider)?;
        let (id_token, access_token) = self
            .exchange_code(&provider, code)
            .await
            .map_err(|error| error.prefixed("the token reply"))?;
        let id_token = self
            .verify_jwt(&mut provider, &id_token)
            .await
            .map_err(|error| error.prefixed("the ID token"))?;
        let expected = ExpectedClaims {
            issuer: &self.attempt.provider,
            client_id: self.config.client_id,
            nonce: &self.attempt.nonce,
            access_token: &access_token,
            levels: self.config.levels,
            needs_at_hash: self.is_strict(),
            begun_at: self.attempt.begun_at,
            needs_auth_time: self.config.needs_auth_time,
        };
        expected
            .check_id_token(&id_token)
            .map_err(|error| error.prefixed("the ID token"))?;
        let mut claims = id_token.claims.clone();
        if self.is_strict() || claims.get(self.config.claim).is_none() {
            let fetched = self.userinfo(&mut provider, &access_token).await;
            let checked = fetched
                .and_then(|claims| expected.check_userinfo(&claims, &id_token).map(|()| claims));
            claims = checked.map_err(|error| error.prefixed("userinfo"))?;
        }
        let text = |name: &str| id_token.claims[name].as_str().map(str::to_owned);
        let value = self.extract_claim_value(&claims)?;
        Ok(Identity {
            issuer: provider.issuer.clone(),
            subject: text("sub").unwrap_or_default(),
            client_id: self.config.client_id.to_owned(),
            level: text("acr"),
            value,
            object_id: text("oid").filter(|id| (1..=255).contains(&id.len())),
            doubt: doubt_about(self.config.claim, &id_token.claims),
            has_auth_time: id_token.claims["auth_time"].is_number(),
        })
    }

    fn extract_code(&self, callback: &Callback, provider: &Provider) -> Result<String> {
        require(
            callback.get("state").as_ref() == Some(&self.attempt.state),
            "the answer has another state",
        )?;
        if let Some(error) = callback.get("error") {
            let description = callback.get("error_description").unwrap_or_default();
            let cause = sanitize_for_log(format!("{error} {description}").trim());
            return Err(if is_outage(&error) {
                LoginError::Unavailable(format!("the provider answered {cause}"))
            } else {
                LoginError::Declined(cause)
            });
        }
        // RFC 9207: the `iss` parameter protects against mix-up attacks.
        let requires_iss =
            provider.metadata["authorization_response_iss_parameter_supported"] == true;
        let issuer_matches = callback
            .get("iss")
            .map_or(!requires_iss, |issuer| issuer == provider.issuer);
        require(
            issuer_matches,
            "the answer's iss is not the provider that was asked",
        )?;
        callback
            .get("code")
            .ok_or_else(|| refused("the answer has no code"))
    }

    /// Exchanges the authorization code. Returns the ID token, decrypted if necessary, and the
    /// access token.
    async fn exchange_code(
        &mut self,
        provider: &Provider,
        code: String,
    ) -> Result<(String, String)> {
        let mut form = vec![
            ("grant_type", "authorization_code".to_owned()),
            ("code", code),
            ("code_verifier", self.attempt.verifier.clone()),
            ("redirect_uri", self.config.redirect_uri.to_owned()),
        ];
        let request = self
            .party
            .authenticated_post(provider, &provider.token, &mut form)?;
        self.messages
            .insert("tokenRequest", form_to_message(&provider.token, &form));
        let reply = parse_json(&self.send_and_record("tokenResponse", request).await?)?;
        let text = |name| {
            reply[name]
                .as_str()
                .map(str::to_owned)
                .ok_or_else(|| refused(format!("it has no {name}")))
        };
        let access_token = text("access_token")?;
        let expires_at = clock::now() + reply["expires_in"].as_i64().unwrap_or(HOUR).clamp(0, DAY);
        self.grant = Some(Grant {
            provider: provider.issuer.clone(),
            access_token: access_token.clone(),
            expires_at,
        });
        require(
            text("token_type")?.eq_ignore_ascii_case("bearer"),
            "its token_type is not Bearer",
        )?;
        let id_token = text("id_token")?;
        Ok((
            if jose::is_encrypted(&id_token) {
                self.decrypt("idToken", &id_token)?
            } else {
                id_token
            },
            access_token,
        ))
    }

    async fn userinfo(
        &mut self,
        provider: &mut Arc<Provider>,
        access_token: &str,
    ) -> Result<Value> {
        let address = provider.endpoint(self.config.http, "userinfo_endpoint")?;
        self.messages.insert(
            "userinfoRequest",
            json!({ "to": address.as_str(), "bearer": access_token }),
        );
        let mut body = self
            .send_and_record(
                "userinfoResponse",
                self.config.http.get(&address).bearer_auth(access_token),
            )
            .await?;
        if self.is_strict() {
            body = self.decrypt("userinfo", &body)?;
        } else if body.starts_with('{') {
            return parse_json(&body);
        }
        let signed = self.verify_jwt(provider, &body).await?;
        signed.check_times(&[]).map(|()| signed.claims)
    }

    /// Verifies a JWT from the provider. If the cached keys fail, it reloads them and tries once
    /// more, because the provider may have rotated its keys.
    async fn verify_jwt(&mut self, provider: &mut Arc<Provider>, text: &str) -> Result<Jwt> {
        if let Ok(verified) = Jwt::verify(text, &provider.keys) {
            return Ok(verified);
        }
        *provider = self
            .party
            .provider(&self.attempt.provider, CacheMode::Refresh)
            .await?;
        self.messages
            .insert("trustChain", provider.chain.clone().into());
        Jwt::verify(text, &provider.keys)
    }

    fn extract_claim_value(&self, claims: &Value) -> Result<String> {
        let name = self.config.claim;
        let is_unverified =
            name == "email" && [json!(false), json!("false")].contains(&claims["email_verified"]);
        require(
            !is_unverified,
            "the provider has not verified the email address",
        )?;
        match items(&claims[name]).collect::<Vec<_>>()[..] {
            [Value::String(value)] if (1..=320).contains(&value.len()) => Ok(value.clone()),
            _ => {
                let given: Vec<_> = claims
                    .as_object()
                    .into_iter()
                    .flatten()
                    .map(|(name, _)| name.as_str())
                    .collect();
                Err(refused(format!(
                    "the provider gives no single {name}, only: {}",
                    sanitize_for_log(&given.join(" "))
                )))
            }
        }
    }

    async fn send_and_record(
        &mut self,
        name: &'static str,
        request: RequestBuilder,
    ) -> Result<String> {
        let reply = HttpClient::send(request).await?;
        self.messages
            .insert(name, json!({ "status": reply.status, "body": reply.body }));
        reply.into_success_body()
    }

    /// Decrypts a JWE and records the plain text too, because the records are kept longer than our
    /// keys.
    fn decrypt(&mut self, name: &'static str, text: &str) -> Result<String> {
        let signed = jose::decrypt(text, &self.config.decryption_keys)?;
        self.messages.insert(name, signed.as_str().into());
        Ok(signed)
    }

    fn is_strict(&self) -> bool {
        !self.config.decryption_keys.is_empty()
    }
}
