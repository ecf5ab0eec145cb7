//! Loads the redemption of a journey, and checks that it is still valid.

use anyhow::Context;
use rao_service::register::Entry;
use rao_service::store::{BlindIndex, Reader};
use rao_token::{Claims, IcRequestData, Outcome, Rejection};

use crate::db::redemptions;
use crate::domain::channel::Channel;
use crate::domain::events::{self, with_token};
use crate::domain::evidence::Redemption;
use crate::domain::journey::Journey;
use crate::services::provider::Provider;
use crate::services::redemption::{self, Claimant, RedemptionError};

/// The rejection reason for a journey whose token was replaced by different content.
pub(crate) const REPLACED_REASON: &str = "the token was replaced after it was opened";

/// A redemption whose content is still its person's live token, and whose seal is still trusted.
pub(crate) struct ActiveRedemption {
    pub(crate) redemption_id: String,
    pub(super) content: BlindIndex,
    pub(super) redemption: Redemption,
    pub(crate) data: IcRequestData,
    claims: Claims,
}

pub(super) fn claimant<'a>(journey: &'a Journey, channel: &'a Channel) -> Claimant<'a> {
    Claimant {
        person: &journey.person,
        channel,
        has_only_fiscal_code: journey.has_only_fiscal_code(),
    }
}

/// Loads the journey's redemption. Fails if, since the passphrase was given, the token has expired
/// or been replaced or withdrawn, or its seal has been revoked.
///
/// Permanent failures are checked first, so that code 100 always means that a retry may succeed.
pub(crate) async fn load(
    provider: &Provider,
    mut reader: impl Reader,
    journey: &Journey,
) -> Result<ActiveRedemption, RedemptionError> {
    let store = provider.store();
    let redemption_id = journey
        .opening
        .as_ref()
        .context("the journey has opened nothing")?
        .redemption_id
        .clone();
    let live = redemption::find_live_token(provider, &mut reader, claimant(journey, &Channel::Web))
        .await?;
    let stored = redemptions::find_by_id(reader, &redemption_id)
        .await?
        .filter(|own| Some(own.content) == live.content_hash(store));
    let stored = stored.ok_or_else(|| Rejection::new(9, Outcome::BadRequest, REPLACED_REASON))?;
    let redemption = stored.decrypt(store)?;
    let claims = redemption::recheck(provider, &redemption.token)?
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
    pub(super) fn entry(&self, kind: &'static str, channel: &Channel) -> Entry {
        with_token(events::for_channel(kind, channel), &self.claims)
            .with("redemptionId", self.redemption_id.as_str())
    }
}
