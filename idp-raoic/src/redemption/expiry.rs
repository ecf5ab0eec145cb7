//! What is left of a token after its thirty days.

use std::time::Instant;

use anyhow::Result;
use rao_service::clock::DAY;
use rao_service::database::Sql;
use rao_service::register::Entry;
use rao_service::store::{Lookup, Store, Write};

use crate::receiving::about_token;
use crate::storage::{SEALED_TOKEN, claims_of};

/// For this long after expiry a row remains, so that a citizen who comes late is told why, and so that an identity
/// can still be issued on a token that was redeemed in time.
const AFTERLIFE: i64 = 90 * DAY;

/// Erases unused tokens at their expiry, and deletes every row at the end of its afterlife.
pub(crate) async fn erase_expired(store: &Store) -> Result<()> {
    loop {
        let started = Instant::now();
        let mut write = store.write().await?;
        let now = write.now();
        let due = Sql::new(
            "SELECT id, expires_at, redeemed_at, sealed FROM tokens WHERE review_at <= ? ORDER BY review_at LIMIT 200",
        );
        let rows = write.rows(due.bind(now)).await?;
        for row in &rows {
            let (id, end) = (row.get::<Lookup>(0)?, row.get::<i64>(1)? + AFTERLIFE);
            if let Some(sealed) = row.get(3)?
                && (end <= now || row.get::<Option<i64>>(2)?.is_none())
            {
                record_erasure(&mut write, id, sealed)?;
            }
            let change = if end <= now {
                Sql::new("DELETE FROM tokens")
            } else {
                Sql::new(
                    "UPDATE tokens SET review_at = ?, state = CASE WHEN state = 'live' THEN 'expired' ELSE state END,
                     sealed = CASE WHEN redeemed_at IS NOT NULL THEN sealed END",
                )
                .bind(end)
            };
            write.execute(change.push(" WHERE id = ?").bind(id)).await?;
        }
        write.commit().await?;
        if rows.is_empty() {
            return Ok(());
        }
        store.give_way(started).await;
    }
}

/// A token that can no longer be read is erased all the same, or it would hold up every other.
fn record_erasure(write: &mut Write<'_>, id: Lookup, sealed: &[u8]) -> Result<()> {
    let (token, entry) =
        (write.store().decrypt(SEALED_TOKEN, id, sealed).unwrap_or_default(), Entry::new("token-erased"));
    let entry = match claims_of(&token) {
        Some(claims) => about_token(entry, &claims),
        None => entry.with("unreadable", true),
    };
    write.record(entry).map(drop)
}
