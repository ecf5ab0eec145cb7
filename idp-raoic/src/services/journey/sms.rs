//! Sends a text message through any SMS gateway that accepts an HTTP POST.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rao_service::settings::Common;
use rao_service::{files, http};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde_json::{Value, json};
use url::Url;

use crate::settings::{SmsFormat, SmsSettings};

pub(crate) struct SmsGateway {
    client: reqwest::Client,
    url: Url,
    format: SmsFormat,
    body: Value,
}

impl SmsGateway {
    pub(crate) fn new(sms: &SmsSettings, common: &Common) -> Result<Self> {
        let mut headers = HeaderMap::new();
        if let Some(file) = &sms.auth_file {
            let name: HeaderName = sms
                .auth_header
                .as_deref()
                .unwrap_or("Authorization")
                .parse()
                .context("sms.auth_header is not a header's name")?;
            headers.insert(
                name,
                HeaderValue::from_str(&files::read_secret(&common.path(file))?)
                    .context("sms.auth_file must hold one line")?,
            );
        }
        let body = sms
            .body
            .clone()
            .unwrap_or_else(|| json!({ "to": "{to}", "text": "{text}" }));
        let written = body.to_string();
        ensure!(
            written.contains("{text}")
                && (written.contains("{to}") || written.contains("{digits}")),
            "sms.body must hold {{text}}, and {{to}} or {{digits}}"
        );
        let client = http::client(
            Duration::from_secs(10),
            sms.ca_file
                .as_ref()
                .map(|file| common.path(file))
                .as_deref(),
        )?;
        // Plain HTTP is allowed only to this machine. Proxies are bypassed for it, because a proxy
        // would carry the request elsewhere.
        let client = if sms.url.host_str().is_some_and(http::is_loopback_host) {
            client.no_proxy()
        } else {
            client
        };
        Ok(Self {
            client: client.default_headers(headers).build()?,
            url: sms.url.clone(),
            format: sms.format,
            body,
        })
    }

    pub(crate) async fn send(&self, to: &str, text: &str) -> Result<()> {
        let body = fill_template(&self.body, to, text);
        let request = self.client.post(self.url.clone());
        let request = match self.format {
            SmsFormat::Json => request.json(&body),
            SmsFormat::Form => request.form(&body),
        };
        // The URL may contain the gateway's key, so it is removed from the error.
        let status = request
            .send()
            .await
            .map_err(reqwest::Error::without_url)?
            .status();
        ensure!(status.is_success(), "the gateway answered {status}");
        Ok(())
    }
}

/// Fills in the placeholders of a body template. The template is already parsed, so no value can
/// change the body's structure.
fn fill_template(template: &Value, to: &str, text: &str) -> Value {
    match template {
        Value::String(part) => part
            .replace("{to}", to)
            .replace("{digits}", to.trim_start_matches('+'))
            .replace("{text}", text)
            .into(),
        Value::Array(items) => items
            .iter()
            .map(|item| fill_template(item, to, text))
            .collect(),
        Value::Object(members) => members
            .iter()
            .map(|(name, value)| (name.clone(), fill_template(value, to, text)))
            .collect(),
        other => other.clone(),
    }
}
