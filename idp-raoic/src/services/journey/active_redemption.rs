// SPDX-License-Identifier: Apache-2.0
//! Loads the redemption of a journey, and checks that it is still valid.

use anyhow::Context;
use rao_service::register::{Entry, Event};
use rao_service::store::{BlindIndex, Executor};
use rao_token::{Claims, IcRequestData, Outcome, Rejection};

use crate::db::redemptions;
use crate::domain::channel::Channel;
use crate::domain::events::{IdpEvent, RedemptionStep};
use crate::domain::evidence::Redemption;
use crate::domain::journey::Journey;
use crate::services::live_token::{self, Claimant, RedemptionError};
use crate::services::provider::Provider;

/// The rejection reason for a journey whose token was replaced by different content.
pub(crate) const REPLACED_REASON: &str = "the token was replaced during the journey";

/// A redemption whose content is still its person's live token, and whose seal is still trusted.
pub(crate) struct ActiveRedemption {
    pub(crate) redemption_id: String,
    pub(crate) content: BlindIndex,
    pub(super) redemption: Redemption,
    pub(crate) data: IcRequestData,
    claims: Claims,
}

pub(crate) fn claimant<'a>(journey: &'a Journey, channel: &'a Channel) -> Claimant<'a> {
    Claimant {
        person: &journey.person,
        channel,
        has_only_fiscal_code: journey.has_only_fiscal_code(),
    }
}

/// Fails if the person's live token, which has this content, is not the one that the journey began with.
pub(crate) fn check_same_token(
    journey: &Journey,
    content: BlindIndex,
) -> Result<(), RedemptionError> {
    match journey.content {
        Some(own) if own != content => Err(replaced().into()),
        _ => Ok(()),
    }
}

/// Loads the journey's redemption. Fails if, since the passphrase was given, the token has expired
/// or been replaced or withdrawn, or its seal has been revoked.
///
/// Permanent failures are checked first, so that code 100 always means that a retry may succeed.
pub(crate) async fn load(
    provider: &Provider,
    mut executor: impl Executor,
    journey: &Journey,
) -> Result<ActiveRedemption, RedemptionError> {
    let store = provider.store();
    let redemption_id = journey
        .redemption_id()
        .context("no token has been opened in this journey")?
        .to_owned();
    let live =
        live_token::find_live_token(provider, &mut executor, claimant(journey, &Channel::Web))
            .await?;
    let stored = redemptions::find_by_id(executor, &redemption_id)
        .await?
        .filter(|own| Some(own.content) == live.content_hash(store));
    let stored = stored.ok_or_else(replaced)?;
    let redemption = stored.decrypt(store)?;
    let claims = live_token::recheck(provider, &redemption.token)?
        .claims()
        .clone();
    let data = redemption
        .decrypt_data()?
        .context("the redemption has no key")?;
    Ok(ActiveRedemption {
        redemption_id,
        content: stored.content,
        redemption,
        data,
        claims,
    })
}

impl ActiveRedemption {
    /// Returns the register entry for a step of this redemption.
    pub(super) fn entry(
        &self,
        channel: &Channel,
        event: impl FnOnce(RedemptionStep) -> IdpEvent,
    ) -> Entry {
        let step = RedemptionStep {
            source: channel.into(),
            token: (&self.claims).into(),
            redemption_id: self.redemption_id.clone(),
        };
        event(step).about(&self.claims.fiscal_number)
    }
}

fn replaced() -> Rejection {
    Rejection::new(9, Outcome::BadRequest, REPLACED_REASON)
}
