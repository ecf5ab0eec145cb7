// SPDX-License-Identifier: Apache-2.0
//! Builds HTTP clients, and reads their responses with a size limit.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use reqwest::{Certificate, Client, ClientBuilder, Response, redirect};
use url::Url;

use crate::basics::certificate_files::read_certificates;

/// Returns a builder for a client that follows no redirects, and honours `HTTPS_PROXY`,
/// `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY`.
///
/// The client trusts the system's CAs and those in `extra_roots`. Fails if that file is unusable.
pub fn client(timeout: Duration, extra_roots: Option<&Path>) -> Result<ClientBuilder> {
    let roots = extra_roots
        .map(read_certificates)
        .transpose()?
        .unwrap_or_default();
    let roots = roots
        .iter()
        .map(|root| Certificate::from_der(root.der()))
        .collect::<Result<Vec<_>, _>>()?;
    let builder = Client::builder().user_agent(concat!("rao/", env!("CARGO_PKG_VERSION")));
    Ok(builder
        .timeout(timeout)
        .redirect(redirect::Policy::none())
        .tls_certs_merge(roots))
}

/// Fails unless `url` uses HTTPS, or HTTP to a loopback host. `name` is the setting that the error
/// names.
pub fn require_https(name: &str, url: &Url) -> Result<()> {
    let is_local = url.scheme() == "http" && url.host_str().is_some_and(is_loopback_host);
    ensure!(
        url.scheme() == "https" || is_local,
        "{name} must be an https:// address"
    );
    Ok(())
}

/// Returns true if `host` is `localhost` or a loopback address.
pub fn is_loopback_host(host: &str) -> bool {
    host == "localhost"
        || host
            .trim_matches(['[', ']'])
            .parse::<IpAddr>()
            .is_ok_and(|address| address.is_loopback())
}

/// Downloads a public document, following at most three redirects.
///
/// Fails on a network error, a timeout, an error status, a redirect from HTTPS to HTTP, or a body
/// larger than `limit` bytes.
pub async fn download(url: &str, limit: usize, timeout: Duration) -> Result<Vec<u8>> {
    let client = client(timeout, None)?
        .redirect(redirect::Policy::limited(3))
        .https_only(url.starts_with("https:"))
        .build()?;
    read_reply(client.get(url).send().await?.error_for_status()?, limit).await
}

/// Reads the body of a response. Fails on a network error, or if it is larger than `limit` bytes.
pub async fn read_reply(mut reply: Response, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while let Some(chunk) = reply.chunk().await? {
        ensure!(
            bytes.len() + chunk.len() <= limit,
            "the reply is larger than {} KiB",
            limit / 1024
        );
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}
