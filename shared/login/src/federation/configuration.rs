// SPDX-License-Identifier: Apache-2.0
//! Builds and signs our entity configuration (the rules, §1.5 and §1.12.2) and resolve responses.

use rao_service::clock::{self, HOUR, MINUTE};
use serde_json::{Value, json};

use super::chain::{ENTITY_STATEMENT_TYP, TrustChain, TrustMark};
use super::{FederationSettings, Keys};
use crate::error::Result;
use crate::jose;

pub(super) fn sign(
    settings: &FederationSettings,
    keys: &Keys,
    marks: &[TrustMark],
) -> Result<String> {
    let FederationSettings {
        entity_id,
        name,
        contact,
        ..
    } = settings;
    let now = clock::now();
    let mut claims = json!({
        "iss": entity_id,
        "sub": entity_id,
        "iat": now,
        // Providers cache the configuration until `exp`. They cannot use one that has no trust
        // mark, so that one expires sooner.
        "exp": now + if marks.is_empty() { 5 * MINUTE } else { HOUR },
        "jwks": keys.federation_set(),
        "authority_hints": [settings.intermediary.as_ref().unwrap_or(&settings.anchor)],
        "metadata": {
            "federation_entity": {
                "organization_name": name,
                "homepage_uri": entity_id,
                "policy_uri": settings.policy_uri.as_ref().unwrap_or(entity_id),
                "contacts": [contact],
                "federation_resolve_endpoint": format!("{entity_id}/resolve"),
            },
            "openid_relying_party": {
                "application_type": "web",
                "client_id": entity_id,
                "client_name": name,
                "organization_name": name,
                "contacts": [contact],
                "client_registration_types": ["automatic"],
                "redirect_uris": [settings.redirect_uri],
                "grant_types": ["authorization_code"],
                "response_types": ["code"],
                "subject_type": "pairwise",
                "jwks": keys.core_set(),
                "token_endpoint_auth_method": "private_key_jwt",
                "id_token_signed_response_alg": "RS256",
                "userinfo_signed_response_alg": "RS256",
                "userinfo_encrypted_response_alg": "RSA-OAEP",
                "userinfo_encrypted_response_enc": "A256CBC-HS512",
            },
        },
    });
    if let Some(logo) = &settings.logo_uri {
        claims["metadata"]["federation_entity"]["logo_uri"] = logo.as_str().into();
    }
    if !marks.is_empty() {
        claims["trust_marks"] = marks.iter().map(TrustMark::to_json).collect();
    }
    jose::sign(ENTITY_STATEMENT_TYP, &claims, &keys.current.federation)
}

/// Signs the resolve endpoint's response. A chain expires no later than its earliest trust mark, so
/// none of these marks has expired.
pub(super) fn sign_resolve_response(
    settings: &FederationSettings,
    keys: &Keys,
    chain: &TrustChain,
) -> Result<String> {
    let claims = json!({
        "iss": settings.entity_id,
        "sub": chain.subject,
        "iat": clock::now(),
        "exp": chain.expires_at,
        "metadata": chain.metadata,
        "trust_marks": chain.marks.iter().map(TrustMark::to_json).collect::<Value>(),
        "trust_chain": chain.statements,
    });
    jose::sign("resolve-response+jwt", &claims, &keys.current.federation)
}
