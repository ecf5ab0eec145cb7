// SPDX-License-Identifier: Apache-2.0
//! The HTTP client for ANPR. Each call gets a voucher (an OAuth access token) from PDND, then sends
//! the request with two signed JWT headers.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use josekit::jws::{self, JwsHeader, JwsSigner, RS256};
use rao_service::seal::KeyFile;
use rao_service::settings::Common;
use rao_service::tls::explain_certificate_error;
use rao_service::{clock, files, http};
use rao_token::{random_below, sha256};
use serde_json::{Value, json};
use url::Url;

use super::answer::MAX_ANSWER_BYTES;
use super::error::AnprError;
use super::reply::{AnprReply, support_reference};
use crate::settings::{Anpr, AnprEnvironment, AnprService, Settings};

/// The client that calls ANPR for the office.
pub(crate) struct AnprClient {
    client: reqwest::Client,
    signer: Box<dyn JwsSigner>,
    header: JwsHeader,
    client_id: String,
    origin: String,
    token_url: Url,
    assertion_audience: String,
    lookup: AnprOperation,
    details: AnprOperation,
    location: String,
    level_of_assurance: String,
    last_operation: AtomicI64,
}

struct AnprOperation {
    service: &'static str,
    use_case: String,
    purpose_id: String,
}

#[derive(Clone, Copy)]
pub(super) enum AnprCall {
    /// Finds the national identifier (`idANPR`) for a fiscal code.
    Lookup,
    /// Fetches the person's data for a national identifier.
    Details,
}

impl AnprClient {
    /// Builds the client that `[anpr]` describes. Returns `None` if that section is absent.
    pub(crate) fn from_settings(settings: &Settings, common: &Common) -> Result<Option<Self>> {
        settings
            .anpr
            .as_ref()
            .map(|anpr| Self::new(anpr, &settings.ipa_code, common))
            .transpose()
    }

    pub(crate) fn new(anpr: &Anpr, ipa_code: &str, common: &Common) -> Result<Self> {
        let (host, pdnd) = match anpr.environment {
            AnprEnvironment::Production => ("modipa.anpr.interno.it", "auth.interop.pagopa.it"),
            AnprEnvironment::Test => ("modipa-val.anpr.interno.it", "auth.uat.interop.pagopa.it"),
        };
        let url = anpr
            .url
            .clone()
            .map_or_else(|| format!("https://{host}").parse(), Ok)?;
        let token_url = anpr
            .token_url
            .clone()
            .map_or_else(|| format!("https://{pdnd}/token.oauth2").parse(), Ok)?;
        http::require_https("anpr.url", &url)?;
        http::require_https("anpr.token_url", &token_url)?;
        let location = anpr.location.as_deref().unwrap_or(ipa_code);
        let level_of_assurance = anpr.level_of_assurance.as_deref().unwrap_or("LOA3");
        ensure!(
            !location.is_empty() && (1..=20).contains(&level_of_assurance.len()),
            "anpr.location and anpr.level_of_assurance cannot be empty, and the second has 20 \
             characters at most"
        );

        let password = anpr
            .key_password_file
            .as_ref()
            .map(|file| files::read_secret(&common.path(file)))
            .transpose()?;
        let key = KeyFile::read(
            &common.path(&anpr.key),
            password.as_deref().map(String::as_str),
        )?;
        let mut header = JwsHeader::new();
        header.set_token_type("JWT");
        header.set_key_id(&anpr.key_id);
        let service = match anpr.service {
            AnprService::C001 => "C001-servizioNotifica",
            AnprService::C002 => "C002-servizioComunicazione",
        };
        let timeout = Duration::from_secs(anpr.timeout_seconds.unwrap_or(10).clamp(1, 60));
        Ok(Self {
            client: http::client(
                timeout,
                anpr.ca_file
                    .as_ref()
                    .map(|file| common.path(file))
                    .as_deref(),
            )?
            .build()?,
            signer: Box::new(
                RS256
                    .signer_from_der(&*key.pkcs8)
                    .context("anpr.key must be an RSA key of 2048 bits or more")?,
            ),
            header,
            client_id: anpr.client_id.clone(),
            origin: url.origin().ascii_serialization(),
            token_url,
            assertion_audience: format!("{pdnd}/client-assertion"),
            lookup: AnprOperation {
                service: "C030-servizioAccertamentoIdUnicoNazionale",
                use_case: "C030".to_owned(),
                purpose_id: anpr.lookup_purpose_id.clone(),
            },
            details: AnprOperation {
                service,
                use_case: anpr
                    .use_case
                    .clone()
                    .unwrap_or_else(|| service[..4].to_owned()),
                purpose_id: anpr.purpose_id.clone(),
            },
            location: location.to_owned(),
            level_of_assurance: level_of_assurance.to_owned(),
            last_operation: AtomicI64::new(0),
        })
    }

    /// Checks that ANPR's gateway is reachable, without querying any person. The request has no
    /// voucher, so a rejection by the gateway itself counts as success.
    pub(crate) async fn probe_gateway(&self) -> Result<(), AnprError> {
        match send_request(self.client.get(self.endpoint_url(&self.lookup)))
            .await?
            .status
        {
            status @ (300..400 | 407 | 502..=504) => {
                Err(AnprError::Gateway(support_reference(status, &[])))
            }
            _ => Ok(()),
        }
    }

    /// Checks that PDND issues a voucher for each of the two operations.
    pub(crate) async fn probe_vouchers(&self) -> Result<(), AnprError> {
        for operation in [&self.lookup, &self.details] {
            self.request_voucher(operation, &self.sign_tracking_jwt(operation, "doctor")?)
                .await?;
        }
        Ok(())
    }

    pub(super) async fn call(
        &self,
        step: AnprCall,
        criteria: &Value,
        operator: &str,
        request: &str,
    ) -> Result<AnprReply, AnprError> {
        let operation = match step {
            AnprCall::Lookup => &self.lookup,
            AnprCall::Details => &self.details,
        };
        let tracking = self.sign_tracking_jwt(operation, operator)?;
        let voucher = self.request_voucher(operation, &tracking).await?;
        let body = json!({
            "idOperazioneClient": self.next_operation_id().to_string(),
            "criteriRicerca": criteria,
            "datiRichiesta": {
                "dataRiferimentoRichiesta": clock::today().to_string(),
                "motivoRichiesta": format!("RAO-{request}"),
                "casoUso": operation.use_case,
            },
        })
        .to_string();
        let digest = format!("SHA-256={}", STANDARD.encode(sha256(body.as_bytes())));
        let signature = self.sign_jwt(
            &self.audience(operation),
            json!({ "signed_headers": [{ "digest": digest }, { "content-type": JSON }] }),
        )?;
        let request = self
            .client
            .post(self.endpoint_url(operation))
            .bearer_auth(voucher)
            .header("Agid-JWT-TrackingEvidence", tracking)
            .header("Agid-JWT-Signature", signature)
            .header("Digest", digest)
            .header("Content-Type", JSON);
        send_request(request.body(body)).await
    }

    fn sign_tracking_jwt(
        &self,
        operation: &AnprOperation,
        operator: &str,
    ) -> Result<String, AnprError> {
        let claims = json!({
            "purposeId": operation.purpose_id,
            "dnonce": format!("{}{:06}", 1_000_000 + random_below(9_000_000), random_below(1_000_000)),
            "userID": operator,
            "userLocation": self.location,
            "LoA": self.level_of_assurance,
        });
        self.sign_jwt(&self.audience(operation), claims)
    }

    /// Requests a voucher from PDND. A voucher is bound to its tracking JWT, so each call needs a
    /// new one.
    async fn request_voucher(
        &self,
        operation: &AnprOperation,
        tracking: &str,
    ) -> Result<String, AnprError> {
        let claims = json!({
            "purposeId": operation.purpose_id,
            "digest": { "alg": "SHA256", "value": hex::encode(sha256(tracking.as_bytes())) },
        });
        let form = [
            ("client_id", self.client_id.as_str()),
            (
                "client_assertion",
                &self.sign_jwt(&self.assertion_audience, claims)?,
            ),
            (
                "client_assertion_type",
                "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            ),
            ("grant_type", "client_credentials"),
        ];
        let AnprReply { status, body, .. } =
            send_request(self.client.post(self.token_url.clone()).form(&form)).await?;
        let reply = rao_token::parse_json(&body).unwrap_or_default();
        let detail = || {
            support_reference(
                status,
                &[&reply["errors"][0]["code"], &reply["correlationId"]],
            )
        };
        match (status, reply["access_token"].as_str()) {
            (200, Some(voucher)) => Ok(voucher.to_owned()),
            (429, _) => Err(AnprError::Busy(format!("PDND, {}", detail()))),
            (400..=403, _) => Err(AnprError::NotAuthorised(detail())),
            _ => Err(AnprError::Gateway(format!("PDND, {}", detail()))),
        }
    }

    /// Adds the standard claims and signs the JWT. PDND rejects any claim that it does not list,
    /// even `nbf`.
    fn sign_jwt(&self, audience: &str, mut claims: Value) -> Result<String, AnprError> {
        let issued = clock::now() - 5;
        let common = [
            ("iss", json!(self.client_id)),
            ("sub", json!(self.client_id)),
            ("aud", json!(audience)),
            ("jti", json!(uuid::Uuid::new_v4())),
            ("iat", json!(issued)),
            ("exp", json!(issued + 300)),
        ];
        for (name, value) in common {
            claims[name] = value;
        }
        jws::serialize_compact(claims.to_string().as_bytes(), &self.header, &*self.signer)
            .map_err(|error| AnprError::Gateway(error.to_string()))
    }

    fn endpoint_url(&self, operation: &AnprOperation) -> String {
        format!(
            "{}/govway/rest/in/MinInternoPortaANPR-PDND/{}/v1/anpr-service-e002",
            self.origin, operation.service
        )
    }

    fn audience(&self, operation: &AnprOperation) -> String {
        format!(
            "{}/govway/rest/in/MinInternoPortaANPR/{}/v1",
            self.origin, operation.service
        )
    }

    /// Returns an increasing id, based on the time in microseconds. A repeated id can make ANPR
    /// replay an earlier answer.
    fn next_operation_id(&self) -> i64 {
        self.last_operation
            .fetch_max(jiff::Timestamp::now().as_microsecond(), Ordering::Relaxed);
        self.last_operation.fetch_add(1, Ordering::Relaxed)
    }
}

async fn send_request(request: reqwest::RequestBuilder) -> Result<AnprReply, AnprError> {
    let exchange = async {
        let reply = request.send().await?;
        let kept = reply
            .headers()
            .iter()
            .filter(|(name, _)| *name != "set-cookie");
        let headers = kept
            .map(|(name, value)| {
                (
                    name.to_string(),
                    String::from_utf8_lossy(value.as_bytes()).into_owned(),
                )
            })
            .collect();
        anyhow::Ok(AnprReply {
            status: reply.status().as_u16(),
            headers,
            body: http::read_reply(reply, MAX_ANSWER_BYTES).await?,
        })
    };
    exchange
        .await
        .map_err(|error| match error.downcast_ref::<reqwest::Error>() {
            Some(cause) if cause.is_timeout() => AnprError::TimedOut,
            _ => AnprError::Gateway(explain_certificate_error(error).root_cause().to_string()),
        })
}

const JSON: &str = "application/json";

#[cfg(test)]
mod tests {
    use super::*;

    /// Calls a loopback server whose reply has this length, and returns the length that was read.
    async fn read_reply_of(length: usize) -> Result<usize, AnprError> {
        let body = vec![b' '; length];
        let (client, url) = crate::tests::serve_body(body).await.unwrap();
        Ok(send_request(client.post(url)).await?.body.len())
    }

    #[tokio::test]
    async fn refuses_anpr_reply_over_1_mib() {
        assert_eq!(read_reply_of(1 << 20).await, Ok(1 << 20));
        assert_eq!(
            read_reply_of((1 << 20) + 1).await,
            Err(AnprError::Gateway(
                "the reply is larger than 1024 KiB".to_owned()
            ))
        );
    }
}
