//! A trust anchor and an OpenID provider, after the SPID/CIE rules, that hold a client to every one of them.
//!
//! The provider also takes one plain client with a secret. Tests make either misbehave with [`Cie::bend`].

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

/// The plain client's id. Its secret is [`Cie::secret`].
pub const CLIENT_ID: &str = "sportello";

/// Both, under one address.
pub struct Cie {
    /// The anchor's identifier.
    pub anchor: String,
    /// The provider's.
    pub provider: String,
    /// With characters that HTTP's basic authentication must have encoded.
    pub secret: String,
    state: Mutex<State>,
}

/// What it remembers.
#[derive(Default)]
pub struct State {
    /// Offered on the log-in page.
    pub fiscal_code: String,
    /// The access tokens that were revoked.
    pub revoked: Vec<String>,
    /// Whether the provider signs with its second key, and publishes only that.
    pub has_rolled_over: bool,
    pub is_down: bool,
    /// The federation keys of each relying party, by its identifier.
    members: HashMap<String, Value>,
    /// Each authorization request, by the id of its page, then by its code, then by its access token.
    requests: HashMap<String, Value>,
    bends: Vec<(String, Value)>,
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

    /// For looking at it, and changing it.
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The anchor's public keys, for pinning.
    pub fn anchor_keys(&self) -> Value {
        signing::public_set("anchor")
    }

    /// Registers the keys that a relying party's configuration has now.
    pub async fn register(&self, entity_id: &str) -> Result<()> {
        let keys =
            claims_of(&configuration_of(entity_id).await?).context("no configuration")?["jwks"]
                .take();
        self.state().members.insert(entity_id.to_owned(), keys);
        Ok(())
    }

    /// Changes what is sent from now on. A path starts with the message's name, as `id_token/claims/aud`,
    /// `id_token/header/alg`, `id_token/key` or `callback/iss`. Null takes the member away.
    pub fn bend(&self, bends: &[(&str, Value)]) {
        self.state().bends = bends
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

    fn bent(&self, name: &str, mut message: Value) -> Value {
        for (path, value) in &self.state().bends {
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

    /// A JWT under the key of this name.
    fn sign(&self, name: &str, kind: &str, key: &str, claims: Value) -> String {
        let message = json!({ "header": { "alg": "RS256", "typ": kind, "kid": key }, "claims": claims, "key": key });
        signing::sign(&self.bent(name, message)).unwrap_or_else(|error| format!("{error:#}"))
    }
}

async fn configuration_of(entity_id: &str) -> Result<String> {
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

fn refusal(status: StatusCode, error: &str, cause: &anyhow::Error) -> Response {
    (
        status,
        axum::Json(json!({ "error": error, "error_description": format!("{cause:#}") })),
    )
        .into_response()
}
