// SPDX-License-Identifier: Apache-2.0
//! The hand-over: the browser takes a single-use code to the IdP, whose back end exchanges it for
//! the citizen's data.
//!
//! The back-end API and the OpenID Connect token endpoint both exchange codes here.
//!
//! The journey outlives the exchange, so that a citizen whose connection was cut can get another code.

use rao_service::Secret;
use rao_service::clock::HOUR;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Event;
use rao_service::store::WriteTransaction;
use rao_token::{IcRequestData, Outcome};

use super::active_redemption::{self, ActiveRedemption, claimant};
use super::start::JourneyError;
use crate::db::{evidence, journeys, redemptions};
use crate::domain::authorization::Authorization;
use crate::domain::channel::Channel;
use crate::domain::contacts::{Contacts, SharedContact};
use crate::domain::events::IdpEvent;
use crate::domain::evidence::Redemption;
use crate::domain::journey::{Journey, Step};
use crate::domain::labels;
use crate::services::live_token::{self, RedemptionError, commit_unless_internal_error};
use crate::services::provider::Provider;

/// The label in metrics of a code that is wrong, used or expired.
pub(crate) const UNKNOWN_CODE: &str = "unknown-code";
const CODE_LIFETIME_SECONDS: i64 = 120;
/// Limits the codes for one token content, because each code is a row and can add a register entry.
const CODE_LIMIT: RateLimit = RateLimit {
    name: labels::HANDOVERS,
    uses: 20,
    seconds: HOUR,
};

/// What the IdP's back end gets for a code.
#[derive(Debug)]
pub(crate) struct Handover {
    pub(crate) redemption_id: String,
    pub(crate) data: IcRequestData,
    pub(crate) is_phone_verified: bool,
    pub(crate) shared_contacts: Vec<SharedContact>,
    pub(crate) state: Option<String>,
}

/// Verifies the token again, and issues a new hand-over code for a journey that has reached its
/// summary. Earlier codes stay valid, because the browser may follow either of two quick taps.
///
/// A code that answers an `authorization` is only for that client. Any other is only for the API.
pub(crate) async fn issue_code(
    provider: &Provider,
    browser: &Secret,
    journey: &Journey,
    authorization: Option<&Authorization>,
) -> Result<Secret, JourneyError> {
    let mut write = provider.store().write().await?;
    let current = match recheck_redemption(provider, &mut write, journey, &Channel::Web).await {
        Ok(current) => current,
        Err(error) => return Ok(commit_unless_internal_error(write, Err(error)).await?),
    };
    let limit_key = hex::encode(current.content);
    if !CODE_LIMIT.admit_in(&mut write, &limit_key).await? {
        return Err(JourneyError::RateLimited);
    }
    let (code, mut journey) = (Secret::generate(), journey.clone());
    let expires_at = write.now() + CODE_LIFETIME_SECONDS;
    // Only the first code restarts the idle timeout, so the next user of a shared browser cannot keep
    // the journey open.
    if !journey.has_left() {
        journey.mark_left();
        journeys::save(&mut write, browser, &journey)?;
    }
    journey.authorization = authorization.cloned();
    journeys::insert_handover_code(&mut write, &journey, &code, expires_at)?;
    write.commit().await?;
    Ok(code)
}

/// Uses up `code` for the back-end API, and returns the data of its journey. Returns `None` if the code
/// is wrong, used or expired.
pub(crate) async fn exchange(
    provider: &Provider,
    code: &str,
    channel: &Channel,
) -> Result<Option<Handover>, RedemptionError> {
    let exchanged = async {
        let mut write = provider.store().write().await?;
        let result = match find_journey(&mut write, code, channel).await? {
            Some(journey) => use_code(provider, &mut write, code, journey, channel)
                .await
                .map(Some),
            None => Ok(None),
        };
        commit_unless_internal_error(write, result).await
    };
    let result = exchanged.await;
    count(
        provider,
        &match &result {
            Ok(Some(_)) => "1".to_owned(),
            Ok(None) => UNKNOWN_CODE.to_owned(),
            Err(error) => error.label(),
        },
    );
    result.map(|found| found.map(|(handover, _)| handover))
}

/// Returns the journey of a valid code that was issued for this caller. Otherwise records the attempt.
pub(crate) async fn find_journey(
    write: &mut WriteTransaction<'_>,
    code: &str,
    channel: &Channel,
) -> anyhow::Result<Option<Journey>> {
    let is_for_caller = |journey: &Journey| match (&journey.authorization, channel) {
        (Some(request), Channel::Oidc(client)) => request.callback.client_id == **client,
        (None, Channel::Api(_)) => true,
        _ => false,
    };
    let journey = journeys::find_by_code(write, code)
        .await?
        .filter(|journey| journey.step() == Step::Summary && is_for_caller(journey));
    if journey.is_none() {
        write.record(IdpEvent::HandoverCodeUnknown(channel.into()).entry())?;
    }
    Ok(journey)
}

/// Verifies the journey's token again, uses up its code and records the hand-over.
///
/// Response code 100 (a temporary failure) does not consume the hand-over code, which then stays
/// valid for 30 minutes from when it was issued.
pub(crate) async fn use_code(
    provider: &Provider,
    write: &mut WriteTransaction<'_>,
    code: &str,
    journey: Journey,
    channel: &Channel,
) -> Result<(Handover, Redemption), RedemptionError> {
    let checked = recheck_redemption(provider, write, &journey, channel).await;
    if matches!(&checked, Err(RedemptionError::Refused(rejection)) if rejection.outcome == Outcome::GenericError)
    {
        journeys::extend_handover_code(write, code);
    } else {
        journeys::delete_by_code(write, code);
    }
    hand_over(write, journey, checked?, channel).await
}

pub(crate) fn count(provider: &Provider, result: &str) {
    provider
        .service
        .metrics
        .count("handovers", &[("result", result)]);
}

async fn recheck_redemption(
    provider: &Provider,
    write: &mut WriteTransaction<'_>,
    journey: &Journey,
    channel: &Channel,
) -> Result<ActiveRedemption, RedemptionError> {
    let current = active_redemption::load(provider, &mut *write, journey).await;
    current.map_err(|error| {
        live_token::record_error(provider, write, error, claimant(journey, channel))
    })
}

async fn hand_over(
    write: &mut WriteTransaction<'_>,
    journey: Journey,
    current: ActiveRedemption,
    channel: &Channel,
) -> Result<(Handover, Redemption), RedemptionError> {
    let is_phone_verified = journey.is_phone_verified();
    let entry = write.record(current.entry(channel, |step| IdpEvent::HandedOver {
        step,
        phone_verified: is_phone_verified,
    }))?;
    let ActiveRedemption {
        redemption_id,
        redemption,
        data,
        ..
    } = current;
    let redemption = Redemption {
        given_in: Some(entry),
        is_phone_verified,
        ..redemption
    };
    redemptions::update(write, &redemption_id, &redemption)?;
    let person = write.store().person(&journey.person);
    let shared_contacts =
        evidence::find_shared_contacts(write, person, &Contacts::of(&data)).await?;
    let handover = Handover {
        redemption_id,
        data,
        is_phone_verified,
        shared_contacts,
        state: journey.state,
    };
    Ok((handover, redemption))
}
