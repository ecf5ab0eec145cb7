// SPDX-License-Identifier: Apache-2.0
//! Provides a stand-in for CIE: a trust anchor and an OpenID provider that check their clients
//! against the SPID/CIE rules.
//!
//! The provider also accepts one plain OpenID Connect client, which has a secret. Tests can
//! override parts of any message to make the anchor or the provider misbehave.

mod anchor;
mod provider;
mod signing;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use axum::Router;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

pub use self::signing::claims_of;
use crate::client::http;

/// The plain client's id. An id that starts with it is another registration, with the same secret,
/// [`Cie::secret`].
pub const CLIENT_ID: &str = "sportello";

/// The trust anchor and the provider, served from one origin.
pub struct Cie {
    /// The anchor's identifier.
    pub anchor: String,
    /// The provider's identifier.
    pub provider: String,
    /// The plain client's secret. It contains characters that the client must encode for HTTP Basic
    /// authentication.
    pub secret: String,
    state: Mutex<State>,
}

/// The stand-in's mutable state.
#[derive(Default)]
pub struct State {
    /// The fiscal code that is prefilled on the login page.
    pub fiscal_code: String,
    /// The access tokens that were revoked.
    pub revoked: Vec<String>,
    /// Whether the provider signs with its second key, and publishes only that.
    pub has_rolled_over: bool,
    pub is_down: bool,
    /// The registered keys of each relying party, by its identifier.
    members: HashMap<String, MemberKeys>,
    /// The authorization requests. Each is keyed first by the id of its login page, then by its
    /// code, then by its access token. The map also holds the `jti` of each used client assertion.
    requests: HashMap<String, Value>,
    overrides: Vec<(String, Value)>,
}

#[derive(Clone)]
struct MemberKeys {
    federation: Value,
    /// The signing and encryption keys, which the anchor's policy fixes (§1.6.3).
    core: Value,
}

impl Cie {
    pub(crate) fn new(origin: &str) -> Arc<Self> {
        let secret = format!("{}+:%", hex::encode(rao_token::random_bytes::<16>()));
        Arc::new(Self {
            anchor: format!("{origin}/anchor"),
            provider: format!("{origin}/cie"),
            secret,
            state: Mutex::default(),
        })
    }

    /// Locks the state, so that a test can read or change it.
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the anchor's public keys, for a relying party to pin.
    pub fn anchor_keys(&self) -> Value {
        signing::public_jwks("anchor")
    }

    /// Registers a relying party with the keys in its current entity configuration. Fails if that
    /// configuration cannot be fetched or parsed.
    pub async fn register(&self, entity_id: &str) -> Result<()> {
        let own = claims_of(&fetch_configuration(entity_id).await?).context("no configuration")?;
        let keys = MemberKeys {
            federation: own["jwks"].clone(),
            core: own["metadata"]["openid_relying_party"]["jwks"].clone(),
        };
        self.state().members.insert(entity_id.to_owned(), keys);
        Ok(())
    }

    /// Overrides parts of the messages that are sent from now on, replacing any earlier overrides.
    /// A path starts with the message's name, such as `id_token/claims/aud`, `id_token/header/alg`,
    /// `id_token/key` or `callback/iss`. A null value removes the member.
    pub fn set_overrides(&self, overrides: &[(&str, Value)]) {
        self.state().overrides = overrides
            .iter()
            .map(|(path, value)| ((*path).to_owned(), value.clone()))
            .collect();
    }

    pub(crate) fn router(self: &Arc<Self>) -> Router {
        let this = self.clone();
        let outage = move |request, next: axum::middleware::Next| {
            let is_down = this.state().is_down;
            async move {
                if is_down {
                    StatusCode::BAD_GATEWAY.into_response()
                } else {
                    next.run(request).await
                }
            }
        };
        let routes = Router::new()
            .nest("/anchor", anchor::routes())
            .nest("/cie", provider::routes());
        routes
            .route_layer(axum::middleware::from_fn(outage))
            .with_state(self.clone())
    }

    fn apply_overrides(&self, name: &str, mut message: Value) -> Value {
        for (path, value) in &self.state().overrides {
            let Some(path) = path.strip_prefix(&format!("{name}/")) else {
                continue;
            };
            let (parents, last) = path.rsplit_once('/').unwrap_or(("", path));
            let parent = parents
                .split('/')
                .filter(|step| !step.is_empty())
                .fold(&mut message, |at, step| &mut at[step]);
            parent[last] = value.clone();
            parent
                .as_object_mut()
                .into_iter()
                .for_each(|members| members.retain(|_, each| !each.is_null()));
        }
        message
    }

    /// Returns a JWT signed with the key called `key`, after applying the overrides for the message
    /// `name`.
    fn sign(&self, name: &str, kind: &str, key: &str, claims: Value) -> String {
        let message = json!({
            "header": { "alg": "RS256", "typ": kind, "kid": key },
            "claims": claims,
            "key": key,
        });
        signing::sign(&self.apply_overrides(name, message))
            .unwrap_or_else(|error| format!("{error:#}"))
    }
}

async fn fetch_configuration(entity_id: &str) -> Result<String> {
    let reply = http()
        .get(format!("{entity_id}/.well-known/openid-federation"))
        .send()
        .await?
        .error_for_status()?;
    let kind = reply
        .headers()
        .get("content-type")
        .context("no content type")?;
    anyhow::ensure!(
        kind == "application/entity-statement+jwt",
        "the configuration has another content type"
    );
    Ok(reply.text().await?)
}

fn error_response(status: StatusCode, error: &str, cause: &anyhow::Error) -> Response {
    (
        status,
        axum::Json(json!({ "error": error, "error_description": format!("{cause:#}") })),
    )
        .into_response()
}
