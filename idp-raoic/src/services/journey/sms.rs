//! Sends a text message through any SMS gateway that accepts an HTTP POST.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use rao_service::settings::Common;
use rao_service::{files, http};
use reqwest::StatusCode;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde_json::{Value, json};
use url::Url;

use crate::domain::sms_code::SmsOutcome;
use crate::settings::{SmsFormat, SmsSettings};

const HTTP_TIMEOUT: Duration = Duration::from_secs(10);
/// This is shorter than [`HTTP_TIMEOUT`], so that a gateway that was never reached can be told from one
/// that did not answer.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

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
            HTTP_TIMEOUT,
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
            client: client
                .connect_timeout(CONNECT_TIMEOUT)
                .default_headers(headers)
                .build()?,
            url: sms.url.clone(),
            format: sms.format,
            body,
        })
    }

    /// Posts a message to the gateway, and logs the cause if it was not accepted.
    pub(crate) async fn send(&self, to: &str, text: &str) -> SmsOutcome {
        let body = fill_template(&self.body, to, text);
        let request = self.client.post(self.url.clone());
        let request = match self.format {
            SmsFormat::Json => request.json(&body),
            SmsFormat::Form => request.form(&body),
        };
        let (outcome, cause) = match request.send().await {
            Ok(reply) => (
                outcome_of(reply.status()),
                anyhow!("the gateway answered {}", reply.status()),
            ),
            // The URL may contain the gateway's key, so it is removed from the error.
            Err(error) if error.is_connect() || error.is_builder() => {
                (SmsOutcome::NotSent, error.without_url().into())
            }
            Err(error) => (SmsOutcome::Unknown, error.without_url().into()),
        };
        match outcome {
            SmsOutcome::Accepted => {}
            SmsOutcome::NotSent => tracing::error!("an SMS was not sent: {cause:#}"),
            SmsOutcome::Unknown => {
                tracing::error!("an SMS may or may not have been sent: {cause:#}")
            }
        }
        outcome
    }
}

/// A server error other than 503 does not say whether the message was taken before the failure, for
/// example when a proxy stops waiting for the gateway.
fn outcome_of(status: StatusCode) -> SmsOutcome {
    if status.is_success() {
        SmsOutcome::Accepted
    } else if status.is_server_error() && status != StatusCode::SERVICE_UNAVAILABLE {
        SmsOutcome::Unknown
    } else {
        SmsOutcome::NotSent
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
