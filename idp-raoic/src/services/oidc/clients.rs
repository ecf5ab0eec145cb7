// SPDX-License-Identifier: Apache-2.0
//! Authenticates a client at the token endpoint.
//!
//! A client's file is read at each call, so its secret or keys can be changed or ended without a restart.

use std::path::Path;

use anyhow::{Context, Result};
use rao_login::ClientAssertion;
use rao_service::rate_limit::RateLimit;
use rao_service::settings::Common;
use rao_service::{api_keys, files};
use rao_token::sha256;
use serde_json::Value;

use crate::domain::labels;
use crate::domain::oauth::OAuthError;
use crate::services::provider::Provider;
use crate::settings::OidcClient;

/// Lets each `jti` of a client be used once, on all replicas.
const ASSERTION_USES: RateLimit = RateLimit {
    name: labels::CLIENT_ASSERTIONS,
    uses: 1,
    seconds: ClientAssertion::REPLAY_SECONDS,
};
const WRONG_CREDENTIALS: &str = "the client is unknown, or these are not its credentials";

/// What a client sent to prove who it is.
pub(crate) enum Credentials<'a> {
    /// `client_secret_basic`. RFC 6749 wants the secret to be form-encoded, but many clients do not
    /// encode it. So it has two readings.
    Secret {
        client_id: String,
        readings: [String; 2],
    },
    /// `private_key_jwt`, with the values that its `aud` may have.
    Assertion {
        jwt: &'a str,
        audiences: [String; 2],
    },
}

pub(crate) async fn authenticate<'a>(
    provider: &'a Provider,
    credentials: Credentials<'_>,
) -> Result<&'a OidcClient, OAuthError> {
    let (oidc, common) = (&provider.settings.oidc, &provider.service.settings);
    let wrong = || OAuthError::invalid_client(WRONG_CREDENTIALS);
    let unusable = |error: anyhow::Error| {
        tracing::error!("a client cannot be authenticated: {error:#}");
        wrong()
    };
    match credentials {
        Credentials::Secret {
            client_id,
            readings,
        } => {
            let client = oidc.client(&client_id).ok_or_else(wrong)?;
            let file = common.path(client.secret_file.as_ref().ok_or_else(wrong)?);
            let digest = api_keys::read_digest(&file).map_err(unusable)?;
            let is_right = readings
                .iter()
                .any(|secret| sha256(secret.as_bytes()) == digest);
            is_right.then_some(client).ok_or_else(wrong)
        }
        Credentials::Assertion { jwt, audiences } => {
            let assertion = ClientAssertion(jwt);
            let client = assertion
                .claimed_client()
                .and_then(|id| oidc.client(&id))
                .ok_or_else(wrong)?;
            let file = common.path(client.jwks_file.as_ref().ok_or_else(wrong)?);
            let id = assertion
                .verify(
                    &read_keys(&file).map_err(unusable)?,
                    &client.id,
                    &audiences.each_ref().map(String::as_str),
                )
                .map_err(|error| {
                    OAuthError::invalid_client(format!("client_assertion: {error}"))
                })?;
            if ASSERTION_USES
                .admit(provider.store(), &format!("{} {id}", client.id))
                .await?
            {
                Ok(client)
            } else {
                Err(OAuthError::invalid_client(
                    "client_assertion: its jti was used before",
                ))
            }
        }
    }
}

/// Fails unless the client's secret or keys can be used.
pub(crate) fn check_file(client: &OidcClient, common: &Common) -> Result<()> {
    if let Some(file) = &client.secret_file {
        api_keys::read_digest(&common.path(file))?;
    }
    if let Some(file) = &client.jwks_file {
        read_keys(&common.path(file))?;
    }
    Ok(())
}

fn read_keys(file: &Path) -> Result<Value> {
    let text = files::read_text(file, files::SMALL_FILE_BYTES)?;
    let keys = rao_token::parse_json(text.as_bytes())
        .with_context(|| format!("{} is not JSON", file.display()))?;
    ClientAssertion::check_keys(&keys).with_context(|| format!("cannot use {}", file.display()))?;
    Ok(keys)
}
