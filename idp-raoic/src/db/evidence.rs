// SPDX-License-Identifier: Apache-2.0
//! The `evidence` table: the tokens that current and ended identities are based on.

use anyhow::Result;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{BlindIndex, Column, Executor, Store, Table, WriteTransaction};
use rao_token::UnixTime;
use uuid::Uuid;

use crate::domain::contacts::{Contacts, SharedContact};
use crate::domain::evidence::Evidence;
use crate::domain::labels;

pub(super) const TABLE: Table = Table {
    name: "evidence",
    key: "id",
    encrypted: &[RECORD.1],
};
const RECORD: Column = Column("evidence", "record");
const SELECT: &str = "SELECT id, record FROM evidence";
/// The hash for evidence whose contacts are not known. No contact has this hash.
const NO_CONTACT: BlindIndex = [0; 16];

pub(crate) struct StoredEvidence {
    pub(crate) id: String,
    /// Encrypted under the keyring.
    record: Vec<u8>,
}

impl StoredEvidence {
    pub(crate) fn decrypt(&self, store: &Store) -> Result<Evidence> {
        store.decrypt_json(RECORD, &self.id, &self.record)
    }
}

pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
    evidence: &Evidence,
) -> Result<()> {
    let id = Uuid::new_v4().to_string();
    let record = write.encrypt_json(RECORD, &id, evidence)?;
    let [phone, email] = contact_columns(write.store(), evidence);
    let insert = Sql::new(
        "INSERT INTO evidence (id, person, ended_at, phone, email, record)
         VALUES (?, ?, ?, ?, ?, ?)",
    );
    let insert = insert.bind(id).bind(person).bind(evidence.ended_at);
    write.defer(insert.bind(phone).bind(email).bind(record));
    Ok(())
}

pub(crate) fn update(
    write: &mut WriteTransaction<'_>,
    id: &str,
    evidence: &Evidence,
) -> Result<()> {
    let record = write.encrypt_json(RECORD, id, evidence)?;
    let [phone, email] = contact_columns(write.store(), evidence);
    let update =
        Sql::new("UPDATE evidence SET ended_at = ?, phone = ?, email = ?, record = ? WHERE id = ?");
    let update = update.bind(evidence.ended_at).bind(phone).bind(email);
    write.defer(update.bind(record).bind(id));
    Ok(())
}

/// Notes that a row's contacts cannot be read, so that [`find_without_contacts`] skips it.
pub(crate) fn mark_contacts_unknown(write: &mut WriteTransaction<'_>, id: &str) {
    let update = Sql::new("UPDATE evidence SET phone = ?, email = ? WHERE id = ?");
    write.defer(update.bind(NO_CONTACT).bind(NO_CONTACT).bind(id));
}

/// Starts the retention period of a row whose record cannot be read, unless it has started already.
pub(crate) fn mark_ended(write: &mut WriteTransaction<'_>, id: &str, time: UnixTime) {
    let update = Sql::new(
        "UPDATE evidence SET ended_at = ?, phone = NULL, email = NULL
         WHERE id = ? AND ended_at IS NULL",
    );
    write.defer(update.bind(time).bind(id));
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM evidence WHERE id = ?").bind(id));
}

pub(crate) async fn find_by_person(
    executor: impl Executor,
    person: BlindIndex,
) -> Result<Vec<StoredEvidence>> {
    fetch_rows(
        executor,
        Sql::new(SELECT).push(" WHERE person = ?").bind(person),
    )
    .await
}

/// Returns the next page of rows after `id` (keyset pagination). The page is empty at the end.
pub(crate) async fn page_after(store: &Store, id: &str) -> Result<Vec<StoredEvidence>> {
    fetch_rows(
        store,
        Sql::new(SELECT)
            .push(" WHERE id > ? ORDER BY id LIMIT 500")
            .bind(id),
    )
    .await
}

/// Returns a batch of the rows whose unencrypted `ended_at` column is before `cutoff`.
pub(crate) async fn find_ended_before(
    write: &mut WriteTransaction<'_>,
    cutoff: UnixTime,
) -> Result<Vec<StoredEvidence>> {
    let query = Sql::new(SELECT).push(" WHERE ended_at < ? LIMIT 200");
    fetch_rows(write, query.bind(cutoff)).await
}

/// Returns a batch of the living identities' rows that an earlier release wrote without contacts.
pub(crate) async fn find_without_contacts(executor: impl Executor) -> Result<Vec<StoredEvidence>> {
    let query = Sql::new(SELECT).push(" WHERE phone IS NULL AND ended_at IS NULL LIMIT 200");
    fetch_rows(executor, query).await
}

/// Returns which of these contacts are in the evidence of another person's living identity.
pub(crate) async fn find_shared_contacts(
    write: &mut WriteTransaction<'_>,
    person: BlindIndex,
    contacts: &Contacts,
) -> Result<Vec<SharedContact>> {
    let [phone, email] = contact_hashes(write.store(), contacts);
    let mut shared = Vec::new();
    for (kind, column, hash) in [
        (SharedContact::Phone, "phone", phone),
        (SharedContact::Email, "email", email),
    ] {
        let query = Sql::new("SELECT 1 FROM evidence WHERE ")
            .push(column)
            .push(" = ? AND ended_at IS NULL AND person <> ? LIMIT 1");
        let other = write.fetch_optional(query.bind(hash).bind(person)).await?;
        shared.extend(other.map(|_| kind));
    }
    Ok(shared)
}

/// Returns the values of the columns `phone` and `email`. An ended identity has none.
fn contact_columns(store: &Store, evidence: &Evidence) -> [Option<BlindIndex>; 2] {
    if evidence.ended_at.is_some() {
        return [None; 2];
    }
    let redemption = &evidence.redemption;
    let data = redemption.decrypt_data().ok().flatten();
    data.filter(|_| redemption.was_handed_over())
        .map_or([NO_CONTACT; 2], |data| {
            contact_hashes(store, &Contacts::of(&data))
        })
        .map(Some)
}

fn contact_hashes(store: &Store, contacts: &Contacts) -> [BlindIndex; 2] {
    [
        store.blind_index(labels::PHONE, &contacts.phone),
        store.blind_index(labels::EMAIL, &contacts.email),
    ]
}

async fn fetch_rows(mut executor: impl Executor, query: Sql) -> Result<Vec<StoredEvidence>> {
    let read = |row: &NamedRow| {
        Ok(StoredEvidence {
            id: row.get("id")?,
            record: row.get::<&[u8]>("record")?.to_vec(),
        })
    };
    executor.fetch_all(query).await?.iter().map(read).collect()
}
