// SPDX-License-Identifier: Apache-2.0
//! Simulates the federation's trust anchor (SPID/CIE rules, §1.5 to §1.10), with CIE's policy for
//! relying parties.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use rao_service::clock::{self, DAY, MINUTE};
use serde_json::{Value, json};

use super::signing::{public_jwks, verify};
use super::{Cie, error_response, fetch_configuration};

const ENTITY_STATEMENT_TYPE: &str = "entity-statement+jwt";
/// The metadata that a relying party must publish (§1.12.2).
const REQUIRED_CLIENT_METADATA: &str = "client_id redirect_uris grant_types response_types jwks client_registration_types \
    token_endpoint_auth_method id_token_signed_response_alg userinfo_signed_response_alg \
    userinfo_encrypted_response_alg userinfo_encrypted_response_enc";
const REQUIRED_ORGANIZATION_METADATA: [&str; 5] = [
    "organization_name",
    "homepage_uri",
    "policy_uri",
    "contacts",
    "federation_resolve_endpoint",
];

pub(super) fn routes() -> Router<Arc<Cie>> {
    let status = async |State(cie): State<Arc<Cie>>| {
        Json(cie.apply_overrides("status", json!({ "active": true })))
    };
    let list = async |State(cie): State<Arc<Cie>>| {
        Json(cie.apply_overrides("list", json!({ "ids": [cie.provider] }))["ids"].take())
    };
    Router::new()
        .route("/.well-known/openid-federation", get(configuration))
        .route("/fetch", get(fetch))
        .route("/list", get(list))
        .route("/trust_mark_status", post(status))
}

async fn configuration(State(cie): State<Arc<Cie>>) -> String {
    let endpoint = |name| format!("{}/{name}", cie.anchor);
    let claims = json!({
        "jwks": public_jwks("anchor"),
        "constraints": { "max_path_length": 1 },
        "trust_marks_issuers": {
            cie.mark_id("openid_provider"): [cie.anchor],
            cie.mark_id("openid_relying_party"): [cie.anchor],
        },
        "metadata": { "federation_entity": {
            "federation_fetch_endpoint": endpoint("fetch"),
            "federation_list_endpoint": endpoint("list"),
            "federation_trust_mark_status_endpoint": endpoint("trust_mark_status"),
        } },
    });
    cie.statement("anchor", "anchor", [&cie.anchor, &cie.anchor], claims)
}

async fn fetch(
    State(cie): State<Arc<Cie>>,
    Query(query): Query<HashMap<String, String>>,
) -> Response {
    let subject = query.get("sub").cloned().unwrap_or_default();
    let member = cie.state().members.get(&subject).cloned();
    let (name, claims) = match member {
        _ if subject == cie.provider => ("statement", json!({ "jwks": public_jwks("provider") })),
        Some(keys) => {
            let mut policy: serde_json::Map<_, _> = REQUIRED_CLIENT_METADATA
                .split(' ')
                .map(|name| (name.to_owned(), json!({ "essential": true })))
                .collect();
            policy.insert("jwks".to_owned(), json!({ "value": keys.core }));
            let marks = cie.trust_marks("membership", &subject, "openid_relying_party");
            (
                "member",
                json!({
                    "jwks": keys.federation,
                    "trust_marks": marks,
                    "metadata_policy": { "openid_relying_party": policy },
                }),
            )
        }
        None => {
            return error_response(
                StatusCode::NOT_FOUND,
                "not_found",
                &anyhow!("no such subordinate"),
            );
        }
    };
    cie.statement(name, "anchor", [&cie.anchor, &subject], claims)
        .into_response()
}

impl Cie {
    pub(super) fn statement(
        &self,
        name: &str,
        key: &str,
        [issuer, subject]: [&str; 2],
        mut claims: Value,
    ) -> String {
        (claims["iss"], claims["sub"]) = (issuer.into(), subject.into());
        (claims["iat"], claims["exp"]) = (clock::now().into(), (clock::now() + 30 * MINUTE).into());
        self.sign(name, ENTITY_STATEMENT_TYPE, key, claims)
    }

    pub(super) fn trust_marks(&self, name: &str, subject: &str, kind: &str) -> Value {
        let (id, now) = (self.mark_id(kind), clock::now());
        let claims = json!({
            "iss": self.anchor,
            "sub": subject,
            "id": id,
            "iat": now,
            "exp": now + 365 * DAY,
        });
        json!([{ "id": id, "trust_mark": self.sign(name, "trust-mark+jwt", "anchor", claims) }])
    }

    /// Returns the metadata of a relying party. Fails if it is not registered, or if its entity
    /// configuration cannot be fetched or breaks a rule.
    pub(crate) async fn verify_member(&self, entity_id: &str) -> Result<Value> {
        let registered = self
            .state()
            .members
            .get(entity_id)
            .cloned()
            .context("the client is not registered")?;
        let (header, mut own) = verify(
            &fetch_configuration(entity_id).await?,
            &registered.federation,
        )?;
        ensure!(
            header["typ"] == ENTITY_STATEMENT_TYPE
                && own["iss"] == entity_id
                && own["sub"] == entity_id,
            "typ, iss or sub"
        );
        ensure!(
            own["authority_hints"] == json!([self.anchor]),
            "authority_hints"
        );
        let (_, mark) = verify(
            own["trust_marks"][0]["trust_mark"]
                .as_str()
                .context("no trust mark")?,
            &public_jwks("anchor"),
        )?;
        ensure!(
            mark["sub"] == entity_id && mark["id"] == own["trust_marks"][0]["id"],
            "another's trust mark"
        );
        ensure!(
            REQUIRED_ORGANIZATION_METADATA
                .iter()
                .all(|name| own["metadata"]["federation_entity"].get(name).is_some()),
            "federation_entity"
        );
        let mut client = own["metadata"]["openid_relying_party"].take();
        ensure!(
            REQUIRED_CLIENT_METADATA
                .split(' ')
                .all(|name| client.get(name).is_some()),
            "essential metadata is missing"
        );
        ensure!(
            client["client_id"] == entity_id
                && client["token_endpoint_auth_method"] == "private_key_jwt",
            "the client"
        );
        let keys = [&own["jwks"], &client["jwks"]]
            .into_iter()
            .filter_map(|set| set["keys"].as_array())
            .flatten();
        let moduli: Vec<_> = keys.map(|key| &key["n"]).collect();
        ensure!(
            (1..moduli.len()).all(|index| !moduli[..index].contains(&moduli[index])),
            "one key has two jobs"
        );
        client["jwks"] = registered.core;
        Ok(client)
    }

    fn mark_id(&self, kind: &str) -> String {
        format!("{}/{kind}/public", self.anchor)
    }
}
