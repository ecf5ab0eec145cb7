// SPDX-License-Identifier: Apache-2.0
//! Sends a text message through any SMS gateway that accepts an HTTP POST.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use rao_service::settings::Common;
use rao_service::tls::explain_certificate_error;
use rao_service::{files, http, text};
use reqwest::StatusCode;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde_json::{Value, json};
use url::Url;

use crate::domain::sms_code::SmsOutcome;
use crate::settings::{SmsFormat, SmsSettings, SmsSuccess};

const HTTP_TIMEOUT: Duration = Duration::from_secs(10);
/// This is shorter than [`HTTP_TIMEOUT`], so that a gateway that was never reached can be told from one
/// that did not answer.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 64 * 1024;

pub(crate) struct SmsGateway {
    client: reqwest::Client,
    headers: HeaderMap,
    url: Url,
    format: SmsFormat,
    body: Value,
    success: Option<SmsSuccess>,
}

impl SmsGateway {
    pub(crate) fn new(sms: &SmsSettings, common: &Common) -> Result<Self> {
        let mut headers = HeaderMap::new();
        for (name, file) in sms.headers() {
            let mut value = HeaderValue::from_str(&files::read_secret(&common.path(file))?)
                .with_context(|| format!("{} must hold one line", file.display()))?;
            value.set_sensitive(true);
            let parsed: HeaderName = name
                .parse()
                .with_context(|| format!("[sms]: \"{name}\" is not a header's name"))?;
            ensure!(
                headers.insert(parsed, value).is_none(),
                "[sms] sets the header {name} twice"
            );
        }
        ensure!(
            sms.success.as_ref().is_none_or(
                |success| success.pointer.starts_with('/') && !success.values.is_empty()
            ),
            "sms.success needs a pointer that begins with /, and at least one value"
        );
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
            client: client.connect_timeout(CONNECT_TIMEOUT).build()?,
            headers,
            url: sms.url.clone(),
            format: sms.format,
            body,
            success: sms.success.clone(),
        })
    }

    /// Checks that the gateway's host answers. It asks for the root, because a gateway may send a
    /// message for any request to its own address.
    pub(crate) async fn probe(&self) -> Result<()> {
        let reply = self.client.head(self.url.join("/")?).send().await;
        let status = reply
            .map_err(|error| explain_certificate_error(error.without_url().into()))?
            .status();
        ensure!(
            !(502..=504).contains(&status.as_u16()),
            "the gateway's host answers {status}"
        );
        Ok(())
    }

    /// Posts a message to the gateway, and logs the cause if it was not accepted.
    pub(crate) async fn send(&self, to: &str, text: &str) -> SmsOutcome {
        let body = fill_template(&self.body, to, text);
        let request = self
            .client
            .post(self.url.clone())
            .headers(self.headers.clone());
        let request = match self.format {
            SmsFormat::Json => request.json(&body),
            SmsFormat::Form => request.form(&body),
        };
        let (outcome, cause) = match request.send().await {
            Ok(reply) => match &self.success {
                Some(success) if reply.status().is_success() => match read_json(reply).await {
                    Some(body) => outcome_in_body(success, &body),
                    None => (
                        SmsOutcome::Unknown,
                        anyhow!("the gateway's reply is cut short, too large or not JSON"),
                    ),
                },
                _ => (
                    outcome_of(reply.status()),
                    anyhow!("the gateway answered {}", reply.status()),
                ),
            },
            // The URL may contain the gateway's key, so it is removed from the error.
            Err(error) if error.is_connect() || error.is_builder() => (
                SmsOutcome::NotSent,
                explain_certificate_error(error.without_url().into()),
            ),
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

async fn read_json(reply: reqwest::Response) -> Option<Value> {
    let body = http::read_reply(reply, MAX_REPLY_BYTES).await.ok()?;
    serde_json::from_str(&text::decode(&body).ok()?).ok()
}

/// Reads the outcome of a 2xx reply. A number and its text count as the same value.
fn outcome_in_body(success: &SmsSuccess, body: &Value) -> (SmsOutcome, anyhow::Error) {
    let as_text = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
    let pointer = &success.pointer;
    let Some(found) = body
        .pointer(pointer)
        .filter(|value| !value.is_null())
        .map(as_text)
    else {
        return (
            SmsOutcome::Unknown,
            anyhow!("the gateway's reply has nothing at {pointer}"),
        );
    };
    let outcome = if success.values.iter().any(|value| as_text(value) == found) {
        SmsOutcome::Accepted
    } else {
        SmsOutcome::NotSent
    };
    // A longer value may quote the mobile number or the code.
    let is_status = found.len() <= 40 && found.matches(char::is_numeric).count() < 6;
    let shown = if is_status {
        found.escape_debug().to_string()
    } else {
        "another value".to_owned()
    };
    (
        outcome,
        anyhow!("the gateway's reply has {shown} at {pointer}"),
    )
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_outcome_from_the_body() {
        let success = SmsSuccess {
            pointer: "/messages/0/status".to_owned(),
            values: vec!["0".into()],
        };
        for (body, outcome) in [
            (r#"{"messages":[{"status":"0"}]}"#, SmsOutcome::Accepted),
            (r#"{"messages":[{"status":0}]}"#, SmsOutcome::Accepted),
            (r#"{"messages":[{"status":"9"}]}"#, SmsOutcome::NotSent),
            (r#"{"messages":[]}"#, SmsOutcome::Unknown),
        ] {
            assert_eq!(
                outcome_in_body(&success, &body.parse().unwrap()).0,
                outcome,
                "{body}"
            );
        }
    }

    #[tokio::test]
    async fn does_not_read_gateway_reply_over_64_kib() {
        let read = async |length: usize| {
            let mut body = b"{}".to_vec();
            body.resize(length, b' ');
            read_json(axum::http::Response::new(body).into()).await
        };
        assert_eq!(read(64 * 1024).await, Some(json!({})));
        assert_eq!(read(64 * 1024 + 1).await, None);
    }
}
