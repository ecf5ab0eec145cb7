// SPDX-License-Identifier: Apache-2.0
//! Calls `/raoic` as an office does, with a TLS configuration that is independent of the product's.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use certs_test::Credential;
use rao_token::{Certificate, Jws, Outcome};
use reqwest::{Client, Identity};
use serde_json::Value;

/// A client for one IdP's `/raoic` endpoint.
#[derive(Debug, Clone)]
pub struct RaoicClient {
    pub client: Client,
    pub url: String,
}

impl RaoicClient {
    /// Returns a client that presents `seal`, if given, as its TLS client certificate.
    pub fn new(pki: &Path, port: u16, seal: Option<&Credential>) -> Result<Self> {
        let issuer = reqwest::Certificate::from_der(&std::fs::read(pki.join("idp-ca.cer"))?)?;
        let mut builder = Client::builder()
            .no_proxy()
            .timeout(Duration::from_secs(60))
            .tls_certs_only([issuer])
            .tls_danger_accept_invalid_hostnames(true);
        if let Some(seal) = seal {
            builder = builder.identity(Identity::from_pem(
                &[
                    seal.key.private_key_to_pem_pkcs8()?,
                    seal.certificate.to_pem()?,
                ]
                .concat(),
            )?);
        }
        Ok(Self {
            client: builder.build()?,
            url: format!("https://127.0.0.1:{port}/raoic"),
        })
    }

    /// Posts a body, and returns the sealed reply and its claims. Fails if the signature is invalid
    /// or the HTTP status does not match the `responseCode`.
    pub async fn exchange(&self, body: impl Into<reqwest::Body>) -> Result<(Jws, Value)> {
        let reply = self.client.post(&self.url).body(body).send().await?;
        let status = reply.status().as_u16();
        let jws = Jws::parse(&reply.bytes().await?)
            .ok()
            .context("the reply is not sealed")?;
        let claims: Value = serde_json::from_slice(jws.payload())?;
        ensure!(
            jws.is_signed_by(&Certificate::from_der(&jws.chain()[0])?),
            "the reply's signature is wrong"
        );
        ensure!(
            claims["responseCode"]
                .as_i64()
                .and_then(Outcome::from_code)
                .map(Outcome::http_status)
                == Some(status),
            "the status is not the code's"
        );
        Ok((jws, claims))
    }

    /// Posts a token without verifying the reply, for benchmarks. Fails unless the status is 200.
    pub async fn post_accepted(&self, token: String) -> Result<()> {
        let reply = self.client.post(&self.url).body(token).send().await?;
        let status = reply.status();
        ensure!(status == 200, "a token was answered with {status}");
        reply.bytes().await?;
        Ok(())
    }

    /// Posts a body, and returns the `responseCode`.
    pub async fn send(&self, body: impl Into<reqwest::Body>) -> Result<i64> {
        self.exchange(body).await?.1["responseCode"]
            .as_i64()
            .context("no responseCode")
    }
}
