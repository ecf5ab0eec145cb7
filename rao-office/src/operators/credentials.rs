//! Passwords, one-time codes and signing PINs: setting them, and checking them at a limited rate.

use anyhow::Result;
use rao_service::Service;
use rao_service::clock::MINUTE;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Entry;
use rao_service::store::{Store, Write};
use rao_web::Secret;

use super::hashing::verify;
use super::secrets::{NewSecrets, step_of};
use crate::life::account::Event;
use crate::life::mail;
use crate::life::operator::Operator;
use crate::records::{operators, outbox, sessions};

/// A stranger's failures count only against their own address, so they cannot shut an operator out.
const FAILURES_OF_AN_ADDRESS: RateLimit = RateLimit { name: "log-ins by address", uses: 50, seconds: 15 * MINUTE };
const FAILURES_ON_AN_ACCOUNT: RateLimit =
    RateLimit { name: "log-ins by address and account", uses: 5, seconds: 15 * MINUTE };
/// Only whoever knows the password reaches this one, and a reset clears it.
const WRONG_CODES: RateLimit = RateLimit { name: "one-time codes", uses: 10, seconds: 15 * MINUTE };
const WRONG_PINS: RateLimit = RateLimit { name: "pins", uses: 5, seconds: 15 * MINUTE };

/// Why a secret was not accepted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("it is wrong")]
    Wrong,
    #[error("too many were wrong")]
    Throttled,
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// What somebody typed in order to log in, and from where.
pub(crate) struct LogIn<'a> {
    pub(crate) username: &'a str,
    pub(crate) password: &'a str,
    pub(crate) code: &'a str,
    pub(crate) network: &'a str,
}

pub(crate) struct LoggedIn {
    pub(crate) operator: Operator,
    pub(crate) session: Secret,
}

/// Checks name, password and code together, so that a refusal does not tell which was wrong.
pub(crate) async fn log_in(service: &Service, typed: LogIn<'_>) -> Result<LoggedIn, Denial> {
    let store = &service.store;
    let id = operators::id_of(store, typed.username);
    let operator = operators::find(store, id).await?;
    let pair = format!("{} {}", typed.network, operator.as_ref().map_or_else(|| hex::encode(id), limit_key));
    admit(store, FAILURES_OF_AN_ADDRESS, typed.network).await?;
    admit(store, FAILURES_ON_AN_ACCOUNT, &pair).await?;
    let Some(logged_in) = try_secrets(store, operator.as_ref(), &typed).await? else {
        service.anonymous_entries.record(store, refusal(operator.as_ref()).with("address", typed.network)).await?;
        return Err(Denial::Wrong);
    };
    FAILURES_OF_AN_ADDRESS.refund(store, typed.network).await?;
    FAILURES_ON_AN_ACCOUNT.refund(store, &pair).await?;
    WRONG_CODES.refund(store, &limit_key(&logged_in.operator)).await?;
    Ok(logged_in)
}

/// The account that a one-time link is for, while the link works.
pub(crate) async fn invited_by(store: &Store, link: &Secret) -> Result<Option<Operator>> {
    Ok(operators::find_by_link(store, link).await?.filter(|operator| operator.state.allows(Event::Enrolled)))
}

/// Uses up a one-time link, and returns a new session.
pub(crate) async fn enrol(
    store: &Store,
    invited: &Operator,
    secrets: NewSecrets,
    code: &str,
) -> Result<Secret, Denial> {
    let step = step_of(invited, code)?.ok_or(Denial::Wrong)?;
    let profile = secrets.applied_to(&invited.profile).await?;
    let mut write = store.write().await?;
    let operator = Operator { profile, ..unchanged(&mut write, invited, Event::Enrolled).await?.ok_or(Denial::Wrong)? };
    if !operators::spend_totp_step(&mut write, operator.id, step).await? {
        return Err(Denial::Wrong);
    }
    operators::update(&mut write, &operator)?;
    operators::end_link(&mut write, operator.id);
    outbox::advance(&mut write, &operator.mail_id(), mail::Event::Withdrawn).await?;
    let session = sessions::insert(&mut write, operator.id);
    write.record(operator.entry("operator-enrolled", operator.username()))?;
    write.record(operator.entry("logged-in", operator.username()))?;
    write.commit().await?;
    Ok(session)
}

/// Replaces password and PIN, and ends every session but `kept`.
pub(crate) async fn change(
    store: &Store,
    operator: &Operator,
    current_password: &str,
    secrets: NewSecrets,
    kept: &Secret,
) -> Result<(), Denial> {
    check(store, operator, current_password, operator.profile.password.clone()).await?;
    let profile = secrets.applied_to(&operator.profile).await?;
    let mut write = store.write().await?;
    let changed = Operator { profile, ..unchanged(&mut write, operator, Event::Used).await?.ok_or(Denial::Wrong)? };
    operators::update(&mut write, &changed)?;
    sessions::delete_of(&mut write, operator.id, Some(kept));
    write.record(operator.entry("operator-secrets-changed", operator.username()))?;
    Ok(write.commit().await?)
}

/// Asks for the operator's own PIN before a seal.
pub(crate) async fn check_pin(store: &Store, operator: &Operator, pin: &str) -> Result<(), Denial> {
    check(store, operator, pin.trim(), operator.profile.pin.clone()).await
}

async fn try_secrets(store: &Store, operator: Option<&Operator>, typed: &LogIn<'_>) -> Result<Option<LoggedIn>> {
    let knows_password = verify(typed.password, operator.and_then(|each| each.profile.password.clone())).await?;
    let Some(operator) = operator.filter(|_| knows_password) else { return Ok(None) };
    if !WRONG_CODES.admit(store, &limit_key(operator)).await? {
        return Ok(None);
    }
    let Some(step) = step_of(operator, typed.code)? else { return Ok(None) };
    let mut write = store.write().await?;
    let Some(operator) = unchanged(&mut write, operator, Event::Used).await? else { return Ok(None) };
    if !operators::spend_totp_step(&mut write, operator.id, step).await? {
        return Ok(None);
    }
    let session = sessions::insert(&mut write, operator.id);
    write.record(operator.entry("logged-in", operator.username()).with("address", typed.network))?;
    write.commit().await.map(|()| Some(LoggedIn { operator, session }))
}

/// An unknown name may be a password typed in the wrong box, so it is not recorded.
fn refusal(operator: Option<&Operator>) -> Entry {
    operator.map_or_else(|| Entry::new("log-in-refused"), |each| each.entry("log-in-refused", each.username()))
}

/// Guesses from inside a session share one limit, whichever secret they aim at.
async fn check(store: &Store, operator: &Operator, typed: &str, hash: Option<String>) -> Result<(), Denial> {
    admit(store, WRONG_PINS, &limit_key(operator)).await?;
    if verify(typed, hash).await? {
        return Ok(WRONG_PINS.refund(store, &limit_key(operator)).await?);
    }
    store.record(operator.entry("operator-secret-wrong", operator.username())).await?;
    Err(Denial::Wrong)
}

/// The account after `event`, if its secrets are still those read before the slow hashing, outside the lock.
async fn unchanged(write: &mut Write<'_>, read: &Operator, event: Event) -> Result<Option<Operator>> {
    let now = operators::find(write, read.id).await?.filter(|now| {
        now.profile.totp_secret == read.profile.totp_secret && now.profile.password == read.profile.password
    });
    Ok(now.and_then(|now| Some(Operator { state: now.state.after(event)?, ..now })))
}

async fn admit(store: &Store, limit: RateLimit, who: &str) -> Result<(), Denial> {
    if limit.admit(store, who).await? { Ok(()) } else { Err(Denial::Throttled) }
}

/// Changes with every reset, which so starts each limit afresh.
fn limit_key(operator: &Operator) -> String {
    hex::encode(operator.profile.totp_secret)
}
