//! Loads the providers that the trust anchor lists, and verifies the trust chain of each.
//!
//! The rules allow no intermediary between the anchor and a provider (§1.9.1).

use std::sync::Arc;

use futures_util::future::join_all;
use rao_service::clock::{self, DAY, MINUTE};
use rao_token::UnixTime;

use super::chain::{Chain, Mark, Superior};
use crate::error::{LoginError, Result, demand, quoted, refused};
use crate::jose::{Jwt, items};
use crate::provider::Provider;
use crate::web::{Web, json_of};

const KIND: &str = "openid_provider";
const MOST_PROVIDERS: usize = 32;

pub(super) struct Directory {
    pub(super) providers: Vec<(Arc<Provider>, Chain)>,
    /// The errors of the listed providers that could not be loaded.
    pub(super) faults: Vec<LoginError>,
}

impl Directory {
    /// Loads the directory, and returns it with its expiry time. Fails if no provider can be
    /// loaded.
    pub(super) async fn load(web: &Web, anchor: &Superior) -> Result<(Self, UnixTime)> {
        let mut address = anchor.endpoint(web, "federation_list_endpoint")?;
        address.query_pairs_mut().append_pair("entity_type", KIND);
        let listed = json_of(&web.fetch(&address).await?)?;
        let ids: Vec<_> = items(&listed).filter_map(|id| id.as_str()).collect();
        demand(
            ids.len() <= MOST_PROVIDERS,
            format!("the anchor lists more than {MOST_PROVIDERS} providers"),
        )?;
        let mut directory = Self {
            providers: Vec::new(),
            faults: Vec::new(),
        };
        for (id, found) in ids
            .iter()
            .zip(join_all(ids.iter().map(|id| find(web, anchor, id))).await)
        {
            match found {
                Ok((provider, chain)) => directory.providers.push((Arc::new(provider), chain)),
                Err(fault) => directory.faults.push(fault.about(&quoted(id))),
            }
        }
        let first_end = directory
            .providers
            .iter()
            .map(|(_, chain)| chain.expires_at)
            .min();
        let Some(first_end) = first_end else {
            return Err(directory
                .faults
                .pop()
                .unwrap_or_else(|| refused("the anchor lists no provider")));
        };
        let longest = if directory.faults.is_empty() {
            DAY
        } else {
            MINUTE
        };
        Ok((directory, first_end.min(clock::now() + longest)))
    }
}

async fn find(web: &Web, anchor: &Superior, id: &str) -> Result<(Provider, Chain)> {
    let mut chain = anchor.chain_of(web, id, KIND).await?;
    let mut are_revoked = join_all(chain.marks.iter().map(|mark| is_revoked(web, anchor, mark)))
        .await
        .into_iter();
    chain.marks.retain(|_| are_revoked.next() == Some(false));
    demand(!chain.marks.is_empty(), "its trust mark is revoked")?;
    let provider = Provider::new(web, id, chain.metadata[KIND].clone())?;
    let read = async |name| web.fetch(&provider.endpoint(web, name)?).await;
    let keys = match provider.metadata.get("jwks") {
        Some(keys) => keys.clone(),
        None if provider.metadata.get("signed_jwks_uri").is_some() => {
            Jwt::verify(&read("signed_jwks_uri").await?, &chain.keys)?.claims
        }
        None => json_of(&read("jwks_uri").await?)?,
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
async fn is_revoked(web: &Web, anchor: &Superior, mark: &Mark) -> bool {
    let Ok(address) = anchor.endpoint(web, "federation_trust_mark_status_endpoint") else {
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
    let Ok(reply) = Web::send(web.post(&address, &form)).await else {
        return false;
    };
    let signed =
        || Jwt::verify(&reply.body, &anchor.configuration().claims["jwks"]).map(|jwt| jwt.claims);
    let said = json_of(&reply.body)
        .or_else(|_| signed())
        .unwrap_or_default();
    said["active"] == false
        || said["error"] == "not_found"
        || said["status"]
            .as_str()
            .is_some_and(|status| status != "active")
}
