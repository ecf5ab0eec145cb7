// SPDX-License-Identifier: Apache-2.0
//! Redemption: opens a person's stored token with its passphrase.
//!
//! A citizen redeems on the pages, and the IdP's back end through the API. Either way, one
//! transaction holds the attempt and all its effects, and is committed before the result is returned.

use rao_service::Secret;
use rao_service::clock::HOUR;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Event;
use rao_service::store::{BlindIndex, WriteTransaction};
use rao_token::{ContentKey, IcRequestData, OpenError, Outcome, Passphrase, Rejection};
use uuid::Uuid;

use super::journey::active_redemption::{check_same_token, claimant};
use super::journey::phone::{PhoneError, PhoneVerifier, SendMode};
use super::journey::start::{JourneyError, Visit};
use super::live_token::{self, Claimant, LiveToken, RedemptionError, commit_unless_internal_error};
use super::provider::Provider;
use crate::db::{evidence, journeys, redemptions, tokens};
use crate::domain::channel::Channel;
use crate::domain::contacts::{Contacts, SharedContact};
use crate::domain::events::{IdpEvent, RedemptionStep};
use crate::domain::evidence::Redemption;
use crate::domain::journey::{Journey, Opening, PhoneStatus};
use crate::domain::labels;
use crate::domain::token::{TokenEvent, TokenState};
use crate::domain::typed_code::TypedCode;

/// Limits how often the pages redeem tokens with the same `encryptedData`. Each redemption writes a
/// register entry, so even the right passphrase must be rate-limited.
const REDEMPTION_LIMIT: RateLimit = RateLimit {
    name: labels::REDEMPTIONS,
    uses: 20,
    seconds: HOUR,
};

/// A passphrase that somebody tries on a person's token.
pub(crate) struct Attempt<'a> {
    pub(crate) claimant: Claimant<'a>,
    /// The readings of what was typed. Together they cost one attempt.
    pub(crate) passphrases: &'a [Passphrase],
    /// A keyed hash of the browser and the passphrase. Repeating the last wrong guess reveals
    /// nothing new, so it does not cost another attempt.
    pub(crate) guess: Option<BlindIndex>,
}

/// The data of a token that its passphrase opened.
#[derive(Debug)]
pub(crate) struct OpenedToken {
    pub(crate) redemption_id: String,
    pub(crate) data: IcRequestData,
    pub(crate) shared_contacts: Vec<SharedContact>,
}

/// A journey after the right passphrase. It has a new cookie, which prevents session fixation.
pub(crate) struct OpenedJourney {
    pub(crate) browser: Secret,
    pub(crate) journey: Journey,
    /// The reason why the SMS with the code was not sent, or may not have been.
    pub(crate) sms_error: Option<PhoneError>,
}

/// Redeems a token for a citizen on the pages. If an SMS gateway is configured, it then sends the
/// SMS code.
pub(crate) async fn redeem_for_citizen(
    phone: &PhoneVerifier,
    visit: &Visit<'_>,
    journey: &Journey,
    typed: &TypedCode,
) -> Result<OpenedJourney, JourneyError> {
    let (provider, store) = (&phone.provider, phone.provider.store());
    let claimant = claimant(journey, &Channel::Web);
    let address_limit = RateLimit {
        name: labels::WRONG_PASSPHRASES,
        uses: provider.settings.pages.wrong_passphrases_per_hour.into(),
        seconds: HOUR,
    };

    // An address that is over its limit costs one read, and never takes the write lock.
    if let Some(address) = &visit.network
        && address_limit.refuses(store, address).await?
    {
        return Err(JourneyError::RateLimited);
    }

    // Count the attempt against the address. It is refunded below if the passphrase is right.
    let mut write = store.write().await?;
    if let Some(address) = &visit.network
        && !address_limit.admit_in(&mut write, address).await?
    {
        return Err(JourneyError::RateLimited);
    }
    let stored = live_token::find_live_token(provider, &mut write, claimant).await;
    let content = stored.ok().and_then(|token| token.content_hash(store));
    if let Some(content) = content {
        check_same_token(journey, content)?;
    }
    let content = content.map(hex::encode);
    if let Some(content) = &content
        && REDEMPTION_LIMIT.refuses(&mut write, content).await?
    {
        write.commit().await?;
        return Err(JourneyError::RateLimited);
    }

    // Try the passphrase. The right one moves the journey to its next step, under a new cookie.
    let passphrases = &typed.candidates();
    let guess = String::from_iter(passphrases.iter().map(Passphrase::expose));
    let guess = Some(store.blind_index(labels::GUESS, [visit.browser.expose(), &guess].concat()));
    let result = match try_passphrase(
        provider,
        &mut write,
        &Attempt {
            claimant,
            passphrases,
            guess,
        },
    )
    .await
    {
        Ok(OpenedToken { redemption_id, .. }) => {
            if let Some(content) = &content {
                REDEMPTION_LIMIT.admit_in(&mut write, content).await?;
            }
            if let Some(address) = &visit.network {
                address_limit.refund_in(&mut write, address);
            }
            let phone_status = if phone.gateway.is_some() {
                PhoneStatus::Unverified
            } else {
                PhoneStatus::NotOurs
            };
            let journey = Journey {
                opening: Some(Opening {
                    redemption_id,
                    phone: phone_status,
                    has_left: false,
                }),
                ..journey.clone()
            };
            let browser = Secret::generate();
            journeys::save(&mut write, &browser, &journey)?;
            Ok(OpenedJourney {
                browser,
                journey,
                sms_error: None,
            })
        }
        Err(error) => Err(error),
    };
    let result = commit_and_report(provider, write, &Channel::Web, result).await;
    // An internal error rolls the transaction back, but the attempt must still count.
    if let (Err(RedemptionError::Internal(_)), Some(address)) = (&result, &visit.network) {
        address_limit.admit(store, address).await?;
    }
    let mut opened = result?;

    // The SMS is sent after the commit, so that the write lock is not held during a network call.
    if phone.gateway.is_some() {
        let (browser, mode) = (&opened.browser, SendMode::UnlessPending);
        match phone
            .send_code(browser, &opened.journey, mode, visit.words)
            .await
        {
            Err(PhoneError::Token(error)) => return Err(error.into()),
            sent => opened.sms_error = sent.err(),
        }
    }
    Ok(opened)
}

/// Redeems a token for the IdP's back end.
pub(crate) async fn redeem(
    provider: &Provider,
    attempt: Attempt<'_>,
) -> Result<OpenedToken, RedemptionError> {
    let mut write = provider.store().write().await?;
    let result = try_passphrase(provider, &mut write, &attempt).await;
    commit_and_report(provider, write, attempt.claimant.channel, result).await
}

/// Tries the passphrase on the person's live token, and records the outcome in `write`.
async fn try_passphrase(
    provider: &Provider,
    write: &mut WriteTransaction<'_>,
    attempt: &Attempt<'_>,
) -> Result<OpenedToken, RedemptionError> {
    let Claimant {
        person, channel, ..
    } = attempt.claimant;
    let live = live_token::find_verified_token(provider, &mut *write, attempt.claimant).await;
    let live =
        live.map_err(|cause| live_token::record_error(provider, write, cause, attempt.claimant))?;

    // The hash includes the token's content hash, because a passphrase that was wrong for one token
    // may be right for its replacement.
    let guess = attempt.guess.map(|guess| {
        provider
            .store()
            .blind_index(labels::GUESS, [guess, live.content].as_flattened())
    });
    if guess.is_some() && guess == live.stored.last_wrong_guess {
        return Err(RedemptionError::WrongPassphrase {
            attempts_left: live.stored.state.attempts_left(),
        });
    }

    let opened = attempt
        .passphrases
        .iter()
        .map(ContentKey::of)
        .map(|key| live.verified.open_with(&key).map(|data| (key, data)))
        .find(|opened| !matches!(opened, Err(OpenError::WrongPassphrase)));
    match opened.unwrap_or(Err(OpenError::WrongPassphrase)) {
        Ok((key, data)) => {
            let redemption_id = save_redemption(write, &live, key, channel)?;
            let shared_contacts =
                evidence::find_shared_contacts(write, live.stored.person, &Contacts::of(&data))
                    .await?;
            Ok(OpenedToken {
                redemption_id,
                data,
                shared_contacts,
            })
        }
        Err(OpenError::WrongPassphrase) => {
            Err(record_wrong_passphrase(write, live, guess, channel)?)
        }
        Err(OpenError::Rejected(rejection)) => {
            let event = IdpEvent::RedemptionRefused {
                source: channel.into(),
                token: live.verified.claims().into(),
                refusal: (&rejection).into(),
            };
            write.record(event.about(person))?;
            Err(rejection.into())
        }
    }
}

/// Stores a new redemption and returns its id. On the web channel `given_in` stays empty, because
/// the back end gets the data only at the hand-over.
fn save_redemption(
    write: &mut WriteTransaction<'_>,
    live: &LiveToken,
    key: ContentKey,
    channel: &Channel,
) -> anyhow::Result<String> {
    let (id, claims) = (Uuid::new_v4().to_string(), live.verified.claims());
    let event = IdpEvent::TokenRedeemed(RedemptionStep {
        source: channel.into(),
        token: claims.into(),
        redemption_id: id.clone(),
    });
    let entry_number = write.record(event.about(&claims.fiscal_number))?;
    let redemption = Redemption {
        id: Some(id.clone()),
        token: live.verified.as_str().to_owned(),
        key: Some(key),
        opened_at: Some(write.now()),
        given_in: (*channel != Channel::Web).then_some(entry_number),
        is_phone_verified: false,
    };
    redemptions::insert(write, &live.stored, live.content, &redemption)?;
    Ok(id)
}

/// Uses up one of the token's attempts, and returns the error to give to the claimant.
fn record_wrong_passphrase(
    write: &mut WriteTransaction<'_>,
    mut live: LiveToken,
    guess: Option<BlindIndex>,
    channel: &Channel,
) -> anyhow::Result<RedemptionError> {
    let (state, claims) = (
        live.stored.state.after(TokenEvent::WrongPassphrase)?,
        live.verified.claims(),
    );
    let event = IdpEvent::PassphraseWrong {
        source: channel.into(),
        token: claims.into(),
        attempts_left: state.attempts_left(),
    };
    write.record(event.about(&claims.fiscal_number))?;
    live.stored.state = state;
    live.stored.last_wrong_guess = guess;
    tokens::update(write, live.stored)?;
    Ok(match state {
        TokenState::Live { attempts_left } => RedemptionError::WrongPassphrase { attempts_left },
        _ => Rejection::new(9, Outcome::InvalidToken, "the last attempt was wrong").into(),
    })
}

/// Commits the attempt, and then logs and counts its result.
async fn commit_and_report<T>(
    provider: &Provider,
    write: WriteTransaction<'_>,
    channel: &Channel,
    result: Result<T, RedemptionError>,
) -> Result<T, RedemptionError> {
    let result = commit_unless_internal_error(write, result).await;
    let label = result
        .as_ref()
        .map_or_else(RedemptionError::label, |_| "1".to_owned());
    tracing::info!(via = channel.name(), result = label, "redemption");
    provider
        .service
        .metrics
        .count("redemptions", &[("result", &label)]);
    result
}
