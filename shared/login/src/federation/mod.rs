//! A relying party of the SPID/CIE federation.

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

use self::chain::{Mark, Superior};
use self::directory::Directory;
pub use self::keys::Keys;
pub use self::member::Member;
use crate::cache::{Age, Cached};
use crate::error::{LoginError, Result, demand};
use crate::jose::items;
use crate::web::Web;

const OUR_KIND: &str = "openid_relying_party";

/// Who we are in a federation, and whom we trust.
pub struct FederationSettings {
    /// Our address, without a last slash. `/.well-known/openid-federation` and `/resolve` lie below it.
    pub entity_id: String,
    pub redirect_uri: String,
    pub name: String,
    pub contact: String,
    pub policy_uri: Option<String>,
    pub logo_uri: Option<String>,
    pub anchor: String,
    /// The JWK Set that is pinned.
    pub anchor_keys: Value,
    /// The aggregator that registered us, if the anchor did not.
    pub intermediary: Option<String>,
    pub ca_file: Option<PathBuf>,
}

/// What is known of a federation. [`Self::member`] acts in it.
pub struct Federation {
    settings: FederationSettings,
    web: Web,
    directory: Cached<Directory>,
    /// Ours, which our superior publishes in its statement about us.
    marks: Cached<Vec<Mark>>,
}

impl Federation {
    /// Calls nobody.
    pub fn new(settings: FederationSettings) -> anyhow::Result<Self> {
        let anchor = Url::parse(&settings.anchor).context("the trust anchor is not an address")?;
        rao_service::http::demand_https("the trust anchor", &anchor)?;
        let has_key = items(&settings.anchor_keys["keys"]).any(|key| key["kty"].is_string());
        ensure!(
            has_key,
            "the anchor's keys must be a JWK Set, as {{\"keys\": [...]}}"
        );
        let web = Web::new(&anchor, settings.ca_file.as_deref())?;
        Ok(Self {
            settings,
            web,
            directory: Cached::new(),
            marks: Cached::new(),
        })
    }

    /// Acts with these keys.
    pub fn member<'a>(&'a self, keys: &'a Keys) -> Member<'a> {
        Member {
            federation: self,
            keys,
        }
    }

    /// The identifier and the name of each provider that can be trusted now.
    pub async fn providers(&self) -> Result<Vec<(String, String)>> {
        let directory = self.directory(Age::Held).await?;
        let named = directory.providers.iter().map(|(provider, chain)| {
            let name = chain.metadata["federation_entity"]["organization_name"]
                .as_str()
                .unwrap_or(&provider.issuer);
            (provider.issuer.clone(), name.chars().take(120).collect())
        });
        Ok(named.collect())
    }

    /// Builds every provider's chain anew, and returns what is wrong with those that have none.
    pub async fn refresh(&self) -> Result<Vec<LoginError>> {
        let (directory, _) = tokio::join!(self.directory(Age::Fresh), self.marks(Age::Fresh));
        Ok(directory?.faults.clone())
    }

    /// Builds our own chain as a provider would, from the configuration that our address serves.
    pub async fn check_own_chain(&self) -> Result<()> {
        self.superior()
            .await?
            .chain_of(&self.web, &self.settings.entity_id, OUR_KIND)
            .await
            .map(drop)
    }

    /// Whether our superior has registered every published federation key. Nothing if it does not know us.
    pub async fn has_registered(&self, keys: &Keys) -> Result<Option<bool>> {
        let about = match self
            .superior()
            .await?
            .statement_about(&self.web, &self.settings.entity_id)
            .await
        {
            Err(LoginError::Refused(cause)) if cause.contains(": HTTP 404") => return Ok(None),
            other => other?,
        };
        let is_registered =
            |key: &Value| items(&about.claims["jwks"]["keys"]).any(|each| each["n"] == key["n"]);
        Ok(Some(
            items(&keys.federation_set()["keys"]).all(is_registered),
        ))
    }

    async fn anchor(&self) -> Result<Superior> {
        Superior::anchor(&self.web, &self.settings.anchor, &self.settings.anchor_keys).await
    }

    async fn superior(&self) -> Result<Superior> {
        match &self.settings.intermediary {
            Some(intermediary) => self.anchor().await?.descend(&self.web, intermediary).await,
            None => self.anchor().await,
        }
    }

    async fn directory(&self, age: Age) -> Result<Arc<Directory>> {
        self.directory
            .get(age, async {
                Directory::load(&self.web, &self.anchor().await?).await
            })
            .await
    }

    async fn marks(&self, age: Age) -> Result<Arc<Vec<Mark>>> {
        let load = async {
            let (superior, us) = (self.superior().await?, &self.settings.entity_id);
            let marks = superior.valid_marks(
                &[&superior.statement_about(&self.web, us).await?],
                us,
                OUR_KIND,
            );
            demand(!marks.is_empty(), "our superior gives us no trust mark")?;
            let ends = marks.iter().filter_map(|mark| mark.jwt.expires_at());
            let until = ends.fold(clock::now() + 24 * HOUR, i64::min);
            Ok((marks, until))
        };
        self.marks
            .get(age, load)
            .await
            .map_err(|error| error.about("our registration"))
    }
}
