use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use crate::client;

/// The IdP's back-end API.
#[derive(Debug, Clone)]
pub struct Api {
    pub url: String,
    pub key: String,
}

impl Api {
    /// Calls a route with the key, and returns the status and the JSON body.
    pub async fn call(
        &self,
        method: Method,
        path: &str,
        body: impl Into<reqwest::Body>,
    ) -> Result<(u16, Value)> {
        let reply = client::http()
            .request(method, format!("{}{path}", self.url))
            .bearer_auth(&self.key)
            .body(body)
            .send()
            .await?;
        Ok((
            reply.status().as_u16(),
            serde_json::from_slice(&reply.bytes().await?).unwrap_or_default(),
        ))
    }

    /// Uploads a citizen's file.
    pub async fn upload(&self, file: impl AsRef<[u8]>) -> Result<(u16, Value)> {
        self.call(Method::POST, "/v1/uploads", file.as_ref().to_vec())
            .await
    }

    /// Tries a passphrase.
    pub async fn redeem(&self, fiscal_code: &str, passphrase: &str) -> Result<(u16, Value)> {
        self.call(
            Method::POST,
            "/v1/redemptions",
            json!({ "fiscalNumber": fiscal_code, "passphrase": passphrase }).to_string(),
        )
        .await
    }
}
