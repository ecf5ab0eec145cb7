//! Checks and changes a logged-in operator's password and signing PIN.

use anyhow::Result;
use rao_service::store::{Store, Write};
use rao_token::sha256;
use rao_web::Secret;

use super::allowance::{self, Denial, PINS};
use super::hashing::{stretch, verify};
use super::secrets::NewSecrets;
use super::{links, notices};
use crate::life::account::Event;
use crate::life::operator::Operator;
use crate::life::paper;
use crate::records::{operators, receipts, sessions};

/// The current secrets, which an operator types to authorise a change.
pub(crate) struct Present<'a> {
    /// `None` if no password is in use, so that only the PIN can be changed.
    pub(crate) password: Option<&'a str>,
    /// Needed only to change the PIN.
    pub(crate) pin: &'a str,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ChangeError {
    #[error("the present password: {0}")]
    Password(Denial),
    #[error("the present PIN: {0}")]
    Pin(Denial),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// Replaces the password, the PIN or both, and ends every session except `kept`.
pub(crate) async fn change(
    store: &Store,
    me: &Operator,
    present: Present<'_>,
    secrets: NewSecrets,
    kept: &Secret,
) -> Result<(), ChangeError> {
    if let Some(password) = present.password {
        check(store, me, password, me.profile.password.clone())
            .await
            .map_err(ChangeError::Password)?;
    }
    let mut pin_keys = None;
    if let Some(new) = secrets.pin() {
        check_pin(store, me, present.pin)
            .await
            .map_err(ChangeError::Pin)?;
        pin_keys = Some([pin_key(me, present.pin).await?, pin_key(me, new).await?]);
    }
    let hashed = secrets.hashed().await?;
    let mut write = store.write().await?;
    let mut me = unchanged(&mut write, me, Event::Used)
        .await?
        .ok_or(ChangeError::Password(Denial::Wrong))?;
    hashed.apply_to(&mut me.profile);
    operators::update(&mut write, &me)?;
    if let Some([old, new]) = &pin_keys {
        relock_receipts(&mut write, &me, old, new).await?;
    }
    sessions::delete_of(&mut write, me.id, Some(kept));
    links::end(&mut write, &me).await?;
    notices::send(
        &mut write,
        me.profile.email.as_deref(),
        &me,
        "notice.secrets_changed",
        me.username(),
    )?;
    write.record(me.entry("operator-secrets-changed", me.username()))?;
    Ok(write.commit().await?)
}

pub(crate) async fn check_pin(store: &Store, operator: &Operator, pin: &str) -> Result<(), Denial> {
    check(store, operator, pin.trim(), operator.profile.pin.clone()).await
}

/// Derives from the PIN the key that lets this operator reopen receipts in a later session. An
/// account reset changes the key, even if the PIN is the same.
pub(crate) async fn pin_key(operator: &Operator, pin: &str) -> Result<Secret> {
    stretch(
        pin.trim(),
        sha256(&[b"receipts".as_slice(), &operator.profile.totp_secret].concat()),
    )
    .await
}

async fn relock_receipts(
    write: &mut Write<'_>,
    me: &Operator,
    old: &Secret,
    new: &Secret,
) -> Result<()> {
    for id in receipts::of_operator(write, me.id).await? {
        if let Some(mut locked) = receipts::find(&mut *write, &id).await?
            && let Some(half) = locked
                .by_pin
                .and_then(|by_pin| paper::unlock(old, &id, by_pin))
        {
            locked.by_pin = Some(paper::lock(new, &id, &half)?);
            receipts::update(write, &id, &locked)?;
        }
    }
    Ok(())
}

/// Reloads the account under the write lock, and applies `event` to its state.
///
/// Hashing is slow and runs outside the lock, so the account may have changed since `read` was
/// loaded. Returns `None` if its secrets have changed or its state does not allow `event`.
pub(super) async fn unchanged(
    write: &mut Write<'_>,
    read: &Operator,
    event: Event,
) -> Result<Option<Operator>> {
    let secrets = |each: &Operator| {
        (
            each.profile.totp_secret,
            each.profile.password.clone(),
            each.profile.pin.clone(),
        )
    };
    let now = operators::find(write, read.id)
        .await?
        .filter(|now| secrets(now) == secrets(read));
    Ok(now.and_then(|now| {
        Some(Operator {
            state: now.state.after(event)?,
            ..now
        })
    }))
}

/// Verifies a password or PIN from inside a session. Wrong guesses of both share one limit.
async fn check(
    store: &Store,
    operator: &Operator,
    typed: &str,
    hash: Option<String>,
) -> Result<(), Denial> {
    if typed.is_empty() {
        return Err(Denial::Wrong);
    }
    allowance::within(store, PINS, operator, async {
        Ok(verify(typed, hash).await?.then_some(()))
    })
    .await
}
