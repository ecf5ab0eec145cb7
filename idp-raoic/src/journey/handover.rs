//! The single-use code with which a browser goes on to the IdP, and its exchange for the citizen's data.

use rao_service::register::Entry;
use rao_service::store::Write;
use rao_token::{IcRequestData, Outcome, Rejection};
use rao_web::Secret;

use crate::life::channel::Channel;
use crate::life::journey::{Journey, Phone};
use crate::provider::Provider;
use crate::records::journeys;
use crate::redemption::{self, Obstacle, conclude};

const CODE_SECONDS: i64 = 120;

/// What the IdP's back end gets for a code.
pub(crate) struct Handover {
    pub(crate) data: IcRequestData,
    pub(crate) is_phone_verified: bool,
    pub(crate) state: Option<String>,
}

/// The code for a journey that has reached its summary.
pub(crate) async fn leave(provider: &Provider, browser: &Secret, journey: &Journey) -> Result<Secret, Obstacle> {
    let mut write = provider.store().write().await?;
    let checked = check_still_live(provider, &mut write, journey, Channel::Web).await;
    let code = checked.and_then(|()| draw_code(&mut write, browser, journey));
    conclude(write, code).await
}

/// Ends the journey that `code` belongs to, and gives its data. Nothing if the code is wrong, used or old.
pub(crate) async fn exchange(provider: &Provider, code: &str) -> Result<Option<Handover>, Obstacle> {
    let mut write = provider.store().write().await?;
    let Some(journey) = journeys::take_by_code(&mut write, code).await? else { return Ok(None) };
    let checked = check_still_live(provider, &mut write, &journey, Channel::Api).await;
    let handover = checked.and_then(|()| hand_over(&mut write, journey));
    conclude(write, handover).await
}

fn draw_code(write: &mut Write<'_>, browser: &Secret, journey: &Journey) -> Result<Secret, Obstacle> {
    let code = Secret::generate();
    let expires_at = write.now() + CODE_SECONDS;
    // Saving again binds the code to what was just checked, whatever another tab has done meanwhile.
    journeys::save(write, browser, journey)?;
    journeys::give_code(write, browser, &code, expires_at);
    Ok(code)
}

fn hand_over(write: &mut Write<'_>, journey: Journey) -> Result<Option<Handover>, Obstacle> {
    let Some(opened) = journey.opened else { return Ok(None) };
    let is_phone_verified = opened.phone == Phone::Verified;
    let entry = Entry::new("handed-over").about(&journey.person).with("sub", opened.data.info.id.as_str());
    write.record(entry.with("phoneVerified", is_phone_verified))?;
    Ok(Some(Handover { data: opened.data, is_phone_verified, state: journey.state }))
}

/// Since the passphrase, the token may have expired or been replaced, or its seal revoked.
async fn check_still_live(
    provider: &Provider,
    write: &mut Write<'_>,
    journey: &Journey,
    channel: Channel,
) -> Result<(), Obstacle> {
    let obstacle = match redemption::live_token(provider, &mut *write, &journey.person).await {
        Ok(live) if journey.opened.as_ref().is_some_and(|opened| opened.token == live.stored.id) => return Ok(()),
        Ok(_) => Rejection::new(9, Outcome::GenericError, "the token was replaced after it was opened").into(),
        Err(obstacle) => obstacle,
    };
    Err(redemption::note(provider, write, obstacle, &journey.person, channel))
}
