// SPDX-License-Identifier: Apache-2.0
//! The `token_blocks` table: for each person, the time before which every token is refused.

use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Table, WriteTransaction};
use rao_token::{LIFETIME_SECONDS, UnixTime};

pub(super) const TABLE: Table = Table {
    name: "token_blocks",
    key: "person",
    encrypted: &[],
};

/// Blocks the person's tokens that were issued before `time`. An existing block is never shortened.
pub(crate) fn extend(write: &mut WriteTransaction<'_>, person: BlindIndex, time: UnixTime) {
    let upsert = Sql::new(
        "INSERT INTO token_blocks (person, issued_before) VALUES (?, ?)
         ON CONFLICT (person) DO UPDATE SET issued_before = excluded.issued_before
         WHERE token_blocks.issued_before < excluded.issued_before",
    );
    write.defer(upsert.bind(person).bind(time));
}

/// Deletes the blocks whose tokens have all expired.
pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let cutoff = write.now() - LIFETIME_SECONDS;
    write.defer(Sql::new("DELETE FROM token_blocks WHERE issued_before <= ?").bind(cutoff));
}
