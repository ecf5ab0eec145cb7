// SPDX-License-Identifier: Apache-2.0
//! Holds the metadata and keys of a trusted provider, whether configured or from the federation.

use serde_json::Value;
use url::Url;

use crate::error::{Result, require, sanitize_for_log};
use crate::http_client::HttpClient;

#[derive(Debug)]
pub(crate) struct Provider {
    pub(crate) issuer: String,
    pub(crate) metadata: Value,
    /// The provider's public keys, as a JWK Set.
    pub(crate) keys: Value,
    pub(crate) authorization: Url,
    pub(crate) token: Url,
    /// The statements of the trust chain, from the provider's to the trust anchor's. It is empty
    /// outside a federation.
    pub(crate) chain: Vec<String>,
}

impl Provider {
    /// Creates a provider without keys. Fails if `metadata` names another issuer, or lacks an
    /// acceptable authorization or token endpoint.
    pub(crate) fn new(http: &HttpClient, issuer: &str, metadata: Value) -> Result<Self> {
        let named = sanitize_for_log(metadata["issuer"].as_str().unwrap_or("nothing"));
        require(
            metadata["issuer"] == issuer,
            format!("it calls itself {named}, and not {issuer}"),
        )?;
        let endpoint = |name| http.parse_url(&metadata[name], name);
        Ok(Self {
            issuer: issuer.to_owned(),
            keys: Value::Null,
            authorization: endpoint("authorization_endpoint")?,
            token: endpoint("token_endpoint")?,
            chain: Vec::new(),
            metadata,
        })
    }

    pub(crate) fn endpoint(&self, http: &HttpClient, name: &str) -> Result<Url> {
        http.parse_url(&self.metadata[name], name)
    }
}
