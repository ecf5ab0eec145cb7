// SPDX-License-Identifier: Apache-2.0
//! Makes this crate's HTTP requests, with limits on size and time and without following redirects.
//!
//! URLs must use HTTPS, except for loopback URLs when the configured server is itself on loopback.

use std::path::Path;
use std::time::Duration;

use rao_service::http;
use rao_service::tls::explain_certificate_error;
use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use url::Url;

use crate::error::{LoginError, Result, is_outage, refused, require, sanitize_for_log};

const MAX_REPLY_BYTES: usize = 128 * 1024;
const HTTP_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct HttpClient {
    client: Client,
    /// Whether the configured server is on this machine. Only then are loopback URLs accepted.
    is_local: bool,
}

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) body: String,
}

impl HttpClient {
    /// Creates a client. `root` is the configured URL of the provider or trust anchor.
    pub(crate) fn new(root: &Url, ca_file: Option<&Path>) -> anyhow::Result<Self> {
        let is_local = root.host_str().is_some_and(http::is_loopback_host);
        let builder = http::client(HTTP_TIMEOUT, ca_file)?;
        Ok(Self {
            client: if is_local {
                builder.no_proxy()
            } else {
                builder
            }
            .build()?,
            is_local,
        })
    }

    /// Parses a URL that another server supplied. It must be an HTTPS URL that is not on loopback,
    /// unless `is_local` allows loopback.
    pub(crate) fn parse_url(&self, named: &Value, what: &str) -> Result<Url> {
        let url = named.as_str().and_then(|text| Url::parse(text).ok());
        let url = url.ok_or_else(|| refused(format!("{what} is missing, or is no address")))?;
        let is_loopback = url.host_str().is_some_and(http::is_loopback_host);
        let is_allowed = if is_loopback {
            self.is_local && url.scheme().starts_with("http")
        } else {
            url.scheme() == "https"
        };
        require(
            is_allowed,
            format!("{what} is not an https:// address of another machine"),
        )
        .map(|()| url)
    }

    pub(crate) fn get(&self, url: &Url) -> RequestBuilder {
        self.client.get(url.clone())
    }

    pub(crate) fn post(&self, url: &Url, form: &[(&str, String)]) -> RequestBuilder {
        self.client.post(url.clone()).form(form)
    }

    pub(crate) async fn send(request: RequestBuilder) -> Result<Reply> {
        let unavailable = |error: anyhow::Error| LoginError::Unavailable(format!("{error:#}"));
        let reply = request
            .send()
            .await
            .map_err(|error| unavailable(explain_certificate_error(error.into())))?;
        let status = reply.status().as_u16();
        let body = http::read_reply(reply, MAX_REPLY_BYTES)
            .await
            .map_err(unavailable)?;
        Ok(Reply {
            status,
            body: String::from_utf8_lossy(&body)
                .trim_start_matches('\u{feff}')
                .trim()
                .to_owned(),
        })
    }

    /// Fails if the server is unavailable. Call it before redirecting a browser there, because the
    /// browser would show its own error page with no link back.
    pub(crate) async fn check_reachable(&self, url: &Url) -> Result<()> {
        match self.fetch(url).await {
            Err(unavailable @ LoginError::Unavailable(_)) => Err(unavailable),
            _ => Ok(()),
        }
    }

    pub(crate) async fn fetch(&self, url: &Url) -> Result<String> {
        Self::send(self.get(url))
            .await
            .and_then(Reply::into_success_body)
            .map_err(|error| error.prefixed(url.as_str()))
    }
}

impl Reply {
    /// Returns the OAuth error code in the body.
    pub(crate) fn error(&self) -> Option<String> {
        Some(sanitize_for_log(
            parse_json(&self.body).ok()?["error"].as_str()?,
        ))
    }

    pub(crate) fn into_success_body(self) -> Result<String> {
        let error = self.error();
        let error_suffix = error.as_ref().map(|error| format!(", {error}"));
        let cause = format!("HTTP {}{}", self.status, error_suffix.unwrap_or_default());
        match self.status {
            200..300 => Ok(self.body),
            429 | 500.. => Err(LoginError::Unavailable(cause)),
            // The rules (§1.15.6) give these errors the status 400.
            _ if error.as_deref().is_some_and(is_outage) => Err(LoginError::Unavailable(cause)),
            _ => Err(refused(cause)),
        }
    }
}

pub(crate) fn parse_json(text: &str) -> Result<Value> {
    rao_token::parse_json(text.as_bytes())
        .map_err(|error| refused(format!("it is not JSON: {error}")))
}

/// Appends `path` to an entity identifier or issuer URL, which may end with a slash.
pub(crate) fn join_path(identifier: &str, path: &str) -> Value {
    format!("{}{path}", identifier.trim_end_matches('/')).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn remote_provider_urls_must_be_non_loopback_https() {
        let web = HttpClient::new(&"https://login.example.it".parse().unwrap(), None).unwrap();
        assert!(
            web.parse_url(&"https://op.example.it/token".into(), "it")
                .is_ok()
        );
        for named in [
            "http://op.example.it",
            "http://127.0.0.1:8444",
            "https://localhost",
            "https://[::1]",
            "javascript:x",
        ] {
            assert!(web.parse_url(&named.into(), "it").is_err(), "{named}");
        }
    }
}
