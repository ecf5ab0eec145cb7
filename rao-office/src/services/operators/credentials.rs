// SPDX-License-Identifier: Apache-2.0
//! Checks and changes a logged-in operator's password and signing PIN.

use anyhow::Result;
use rao_service::Secret;
use rao_service::store::{Store, WriteTransaction};
use rao_token::sha256;

use super::attempt_limits::{self, CredentialError, IN_SESSION_ATTEMPTS};
use super::hashing::{derive_key, verify};
use super::secrets::NewSecrets;
use super::{links, notices};
use crate::db::{operators, receipts, sessions};
use crate::domain::account::AccountEvent;
use crate::domain::events::OfficeEvent;
use crate::domain::operator::Operator;
use crate::domain::paper_half;

/// The current secrets, which an operator types to authorise a change.
pub(crate) struct CurrentSecrets<'a> {
    /// `None` if no password is in use, so that only the PIN can be changed.
    pub(crate) password: Option<&'a str>,
    /// Needed only to change the PIN.
    pub(crate) pin: &'a str,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SecretChangeError {
    #[error("the present password: {0}")]
    Password(CredentialError),
    #[error("the present PIN: {0}")]
    Pin(CredentialError),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// Replaces the password, the PIN or both, and ends every session except `kept`.
pub(crate) async fn change_secrets(
    store: &Store,
    me: &Operator,
    current: CurrentSecrets<'_>,
    secrets: NewSecrets,
    kept: &Secret,
) -> Result<(), SecretChangeError> {
    if let Some(password) = current.password {
        verify_with_limit(store, me, password, me.profile.password.clone())
            .await
            .map_err(SecretChangeError::Password)?;
    }
    let mut pin_keys = None;
    if let Some(new) = secrets.pin() {
        check_pin(store, me, current.pin)
            .await
            .map_err(SecretChangeError::Pin)?;
        pin_keys = Some([
            derive_pin_key(me, current.pin).await?,
            derive_pin_key(me, new).await?,
        ]);
    }
    let hashed = secrets.into_hashed().await?;
    let mut write = store.write().await?;
    let mut me = reload_if_unchanged(&mut write, me, AccountEvent::Used)
        .await?
        .ok_or(SecretChangeError::Password(CredentialError::Wrong))?;
    hashed.apply_to(&mut me.profile);
    operators::update(&mut write, &me)?;
    if let Some([old, new]) = &pin_keys {
        reencrypt_receipts(&mut write, &me, old, new).await?;
    }
    sessions::delete_by_operator(&mut write, me.id, Some(kept));
    links::revoke(&mut write, &me).await?;
    notices::queue(
        &mut write,
        me.profile.email.as_deref(),
        &me,
        "notice.secrets_changed",
        me.username(),
    )?;
    write.record(me.own_entry(OfficeEvent::OperatorSecretsChanged))?;
    Ok(write.commit().await?)
}

pub(crate) async fn check_pin(
    store: &Store,
    operator: &Operator,
    pin: &str,
) -> Result<(), CredentialError> {
    verify_with_limit(store, operator, pin.trim(), operator.profile.pin.clone()).await
}

/// Derives from the PIN the key that lets this operator reopen receipts in a later session. An
/// account reset changes the key, even if the PIN is the same.
pub(crate) async fn derive_pin_key(operator: &Operator, pin: &str) -> Result<Secret> {
    derive_key(
        pin.trim(),
        sha256(&[b"receipts".as_slice(), &operator.profile.totp_secret].concat()),
    )
    .await
}

async fn reencrypt_receipts(
    write: &mut WriteTransaction<'_>,
    me: &Operator,
    old: &Secret,
    new: &Secret,
) -> Result<()> {
    for id in receipts::list_by_operator(write, me.id).await? {
        if let Some(mut locked) = receipts::find(&mut *write, &id).await?
            && let Some(half) = locked
                .by_pin
                .and_then(|by_pin| paper_half::decrypt(old, &id, &by_pin))
        {
            locked.by_pin = Some(paper_half::encrypt(new, &id, &half)?);
            receipts::update(write, &id, &locked)?;
        }
    }
    Ok(())
}

/// Reloads the account under the write lock, and applies `event` to its state.
///
/// Hashing is slow and runs outside the lock, so the account may have changed since `read` was
/// loaded. Returns `None` if its secrets have changed or its state does not allow `event`.
pub(super) async fn reload_if_unchanged(
    write: &mut WriteTransaction<'_>,
    read: &Operator,
    event: AccountEvent,
) -> Result<Option<Operator>> {
    let stored = reload_with_same_secrets(write, read).await?;
    Ok(stored.and_then(|stored| {
        Some(Operator {
            state: stored.state.after(event)?,
            ..stored
        })
    }))
}

/// Reloads the account under the write lock, in whatever state it is. Returns `None` if its secrets
/// have changed.
pub(super) async fn reload_with_same_secrets(
    write: &mut WriteTransaction<'_>,
    read: &Operator,
) -> Result<Option<Operator>> {
    let secrets = |each: &Operator| {
        (
            each.profile.totp_secret,
            each.profile.password.clone(),
            each.profile.pin.clone(),
        )
    };
    let stored = operators::find(write, read.id).await?;
    Ok(stored.filter(|stored| secrets(stored) == secrets(read)))
}

/// Verifies a password or PIN from inside a session. Wrong guesses of both share one limit.
async fn verify_with_limit(
    store: &Store,
    operator: &Operator,
    typed: &str,
    hash: Option<String>,
) -> Result<(), CredentialError> {
    if typed.is_empty() {
        return Err(CredentialError::Wrong);
    }
    attempt_limits::run_limited(store, IN_SESSION_ATTEMPTS, operator, async {
        Ok(verify(typed, hash).await?.then_some(()))
    })
    .await
}
