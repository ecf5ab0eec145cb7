// SPDX-License-Identifier: Apache-2.0
//! Implements a relying party of the SPID/CIE federation.

mod chain;
mod configuration;
mod directory;
mod keys;
mod member;
mod policy;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, ensure};
use rao_service::clock::{self, HOUR};
use serde_json::Value;
use url::Url;

use self::chain::{Superior, TrustMark};
use self::directory::Directory;
pub use self::keys::Keys;
pub use self::member::Member;
use crate::cache::{CacheMode, Cached};
use crate::error::{LoginError, Result, require};
use crate::http_client::HttpClient;
use crate::jose::items;

const RELYING_PARTY_ENTITY_TYPE: &str = "openid_relying_party";

/// Our identity in a federation, and the trust anchor that we rely on.
pub struct FederationSettings {
    /// Our URL, without a trailing slash. `/.well-known/openid-federation` and `/resolve` are
    /// served under it.
    pub entity_id: String,
    pub redirect_uri: String,
    pub name: String,
    pub contact: String,
    pub policy_uri: Option<String>,
    pub logo_uri: Option<String>,
    pub anchor: String,
    /// The trust anchor's pinned public keys, as a JWK Set.
    pub anchor_keys: Value,
    /// The aggregator that registered us, or `None` if the anchor registered us directly.
    pub intermediary: Option<String>,
    pub ca_file: Option<PathBuf>,
}

/// A client of a federation, which caches its providers and our trust marks. Use [`Self::member`]
/// for operations that need our private keys.
pub struct Federation {
    settings: FederationSettings,
    http: HttpClient,
    directory: Cached<Directory>,
    /// Our trust marks, which our superior publishes in its statement about us.
    marks: Cached<Vec<TrustMark>>,
}

impl Federation {
    /// Creates the client without making any network request.
    ///
    /// Fails if the anchor is not an HTTPS URL, `anchor_keys` has no key, or `ca_file` cannot be
    /// read. HTTP is allowed for a loopback host.
    pub fn new(settings: FederationSettings) -> anyhow::Result<Self> {
        let anchor = Url::parse(&settings.anchor).context("the trust anchor is not an address")?;
        rao_service::http::require_https("the trust anchor", &anchor)?;
        let has_key = items(&settings.anchor_keys["keys"]).any(|key| key["kty"].is_string());
        ensure!(
            has_key,
            "the anchor's keys must be a JWK Set, as {{\"keys\": [...]}}"
        );
        let http = HttpClient::new(&anchor, settings.ca_file.as_deref())?;
        Ok(Self {
            settings,
            http,
            directory: Cached::new(),
            marks: Cached::new(),
        })
    }

    /// Returns a member that signs and decrypts with `keys`.
    pub fn member<'a>(&'a self, keys: &'a Keys) -> Member<'a> {
        Member {
            federation: self,
            keys,
        }
    }

    /// Returns the identifier and name of each trusted provider. Fails if none can be loaded.
    pub async fn providers(&self) -> Result<Vec<(String, String)>> {
        let directory = self.directory(CacheMode::UseCached).await?;
        let named = directory.providers.iter().map(|(provider, chain)| {
            let name = chain.metadata["federation_entity"]["organization_name"]
                .as_str()
                .unwrap_or(&provider.issuer);
            (provider.issuer.clone(), name.chars().take(120).collect())
        });
        Ok(named.collect())
    }

    /// Reloads every provider's trust chain and our trust marks. Returns the errors of the
    /// providers that could not be loaded.
    ///
    /// Fails if no provider can be loaded, unless the cause is an outage and the cached list is
    /// still valid. An error in loading our marks is not reported.
    pub async fn refresh(&self) -> Result<Vec<LoginError>> {
        let (directory, _) = tokio::join!(
            self.directory(CacheMode::Refresh),
            self.marks(CacheMode::Refresh)
        );
        Ok(directory?.errors.clone())
    }

    /// Builds our own trust chain as a provider would, from the configuration served at our URL.
    /// Fails if the chain cannot be fetched or is invalid.
    pub async fn check_own_chain(&self) -> Result<()> {
        self.superior()
            .await?
            .build_chain(
                &self.http,
                &self.settings.entity_id,
                RELYING_PARTY_ENTITY_TYPE,
            )
            .await
            .map(drop)
    }

    /// Returns whether our superior has registered all our published keys of each kind that it
    /// lists, or `None` if it has no statement about us (HTTP 404).
    ///
    /// Fails if the statement cannot be fetched for another reason, or is invalid.
    pub async fn has_registered(&self, keys: &Keys) -> Result<Option<bool>> {
        let about = match self
            .superior()
            .await?
            .fetch_statement_about(&self.http, &self.settings.entity_id)
            .await
        {
            Err(LoginError::Refused(cause)) if cause.contains(": HTTP 404") => return Ok(None),
            other => other?,
        };
        let has_all = |registered: &Value, own: Value| {
            items(&own["keys"]).all(|key| items(registered).any(|each| each["n"] == key["n"]))
        };
        // A superior may also fix our signing and encryption keys (the rules, §1.6.3).
        let policy = &about.claims["metadata_policy"][RELYING_PARTY_ENTITY_TYPE]["jwks"];
        let fixed = [
            &about.claims["metadata"][RELYING_PARTY_ENTITY_TYPE]["jwks"],
            &policy["value"],
            &policy["subset_of"],
        ];
        let has_core_keys = fixed
            .into_iter()
            .filter(|set| !set.is_null())
            .all(|set| has_all(set.get("keys").unwrap_or(set), keys.core_set()));
        Ok(Some(
            has_core_keys && has_all(&about.claims["jwks"]["keys"], keys.federation_set()),
        ))
    }

    async fn anchor(&self) -> Result<Superior> {
        Superior::anchor(
            &self.http,
            &self.settings.anchor,
            &self.settings.anchor_keys,
        )
        .await
    }

    async fn superior(&self) -> Result<Superior> {
        match &self.settings.intermediary {
            Some(intermediary) => self.anchor().await?.descend(&self.http, intermediary).await,
            None => self.anchor().await,
        }
    }

    async fn directory(&self, mode: CacheMode) -> Result<Arc<Directory>> {
        self.directory
            .get(mode, async {
                Directory::load(&self.http, &self.anchor().await?).await
            })
            .await
    }

    async fn marks(&self, mode: CacheMode) -> Result<Arc<Vec<TrustMark>>> {
        let load = async {
            let (superior, entity_id) = (self.superior().await?, &self.settings.entity_id);
            let marks = superior.valid_marks(
                &[&superior
                    .fetch_statement_about(&self.http, entity_id)
                    .await?],
                entity_id,
                RELYING_PARTY_ENTITY_TYPE,
            );
            require(!marks.is_empty(), "our superior gives us no trust mark")?;
            let ends = marks.iter().filter_map(|mark| mark.jwt.expires_at());
            let until = ends.fold(clock::now() + 24 * HOUR, i64::min);
            Ok((marks, until))
        };
        self.marks
            .get(mode, load)
            .await
            .map_err(|error| error.prefixed("our registration"))
    }
}
