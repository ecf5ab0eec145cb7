// SPDX-License-Identifier: Apache-2.0
//! The `identities` table: the people who hold an identity.

use anyhow::Result;
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Table, WriteTransaction};

pub(super) const TABLE: Table = Table {
    name: "identities",
    key: "person",
    encrypted: &[],
};

/// Inserts the people who are not in the table yet, and returns how many they were.
pub(crate) async fn insert(
    write: &mut WriteTransaction<'_>,
    persons: &[BlindIndex],
) -> Result<u64> {
    let mut added = 0;
    for rows in persons.chunks(500) {
        let insert = Sql::new("INSERT INTO identities (person) VALUES ")
            .rows(rows.iter().map(|&person| [person.into()]));
        added += write
            .execute(insert.push(" ON CONFLICT DO NOTHING"))
            .await?;
    }
    Ok(added)
}

/// Deletes the person's identity, and returns whether there was one.
pub(crate) async fn delete(write: &mut WriteTransaction<'_>, person: BlindIndex) -> Result<bool> {
    Ok(write
        .execute(Sql::new("DELETE FROM identities WHERE person = ?").bind(person))
        .await?
        == 1)
}
