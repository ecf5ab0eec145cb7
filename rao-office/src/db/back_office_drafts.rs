// SPDX-License-Identifier: Apache-2.0
//! The `back_office_drafts` table: the forms that a back office has filled in, and what became of them.

use anyhow::Result;
use rao_service::clock::{DAY, HOUR};
use rao_service::database::{NamedRow, Sql};
use rao_service::register::{Entry, Event};
use rao_service::store::{Column, Executor, Store, Table, WriteTransaction};
use rao_token::{FiscalCode, UnixTime};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::domain::events::OfficeEvent;

pub(super) const TABLE: Table = Table {
    name: "back_office_drafts",
    key: "id",
    encrypted: &[RECORD.1, FORM.1],
};
const RECORD: Column = Column("back_office_drafts", "record");
const FORM: Column = Column("back_office_drafts", "form");
const LIFETIME_SECONDS: i64 = 2 * HOUR;
/// How long a draft's state can be read after the draft has expired.
const KEPT_SECONDS: i64 = 30 * DAY;
const SELECT: &str = "SELECT id, expires_at, record FROM back_office_drafts";

pub(crate) struct BackOfficeDraft {
    pub(crate) id: String,
    /// The time until which a clerk can open it.
    pub(crate) expires_at: UnixTime,
    pub(crate) record: DraftRecord,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct DraftRecord {
    /// The name of the API key that posted the draft.
    pub(crate) caller: String,
    /// Whether the back office gave a fiscal code. `person` is `None` if that is malformed.
    pub(crate) has_fiscal_code: bool,
    pub(crate) person: Option<FiscalCode>,
    /// The ids of the counter's forms that came from the draft: first its own id, once it is opened, and
    /// then one for each colleague who took the form over.
    pub(crate) forms: Vec<String>,
    pub(crate) was_discarded: bool,
}

impl BackOfficeDraft {
    /// Returns an entry that is about the draft's person, if the back office gave a fiscal code.
    pub(crate) fn entry(&self, event: OfficeEvent) -> Entry {
        match &self.record.person {
            Some(person) => event.about(person),
            None => event.entry(),
        }
    }
}

pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    id: String,
    record: DraftRecord,
    form: &impl Serialize,
) -> Result<BackOfficeDraft> {
    let expires_at = write.now() + LIFETIME_SECONDS;
    let insert = Sql::new(
        "INSERT INTO back_office_drafts (id, expires_at, record, form) VALUES (?, ?, ?, ?)",
    )
    .bind(&id)
    .bind(expires_at)
    .bind(write.encrypt_json(RECORD, &id, &record)?)
    .bind(write.encrypt_json(FORM, &id, form)?);
    write.defer(insert);
    Ok(BackOfficeDraft {
        id,
        expires_at,
        record,
    })
}

pub(crate) async fn find(mut executor: impl Executor, id: &str) -> Result<Option<BackOfficeDraft>> {
    let row = executor
        .fetch_optional(Sql::new(SELECT).push(" WHERE id = ?").bind(id))
        .await?;
    row.map(|row| from_row(executor.store(), &row)).transpose()
}

/// Returns the form of a draft that is neither opened nor expired, and erases it here.
pub(crate) async fn take_form<Form: DeserializeOwned>(
    write: &mut WriteTransaction<'_>,
    id: &str,
) -> Result<Option<Form>> {
    let query = Sql::new(
        "SELECT form FROM back_office_drafts WHERE id = ? AND expires_at > ? AND form IS NOT NULL",
    );
    let query = query.bind(id).bind(write.now());
    let Some(row) = write.fetch_optional(query).await? else {
        return Ok(None);
    };
    erase_form(write, id);
    write
        .store()
        .decrypt_json(FORM, id, row.get("form")?)
        .map(Some)
}

pub(crate) fn update(write: &mut WriteTransaction<'_>, draft: &BackOfficeDraft) -> Result<()> {
    let record = write.encrypt_json(RECORD, &draft.id, &draft.record)?;
    write.defer(
        Sql::new("UPDATE back_office_drafts SET record = ? WHERE id = ?")
            .bind(record)
            .bind(&draft.id),
    );
    Ok(())
}

/// Erases the forms of some drafts that expired unopened, and returns those drafts. One whose record cannot
/// be read is erased too, and is an error in the list.
pub(crate) async fn erase_expired_forms(
    write: &mut WriteTransaction<'_>,
) -> Result<Vec<Result<BackOfficeDraft>>> {
    let query = Sql::new(SELECT)
        .push(" WHERE expires_at <= ? AND form IS NOT NULL LIMIT 500")
        .bind(write.now());
    let mut erased = Vec::new();
    for row in write.fetch_all(query).await? {
        erase_form(write, &row.get::<String>("id")?);
        erased.push(from_row(write.store(), &row));
    }
    Ok(erased)
}

pub(crate) fn delete_old(write: &mut WriteTransaction<'_>) {
    let cutoff = write.now() - KEPT_SECONDS;
    write.defer(
        Sql::new("DELETE FROM back_office_drafts WHERE expires_at <= ? AND form IS NULL")
            .bind(cutoff),
    );
}

/// Shortens the lifetimes that were written under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(
        Column("back_office_drafts", "expires_at"),
        LIFETIME_SECONDS,
        DAY,
    );
}

fn erase_form(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("UPDATE back_office_drafts SET form = NULL WHERE id = ?").bind(id));
}

fn from_row(store: &Store, row: &NamedRow) -> Result<BackOfficeDraft> {
    let id: String = row.get("id")?;
    Ok(BackOfficeDraft {
        expires_at: row.get("expires_at")?,
        record: store.decrypt_json(RECORD, &id, row.get("record")?)?,
        id,
    })
}
