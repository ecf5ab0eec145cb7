// SPDX-License-Identifier: Apache-2.0
//! The `[[idp]]` settings: the identity providers that the office offers.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use url::Url;

use crate::domain::request::ChosenIdp;

/// The IdPs that an office offers.
#[derive(Debug, Default, Deserialize)]
#[serde(try_from = "Vec<Block>")]
pub(crate) struct Providers {
    /// The IdPs to which the office can send a token directly (model a).
    pub(crate) direct: Vec<Idp>,
    /// The IdPs' activation pages, where citizens continue in either model.
    pub(crate) sites: Vec<ProviderSite>,
}

/// An identity provider that is offered in model a.
#[derive(Debug, Clone)]
pub(crate) struct Idp {
    pub(crate) entity_id: String,
    pub(crate) name: String,
    pub(crate) raoic_url: Url,
    pub(crate) organization_identifier: String,
    pub(crate) activation_url: Option<Url>,
    pub(crate) tls: IdpTls,
    /// An additional trusted CA, for `tls = "web"`.
    pub(crate) ca_file: Option<PathBuf>,
    /// The `Content-Type` for posting a token. It is configurable because the specification does
    /// not define one.
    pub(crate) content_type: String,
}

/// The kind of certificate that an IdP's server presents in TLS. Its replies are signed with its
/// seal in both cases.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum IdpTls {
    #[default]
    Seal,
    Web,
}

/// An IdP's activation page for citizens.
#[derive(Debug, Clone)]
pub(crate) struct ProviderSite {
    pub(crate) entity_id: Option<String>,
    pub(crate) name: String,
    pub(crate) url: Url,
    /// Whether the page reads the paper half of the passphrase from the URL fragment.
    pub(crate) is_prefilled: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Block {
    entity_id: Option<String>,
    name: String,
    raoic_url: Option<Url>,
    organization_identifier: Option<String>,
    activation_url: Option<Url>,
    tls: Option<IdpTls>,
    ca_file: Option<PathBuf>,
    content_type: Option<String>,
    #[serde(default)]
    prefill: bool,
}

impl TryFrom<Vec<Block>> for Providers {
    type Error = anyhow::Error;

    fn try_from(blocks: Vec<Block>) -> Result<Self> {
        let mut providers = Self::default();
        for block in blocks {
            ensure!(
                (1..=120).contains(&block.name.chars().count()),
                "the name of each must have 1 to 120 characters"
            );
            providers.sites.extend(block.site()?);
            providers.direct.extend(block.into_idp()?);
        }
        let mut entity_ids = HashSet::new();
        ensure!(
            providers
                .direct
                .iter()
                .all(|idp| !idp.entity_id.is_empty() && entity_ids.insert(&idp.entity_id)),
            "each [[idp]] needs an entity_id of its own"
        );
        Ok(providers)
    }
}

impl Block {
    fn site(&self) -> Result<Option<ProviderSite>> {
        let Self {
            name,
            activation_url,
            ..
        } = self;
        if self.prefill {
            let url = activation_url
                .as_ref()
                .with_context(|| format!("prefill needs the activation_url of {name}"))?;
            rao_service::http::require_https(
                &format!("with prefill, the activation_url of {name}"),
                url,
            )?;
            ensure!(
                url.fragment().is_none(),
                "with prefill, the activation_url of {name} can have no #"
            );
        }
        let url = activation_url
            .clone()
            .filter(|url| ["https", "http"].contains(&url.scheme()));
        let entity_id = self.entity_id.clone();
        Ok(url.map(|url| ProviderSite {
            entity_id,
            name: name.clone(),
            url,
            is_prefilled: self.prefill,
        }))
    }

    /// Returns the IdP for model a, or `None` if the block only gives a link to an activation page.
    fn into_idp(self) -> Result<Option<Idp>> {
        let is_link = self.site()?.is_some()
            && [
                &self.entity_id,
                &self.organization_identifier,
                &self.content_type,
            ]
            .iter()
            .all(|each| each.is_none())
            && (self.raoic_url.is_none() && self.tls.is_none() && self.ca_file.is_none());
        if is_link {
            return Ok(None);
        }
        let lacks = |key: &str| {
            format!(
                "{} lacks {key}; an entry that is just a link has only name and an https:// \
                 activation_url",
                self.name
            )
        };
        let entity_id = self.entity_id.clone().with_context(|| lacks("entity_id"))?;
        let raoic_url = self.raoic_url.clone().with_context(|| lacks("raoic_url"))?;
        let organization_identifier = self.organization_identifier.unwrap_or_default();
        let tls = self.tls.unwrap_or_default();
        let content_type = self
            .content_type
            .unwrap_or_else(|| "application/jwt".to_owned());
        ensure!(
            raoic_url.scheme() == "https",
            "the raoic_url of {entity_id} must be an https:// address"
        );
        ensure!(
            !organization_identifier.is_empty(),
            "fill in the organization_identifier of {entity_id}"
        );
        ensure!(
            self.ca_file.is_none() || tls == IdpTls::Web,
            "the ca_file of {entity_id} is only for tls = \"web\""
        );
        ensure!(
            content_type.contains('/')
                && content_type
                    .bytes()
                    .all(|byte| (b' '..=b'~').contains(&byte)),
            "the content_type of {entity_id} must be a media type, as text/plain"
        );
        let Self {
            name,
            activation_url,
            ca_file,
            ..
        } = self;
        Ok(Some(Idp {
            entity_id,
            name,
            raoic_url,
            organization_identifier,
            activation_url,
            tls,
            ca_file,
            content_type,
        }))
    }
}

impl From<&Idp> for ChosenIdp {
    fn from(idp: &Idp) -> Self {
        Self {
            entity_id: idp.entity_id.clone(),
            name: idp.name.clone(),
            activation_url: idp.activation_url.as_ref().map(ToString::to_string),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(block: &str) -> Result<Providers, String> {
        let blocks = toml::Value::Array(vec![toml::Value::Table(toml::from_str(block).unwrap())]);
        blocks
            .try_into()
            .map_err(|error: toml::de::Error| error.to_string())
    }

    #[test]
    fn name_and_url_alone_make_a_link() {
        let providers = read("name = 'A'\nactivation_url = 'https://a.example.it'").unwrap();
        assert_eq!((providers.direct.len(), providers.sites.len()), (0, 1));
    }

    #[test]
    fn rejects_incomplete_block() {
        for (block, expected_error) in [
            (
                "name = 'A'\nactivation_url = 'https://a.example.it'\nentity_id = 'a'",
                "A lacks raoic_url",
            ),
            ("name = 'A'", "A lacks entity_id"),
            (
                "name = 'A'\nactivation_url = 'javascript:go()'",
                "A lacks entity_id",
            ),
            (
                "name = 'A'\nactivation_url = 'http://a.example.it'\nprefill = true",
                "must be an https://",
            ),
        ] {
            assert!(read(block).unwrap_err().contains(expected_error), "{block}");
        }
    }
}
