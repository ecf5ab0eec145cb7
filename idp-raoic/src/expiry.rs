//! Erasing what has had its time.

use std::time::Instant;

use anyhow::Result;
use rao_service::register::Entry;
use rao_service::store::{Store, Write};

use crate::entries::about_token;
use crate::life::token::{AFTERLIFE, Event};
use crate::records::tokens::{self, StoredToken};
use crate::records::{journeys, phone_codes};

pub(crate) async fn erase_expired(store: &Store) -> Result<()> {
    while review_some_tokens(store).await? {}
    let mut write = store.write().await?;
    journeys::delete_expired(&mut write);
    phone_codes::delete_expired(&mut write);
    write.commit().await
}

/// Returns whether any were due.
async fn review_some_tokens(store: &Store) -> Result<bool> {
    let started = Instant::now();
    let mut write = store.write().await?;
    let due = tokens::due_for_review(&mut write).await?;
    if due.is_empty() {
        return write.commit().await.map(|()| false);
    }
    for token in due {
        review(&mut write, token)?;
    }
    write.commit().await?;
    store.give_way(started).await;
    Ok(true)
}

/// Erases an unused token at its expiry, and deletes every row at the end of its afterlife.
fn review(write: &mut Write<'_>, mut token: StoredToken) -> Result<()> {
    let end = token.expires_at + AFTERLIFE;
    let has_ended = end <= write.now();
    if !token.is_erased() && (has_ended || token.redeemed_at.is_none()) {
        write.record(erasure(write.store(), &token))?;
        token.erase();
    }
    if has_ended {
        tokens::delete(write, token.id);
    } else {
        token.state = token.state.after(Event::TimeRanOut)?;
        token.review_at = end;
        tokens::update(write, token);
    }
    Ok(())
}

/// A token that can no longer be read is erased all the same, or it would hold up every other.
fn erasure(store: &Store, token: &StoredToken) -> Entry {
    let entry = Entry::new("token-erased");
    match token.claims(store) {
        Some(claims) => about_token(entry, &claims),
        None => entry.with("unreadable", true),
    }
}
