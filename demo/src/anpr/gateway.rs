// SPDX-License-Identifier: Apache-2.0
//! Simulates PDND's token endpoint and the gateway that checks each call to ANPR.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Form, Json};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_service::clock;
use rao_token::sha256;
use serde_json::{Value, json};
use uuid::Uuid;

use super::errors::{not_found, problem};
use super::{Anpr, CLIENT_ID, DETAILS_PURPOSE, Fault, LOOKUP_PURPOSE, records};

const ASSERTION_AUDIENCE: &str = "auth.uat.interop.pagopa.it/client-assertion";
const ASSERTION_CLAIMS: [&str; 8] = [
    "iss",
    "sub",
    "aud",
    "jti",
    "iat",
    "exp",
    "purposeId",
    "digest",
];

/// Handles PDND's token endpoint: exchanges a client assertion for a voucher (an access token).
pub(super) async fn issue_voucher(
    State(anpr): State<Arc<Anpr>>,
    Form(form): Form<HashMap<String, String>>,
) -> Response {
    let (field, fault) = (
        |name: &str| form.get(name).map_or("", String::as_str),
        anpr.state().fault,
    );
    if fault == Some(Fault::TokenRateLimit) {
        return (
            StatusCode::TOO_MANY_REQUESTS,
            [("x-rate-limit-limit", "10")],
        )
            .into_response();
    }
    let is_form = field("client_id") == CLIENT_ID
        && field("grant_type") == "client_credentials"
        && field("client_assertion_type")
            == "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
    let grant = anpr
        .verify_jwt(field("client_assertion"), ASSERTION_AUDIENCE)
        .and_then(|claims| {
            let (purpose, digest) = (
                claims["purposeId"].as_str()?,
                claims["digest"]["value"].as_str()?,
            );
            let is_hex = digest.len() == 64
                && digest
                    .bytes()
                    .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
            let has_nothing_else = claims
                .as_object()?
                .keys()
                .all(|name| ASSERTION_CLAIMS.contains(&name.as_str()));
            let is_active = [LOOKUP_PURPOSE, DETAILS_PURPOSE].contains(&purpose)
                && fault != Some(Fault::InactivePurpose);
            (is_form
                && is_hex
                && has_nothing_else
                && is_active
                && claims["digest"]["alg"] == "SHA256")
                .then(|| (purpose.to_owned(), digest.to_owned(), clock::now() + 600))
        });
    let Some(grant) = grant else {
        return (
            StatusCode::BAD_REQUEST,
            Json(json!({ "errors": [{ "code": "015-0008" }], "correlationId": Uuid::new_v4() })),
        )
            .into_response();
    };
    let voucher = Uuid::new_v4().to_string();
    anpr.state().vouchers.insert(voucher.clone(), grant);
    Json(json!({ "access_token": voucher, "token_type": "Bearer", "expires_in": 600 }))
        .into_response()
}

/// Checks a call's voucher, tracking evidence and signature, then passes it to the registry.
pub(super) async fn handle_call(
    State(anpr): State<Arc<Anpr>>,
    Path(service): Path<String>,
    headers: HeaderMap,
    body: String,
) -> Response {
    let (header, fault) = (
        |name: &str| {
            headers
                .get(name)
                .and_then(|value| value.to_str().ok())
                .unwrap_or_default()
        },
        anpr.state().fault,
    );
    let purpose = match service.as_str() {
        "C030-servizioAccertamentoIdUnicoNazionale" => LOOKUP_PURPOSE,
        "C001-servizioNotifica" | "C002-servizioComunicazione" => DETAILS_PURPOSE,
        _ => return not_found(),
    };
    let grant = header("authorization")
        .strip_prefix("Bearer ")
        .and_then(|voucher| anpr.state().vouchers.get(voucher).cloned());
    let Some((granted, tracking_digest, _)) =
        grant.filter(|(.., expiry)| *expiry > clock::now() && fault != Some(Fault::LostVoucher))
    else {
        return not_found();
    };
    if granted != purpose {
        return problem(StatusCode::FORBIDDEN, "AuthorizationTokenDeny");
    }

    let audience = format!(
        "{}/govway/rest/in/MinInternoPortaANPR/{service}/v1",
        anpr.origin
    );
    let digest = format!("SHA-256={}", STANDARD.encode(sha256(body.as_bytes())));
    let tracking = anpr
        .verify_jwt(header("agid-jwt-trackingevidence"), &audience)
        .filter(|claims| {
            let nonce = claims["dnonce"]
                .as_str()
                .map_or_else(|| claims["dnonce"].to_string(), str::to_owned);
            let is_bound = hex::encode(sha256(header("agid-jwt-trackingevidence").as_bytes()))
                == tracking_digest;
            is_bound
                && claims["purposeId"] == purpose
                && nonce.len() == 13
                && nonce.bytes().all(|byte| byte.is_ascii_digit())
        });
    let signature = anpr
        .verify_jwt(header("agid-jwt-signature"), &audience)
        .filter(|claims| {
            let is_as_sent = header("digest") == digest
                && header("content-type") == "application/json"
                && !headers.contains_key("content-encoding");
            is_as_sent
                && claims["signed_headers"]
                    == json!([{ "digest": digest }, { "content-type": "application/json" }])
        });
    let Some((tracking, signature)) = tracking.zip(signature) else {
        return problem(StatusCode::BAD_REQUEST, "InteroperabilityInvalidRequest");
    };
    if !anpr.state().seen_jtis.insert(signature["jti"].to_string()) {
        return problem(StatusCode::CONFLICT, "Conflict");
    }
    match fault {
        Some(Fault::Quota) => return problem(StatusCode::TOO_MANY_REQUESTS, "LimitExceeded"),
        Some(Fault::TooManyAtOnce(calls @ 1..)) => {
            anpr.state().fault = Some(Fault::TooManyAtOnce(calls - 1));
            return problem(StatusCode::TOO_MANY_REQUESTS, "TooManyRequests");
        }
        Some(Fault::Hang) => tokio::time::sleep(Duration::from_secs(70)).await,
        _ => {}
    }
    (
        [("govway-transaction-id", Uuid::new_v4().to_string())],
        records::answer(&anpr, &service[..4], &tracking, &body),
    )
        .into_response()
}

impl Anpr {
    /// Returns the claims of a JWT if it passes the checks that the client assertion, the tracking
    /// evidence and the request signature have in common.
    fn verify_jwt(&self, jwt: &str, audience: &str) -> Option<Value> {
        let (payload, header) = josekit::jws::deserialize_compact(jwt, &*self.verifier).ok()?;
        let (claims, now) = (
            serde_json::from_slice::<Value>(&payload).ok()?,
            clock::now(),
        );
        let is_timely = (now - 300..=now + 5).contains(&claims["iat"].as_i64()?)
            && claims["exp"].as_i64()? > now;
        let is_ours =
            claims["iss"] == CLIENT_ID && claims["sub"] == CLIENT_ID && claims["aud"] == audience;
        (header.token_type() == Some("JWT") && is_timely && is_ours && claims["jti"].is_string())
            .then_some(claims)
    }
}
