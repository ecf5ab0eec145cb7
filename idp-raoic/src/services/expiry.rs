// SPDX-License-Identifier: Apache-2.0
//! The periodic job that erases expired tokens, redemptions, journeys, SMS codes and evidence.

use std::time::Instant;

use anyhow::Result;
use rao_service::register::{Entry, Event};
use rao_service::store::{Store, WriteTransaction};
use rao_token::Claims;

use crate::db::redemptions::{self, StoredRedemption};
use crate::db::tokens::{self, StoredToken};
use crate::db::{access_tokens, journeys, phone_codes, token_blocks};
use crate::domain::events::{IdpEvent, TokenIds};
use crate::domain::token::{RETENTION_AFTER_EXPIRY, TokenEvent};
use crate::services::identities;
use crate::services::provider::Provider;

/// Until the time is confirmed, it deletes only journeys and access tokens, which are short-lived.
pub(crate) async fn erase_expired(provider: &Provider) -> Result<()> {
    let store = provider.store();
    let is_time_confirmed = provider.service.confirm_time().await;
    let mut write = store.write().await?;
    journeys::delete_expired(&mut write);
    access_tokens::delete_expired(&mut write);
    if !is_time_confirmed {
        return write.commit().await;
    }
    journeys::clamp_times(&mut write);
    phone_codes::delete_expired(&mut write);
    token_blocks::delete_expired(&mut write);
    write.commit().await?;
    while expire_batch(store).await? {}
    identities::delete_old_evidence(store, provider.settings.evidence.cutoff()).await
}

/// Processes one batch of due tokens and redemptions. Returns whether any were due.
async fn expire_batch(store: &Store) -> Result<bool> {
    let started = Instant::now();
    let mut write = store.write().await?;
    let due_tokens = tokens::find_due_for_review(&mut write).await?;
    let due_redemptions = redemptions::find_expired(&mut write).await?;
    if due_tokens.is_empty() && due_redemptions.is_empty() {
        return Ok(false);
    }
    for token in due_tokens {
        expire_token(&mut write, token).await?;
    }
    for redemption in due_redemptions {
        delete_redemption(&mut write, redemption).await?;
    }
    write.commit().await?;
    store.yield_write_lock(started).await;
    Ok(true)
}

/// Erases a token's text when it expires, and deletes its row [`RETENTION_AFTER_EXPIRY`] later.
async fn expire_token(write: &mut WriteTransaction<'_>, mut token: StoredToken) -> Result<()> {
    if !token.is_erased() && !was_opened(write, &token).await? {
        write.record(erasure_entry(token.claims(write.store()).as_ref()))?;
    }
    token.review_at = token.expires_at + RETENTION_AFTER_EXPIRY;
    if token.review_at <= write.now() {
        tokens::delete(write, token.id);
        return Ok(());
    }
    token.state = token.state.after(TokenEvent::TimeRanOut)?;
    tokens::update(write, token)
}

async fn was_opened(write: &mut WriteTransaction<'_>, token: &StoredToken) -> Result<bool> {
    let Some(content) = token.content_hash(write.store()) else {
        return Ok(false);
    };
    redemptions::exists_for_content(write, token.person, content).await
}

/// Deletes a redemption. An opened token is recorded as erased only when its last redemption is
/// deleted, because each one holds a copy of it.
async fn delete_redemption(
    write: &mut WriteTransaction<'_>,
    stored: StoredRedemption,
) -> Result<()> {
    redemptions::delete(write, &stored.id);
    if !redemptions::exists_for_content(write, stored.person, stored.content).await? {
        let token = stored
            .decrypt(write.store())
            .and_then(|redemption| redemption.parse_token())
            .ok();
        write.record(erasure_entry(token.as_ref().map(|token| token.claims())))?;
    }
    Ok(())
}

/// Builds the `token-erased` entry. An unreadable token is erased too, because failing on it would
/// block the erasure of all the others.
fn erasure_entry(claims: Option<&Claims>) -> Entry {
    match claims {
        Some(claims) => IdpEvent::TokenErased {
            token: claims.into(),
            unreadable: None,
        }
        .about(&claims.fiscal_number),
        None => IdpEvent::TokenErased {
            token: TokenIds::default(),
            unreadable: Some(true),
        }
        .entry(),
    }
}
