// SPDX-License-Identifier: Apache-2.0
//! Exchanges a hand-over code for an ID token and an access token, and answers for the access token.

use anyhow::Context;
use rao_service::Secret;
use rao_service::register::Event;
use rao_service::store::WriteTransaction;
use rao_token::{KeptToken, Outcome};
use serde_json::{Value, json};

use super::{clients, signing_keys};
use crate::db::access_tokens::{self, Grant};
use crate::db::journeys;
use crate::domain::authorization::Authorization;
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::journey::Journey;
use crate::domain::oauth::OAuthError;
use crate::domain::{claims, labels};
use crate::services::identities::{self, Basis};
use crate::services::journey::handover;
use crate::services::live_token::RedemptionError;
use crate::services::provider::Provider;
use crate::settings::{OidcClient, Spend};

/// A request to the token endpoint, from a client that has authenticated.
pub(crate) struct CodeGrant<'a> {
    pub(crate) issuer: &'a str,
    pub(crate) client: &'a OidcClient,
    pub(crate) code: &'a str,
    pub(crate) redirect_uri: &'a str,
    pub(crate) code_verifier: &'a str,
}

pub(crate) struct Tokens {
    pub(crate) id_token: String,
    pub(crate) access_token: Secret,
    /// The lifetime of both tokens, in seconds.
    pub(crate) expires_in: i64,
    pub(crate) scope: String,
}

enum ExchangeError {
    UnknownCode,
    WrongProof(OAuthError),
    Token(RedemptionError),
}

/// Uses up a code. One transaction holds the hand-over, the access token and, with `at_exchange`, the new
/// identity. So no token is spent unless the reply is ready.
pub(crate) async fn exchange(
    provider: &Provider,
    grant: &CodeGrant<'_>,
) -> Result<Tokens, OAuthError> {
    let (label, result) = match try_exchange(provider, grant).await {
        Ok(tokens) => ("1".to_owned(), Ok(tokens)),
        Err(error) => (error.label(), Err(error.into())),
    };
    handover::count(provider, &label);
    result
}

/// Returns the claims of an access token. Returns `None` if it is not valid, or if its client or its
/// office is no longer trusted.
pub(crate) async fn userinfo(
    provider: &Provider,
    access_token: &str,
) -> anyhow::Result<Option<Value>> {
    let Some(grant) = access_tokens::find(provider.store(), access_token).await? else {
        return Ok(None);
    };
    let token = KeptToken::read(&grant.token).context("a kept token is damaged")?;
    let client = provider.settings.oidc.client(&grant.client_id);
    let is_trusted = client
        .is_some_and(|client| clients::check_file(client, &provider.service.settings).is_ok())
        && identities::check_office_still_trusted(provider, &token).is_ok();
    Ok(is_trusted.then_some(grant.claims))
}

async fn try_exchange(provider: &Provider, grant: &CodeGrant<'_>) -> Result<Tokens, ExchangeError> {
    let (store, channel) = (
        provider.store(),
        &Channel::Oidc(grant.client.id.as_str().into()),
    );
    let (keys, places) = (signing_keys::load(store).await?, provider.places().await?);
    let mut write = store.write().await?;
    let checked = async {
        let (journey, request) = find_journey(&mut write, grant, channel).await?;
        let person = journey.person.clone();
        let used = handover::use_code(provider, &mut write, grant.code, journey, channel).await;
        Ok((person, request, used.map_err(ExchangeError::Token)?))
    };
    let (person, request, (handover, redemption)) = match checked.await {
        Ok(checked) => checked,
        Err(error @ ExchangeError::Token(RedemptionError::Internal(_))) => return Err(error),
        Err(refusal) => {
            return write
                .commit()
                .await
                .map_or_else(|error| Err(error.into()), |()| Err(refusal));
        }
    };

    let mut claims = claims::for_oidc(&handover.data, &places, handover.is_phone_verified);
    claims["sub"] = hex::encode(store.blind_index(labels::SUBJECT, person.as_str())).into();
    claims["redemption_id"] = json!(handover.redemption_id);
    claims["warnings"] = json!(handover.shared_contacts);

    let mut signed = claims.clone();
    signed["iss"] = grant.issuer.into();
    signed["aud"] = json!(grant.client.id);
    signed["iat"] = write.now().into();
    signed["exp"] = (write.now() + access_tokens::LIFETIME_SECONDS).into();
    signed["auth_time"] = redemption
        .opened_at
        .context("a redemption has no time")?
        .into();
    if let Some(nonce) = request.nonce {
        signed["nonce"] = nonce.into();
    }
    let id_token = keys
        .current
        .sign(&signed)
        .context("cannot sign an ID token")?;

    let kept = Grant {
        client_id: grant.client.id.clone(),
        claims,
        token: redemption.token,
    };
    let access_token = access_tokens::insert(&mut write, grant.code, store.person(&person), &kept)?;
    let issued = match grant.client.spend {
        Spend::ByApi => None,
        // A live token that was just handed over can always give an identity. If not, nothing is committed.
        Spend::AtExchange => {
            let basis = Basis::Redemption(&handover.redemption_id);
            let issued = identities::issue_in(provider, &mut write, &person, basis, channel).await;
            Some(issued.context("cannot record the identity")?)
        }
    };
    write.commit().await?;
    issued.inspect(|label| identities::count(provider, label));
    Ok(Tokens {
        id_token,
        access_token,
        expires_in: access_tokens::LIFETIME_SECONDS,
        scope: request.scope,
    })
}

/// Returns the journey of the code and its request, if the client proves that it made that request.
async fn find_journey(
    write: &mut WriteTransaction<'_>,
    grant: &CodeGrant<'_>,
    channel: &Channel,
) -> Result<(Journey, Authorization), ExchangeError> {
    let Some(journey) = handover::find_journey(write, grant.code, channel).await? else {
        // A code that comes twice may have been stolen (RFC 6749 §4.1.2).
        access_tokens::delete_by_code(write, grant.code);
        return Err(ExchangeError::UnknownCode);
    };
    let request = journey
        .authorization
        .clone()
        .context("a client's code has no request")?;
    if let Err(error) = request.check_proof(grant.redirect_uri, grant.code_verifier) {
        journeys::delete_by_code(write, grant.code);
        let event = IdpEvent::HandoverCodeRefused {
            source: channel.into(),
            reason: error.description.clone(),
        };
        write.record(event.about(&journey.person))?;
        return Err(ExchangeError::WrongProof(error));
    }
    Ok((journey, request))
}

impl ExchangeError {
    fn label(&self) -> String {
        match self {
            Self::UnknownCode => handover::UNKNOWN_CODE.to_owned(),
            Self::WrongProof(_) => "wrong-proof".to_owned(),
            Self::Token(error) => error.label(),
        }
    }
}

impl From<anyhow::Error> for ExchangeError {
    fn from(error: anyhow::Error) -> Self {
        Self::Token(error.into())
    }
}

impl From<ExchangeError> for OAuthError {
    fn from(error: ExchangeError) -> Self {
        match error {
            ExchangeError::UnknownCode => {
                Self::invalid_grant("the code is wrong, used or expired, or is not for this client")
            }
            ExchangeError::WrongProof(error) => error,
            ExchangeError::Token(RedemptionError::Internal(error)) => error.into(),
            ExchangeError::Token(RedemptionError::Refused(rejection)) => {
                let description = format!(
                    "response code {}: {}",
                    rejection.outcome.code(),
                    rejection.reason
                );
                if rejection.outcome == Outcome::GenericError {
                    Self::unavailable(description)
                } else {
                    Self::invalid_grant(description)
                }
            }
            ExchangeError::Token(other) => Self::invalid_grant(other),
        }
    }
}
