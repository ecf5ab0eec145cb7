//! Holds the metadata and keys of a trusted provider, whether configured or from the federation.

use serde_json::Value;
use url::Url;

use crate::error::{Result, demand, quoted};
use crate::web::Web;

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
    pub(crate) fn new(web: &Web, issuer: &str, metadata: Value) -> Result<Self> {
        let named = quoted(metadata["issuer"].as_str().unwrap_or("nothing"));
        demand(
            metadata["issuer"] == issuer,
            format!("it calls itself {named}, and not {issuer}"),
        )?;
        let endpoint = |name| web.address(&metadata[name], name);
        Ok(Self {
            issuer: issuer.to_owned(),
            keys: Value::Null,
            authorization: endpoint("authorization_endpoint")?,
            token: endpoint("token_endpoint")?,
            chain: Vec::new(),
            metadata,
        })
    }

    pub(crate) fn endpoint(&self, web: &Web, name: &str) -> Result<Url> {
        web.address(&self.metadata[name], name)
    }
}
