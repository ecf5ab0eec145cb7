// SPDX-License-Identifier: Apache-2.0
//! Loads the providers that the trust anchor lists, and verifies the trust chain of each.
//!
//! The rules allow no intermediary between the anchor and a provider (§1.9.1).

use std::sync::Arc;

use futures_util::future::join_all;
use rao_service::clock::{self, DAY, MINUTE};
use rao_token::UnixTime;

use super::chain::{Superior, TrustChain, TrustMark};
use crate::error::{LoginError, Result, refused, require, sanitize_for_log};
use crate::http_client::{HttpClient, parse_json};
use crate::jose::{Jwt, items};
use crate::provider::Provider;

const PROVIDER_ENTITY_TYPE: &str = "openid_provider";
const MAX_PROVIDERS: usize = 32;

pub(super) struct Directory {
    pub(super) providers: Vec<(Arc<Provider>, TrustChain)>,
    /// The errors of the listed providers that could not be loaded.
    pub(super) errors: Vec<LoginError>,
}

impl Directory {
    /// Loads the directory, and returns it with its expiry time. Fails if no provider can be
    /// loaded.
    pub(super) async fn load(http: &HttpClient, anchor: &Superior) -> Result<(Self, UnixTime)> {
        let mut address = anchor.endpoint(http, "federation_list_endpoint")?;
        address
            .query_pairs_mut()
            .append_pair("entity_type", PROVIDER_ENTITY_TYPE);
        let listed = parse_json(&http.fetch(&address).await?)?;
        let ids: Vec<_> = items(&listed).filter_map(|id| id.as_str()).collect();
        require(
            ids.len() <= MAX_PROVIDERS,
            format!("the anchor lists more than {MAX_PROVIDERS} providers"),
        )?;
        let mut directory = Self {
            providers: Vec::new(),
            errors: Vec::new(),
        };
        for (id, found) in ids
            .iter()
            .zip(join_all(ids.iter().map(|id| load_provider(http, anchor, id))).await)
        {
            match found {
                Ok((provider, chain)) => directory.providers.push((Arc::new(provider), chain)),
                Err(fault) => directory.errors.push(fault.prefixed(&sanitize_for_log(id))),
            }
        }
        let earliest_expiry = directory
            .providers
            .iter()
            .map(|(_, chain)| chain.expires_at)
            .min();
        let Some(earliest_expiry) = earliest_expiry else {
            return Err(directory
                .errors
                .pop()
                .unwrap_or_else(|| refused("the anchor lists no provider")));
        };
        let max_age = if directory.errors.is_empty() {
            DAY
        } else {
            MINUTE
        };
        Ok((directory, earliest_expiry.min(clock::now() + max_age)))
    }
}

async fn load_provider(
    http: &HttpClient,
    anchor: &Superior,
    id: &str,
) -> Result<(Provider, TrustChain)> {
    let mut chain = anchor.build_chain(http, id, PROVIDER_ENTITY_TYPE).await?;
    let mut are_revoked = join_all(
        chain
            .marks
            .iter()
            .map(|mark| is_revoked(http, anchor, mark)),
    )
    .await
    .into_iter();
    chain.marks.retain(|_| are_revoked.next() == Some(false));
    require(!chain.marks.is_empty(), "its trust mark is revoked")?;
    let provider = Provider::new(http, id, chain.metadata[PROVIDER_ENTITY_TYPE].clone())?;
    let read = async |name| http.fetch(&provider.endpoint(http, name)?).await;
    let keys = match provider.metadata.get("jwks") {
        Some(keys) => keys.clone(),
        None if provider.metadata.get("signed_jwks_uri").is_some() => {
            Jwt::verify(&read("signed_jwks_uri").await?, &chain.keys)?.claims
        }
        None => parse_json(&read("jwks_uri").await?)?,
    };
    Ok((
        Provider {
            keys,
            chain: chain.statements.clone(),
            ..provider
        },
        chain,
    ))
}

/// Returns `true` only if the anchor's status endpoint says that the mark is inactive or unknown.
/// Any other failure counts as not revoked, because the rules allow a mark to be accepted on its
/// signature alone (§1.7.3).
async fn is_revoked(http: &HttpClient, anchor: &Superior, mark: &TrustMark) -> bool {
    let Ok(address) = anchor.endpoint(http, "federation_trust_mark_status_endpoint") else {
        return false;
    };
    let subject = mark.jwt.claims["sub"]
        .as_str()
        .unwrap_or_default()
        .to_owned();
    let form = [
        ("id", mark.id.clone()),
        ("sub", subject),
        ("trust_mark", mark.jwt.text.clone()),
    ];
    let Ok(reply) = HttpClient::send(http.post(&address, &form)).await else {
        return false;
    };
    let signed =
        || Jwt::verify(&reply.body, &anchor.configuration().claims["jwks"]).map(|jwt| jwt.claims);
    let status_reply = parse_json(&reply.body)
        .or_else(|_| signed())
        .unwrap_or_default();
    status_reply["active"] == false
        || status_reply["error"] == "not_found"
        || status_reply["status"]
            .as_str()
            .is_some_and(|status| status != "active")
}
