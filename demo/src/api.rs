// SPDX-License-Identifier: Apache-2.0
//! Calls the IdP's back-end API, or the office's back-office API.

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use crate::client;

/// A client for an API with a bearer key.
#[derive(Debug, Clone)]
pub struct Api {
    pub url: String,
    pub key: String,
}

impl Api {
    /// Calls a route with the API key. Returns the status and the JSON body, which is null if the
    /// body is not JSON. Fails only if the request cannot be completed.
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

    /// Uploads a citizen's token file. Fails only if the request cannot be completed.
    pub async fn upload(&self, file: impl AsRef<[u8]>) -> Result<(u16, Value)> {
        self.call(Method::POST, "/v1/uploads", file.as_ref().to_vec())
            .await
    }

    /// Tries to redeem a person's token with a passphrase. Fails only if the request cannot be
    /// completed.
    pub async fn redeem(&self, fiscal_code: &str, passphrase: &str) -> Result<(u16, Value)> {
        self.call(
            Method::POST,
            "/v1/redemptions",
            json!({ "fiscalNumber": fiscal_code, "passphrase": passphrase }).to_string(),
        )
        .await
    }
}
