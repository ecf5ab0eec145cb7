// SPDX-License-Identifier: Apache-2.0
//! The `requests` table: one row for each sealed request.
//!
//! All filters use indexes, and paging is by key (keyset pagination), so late pages cost the same
//! as the first.

use anyhow::{Context, Result};
use jiff::civil::Date;
use rao_service::clock;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{BlindIndex, Column, Executor, Store, Table, WriteTransaction};
use rao_token::{FiscalCode, UnixTime};

use super::{mail_attempts, operators, outbox};
use crate::domain::delivery::RequestOutcome;
use crate::domain::intake::Contact;
use crate::domain::labels;

use crate::domain::receipt::ReceiptStatus;
use crate::domain::request::Request;
use crate::domain::search_key::{SearchKey, normalise_document_number};

pub(super) const TABLE: Table = Table {
    name: "requests",
    key: "id",
    encrypted: &[RECORD.1],
};
const RECORD: Column = Column("requests", "record");
const SELECT: &str = "SELECT requests.id AS id, seq, outcome, record, is_cancelled, receipt,
    (SELECT expires_at FROM receipts WHERE receipts.id = requests.id) AS printable_until,
    (SELECT id FROM requests later WHERE later.person = requests.person AND later.seq > requests.seq
     ORDER BY later.seq DESC LIMIT 1) AS replaced_by,
    state, attempts, is_accepted, unconfirmed, last_failure
    FROM requests LEFT JOIN outbox ON outbox.id = requests.id
    LEFT JOIN mail_attempts ON mail_attempts.id = requests.id";

#[derive(Debug, Clone, Default)]
pub(crate) struct RequestFilter {
    pub(crate) operator: Option<BlindIndex>,
    pub(crate) person: Option<BlindIndex>,
    /// Selects the requests that match at least one of these keys, unless there are none.
    pub(crate) keys: Vec<SearchKey>,
    /// The search key of a family name. [`list`] ignores it, because names are encrypted.
    pub(crate) family_name: Option<String>,
    pub(crate) outcome: Option<RequestOutcome>,
    pub(crate) from: Option<Date>,
    pub(crate) until: Option<Date>,
    pub(crate) with_unsent_mail: bool,
    pub(crate) with_due_receipt: bool,
    pub(crate) only_cancelled: bool,
    pub(crate) only_replaced: bool,
    /// Selects only requests whose `seq` is lower than this.
    pub(crate) before: Option<i64>,
}

pub(crate) fn insert(write: &mut WriteTransaction<'_>, request: &Request) -> Result<()> {
    let store = write.store();
    let insert = Sql::new(
        "INSERT INTO requests (id, seq, created_at, day, operator, person, outcome, record,
                               is_cancelled, receipt, email, mobile, document)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0, ?, ?, ?, ?)",
    )
    .bind(&request.id)
    .bind(request.seq)
    .bind(request.created_at())
    .bind(clock::iso_day(request.created_at()))
    .bind(operators::id_of(store, &request.record.operator))
    .bind(person_hash(store, request)?)
    .bind(request.outcome.name())
    .bind(write.encrypt_json(RECORD, &request.id, &request.record)?)
    .bind(stored_name(request.receipt_status));
    let insert = search_hashes(store, request)
        .into_iter()
        .fold(insert, Sql::bind);
    write.defer(insert);
    Ok(())
}

/// Updates a request's outcome and record. The caller must have read the request in the same write
/// transaction.
pub(crate) fn update(write: &mut WriteTransaction<'_>, request: &Request) -> Result<()> {
    let record = write.encrypt_json(RECORD, &request.id, &request.record)?;
    let update = Sql::new("UPDATE requests SET outcome = ?, record = ? WHERE id = ?");
    write.defer(
        update
            .bind(request.outcome.name())
            .bind(record)
            .bind(&request.id),
    );
    Ok(())
}

pub(crate) async fn find(mut executor: impl Executor, id: &str) -> Result<Option<Request>> {
    let row = executor
        .fetch_all(Sql::new(SELECT).push(" WHERE requests.id = ?").bind(id))
        .await?
        .pop();
    row.map(|row| from_row(executor.store(), &row)).transpose()
}

pub(crate) fn mark_cancelled(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("UPDATE requests SET is_cancelled = 1 WHERE id = ?").bind(id));
}

pub(crate) fn set_receipt_status(
    write: &mut WriteTransaction<'_>,
    id: &str,
    receipt_status: ReceiptStatus,
) {
    write.defer(
        Sql::new("UPDATE requests SET receipt = ? WHERE id = ?")
            .bind(stored_name(receipt_status))
            .bind(id),
    );
}

pub(crate) fn clear_due_receipt(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(
        Sql::new("UPDATE requests SET receipt = NULL WHERE id = ? AND receipt = 'due'").bind(id),
    );
}

/// Returns a person's five latest requests, newest first. Each new request withdraws the earlier
/// ones, so older requests have nothing left to withdraw.
pub(crate) async fn list_latest_by_person(
    mut executor: impl Executor,
    person: &FiscalCode,
) -> Result<Vec<Request>> {
    let query = Sql::new(SELECT).push(" WHERE person = ? ORDER BY seq DESC LIMIT 5");
    let query = query.bind(executor.store().person(person));
    let rows = executor.fetch_all(query).await?;
    rows.iter()
        .map(|row| from_row(executor.store(), row))
        .collect()
}

/// Returns all of a person's requests, oldest first. One that cannot be read is an error in its place.
pub(crate) async fn list_all_by_person(
    store: &Store,
    person: &FiscalCode,
) -> Result<Vec<Result<Request>>> {
    let query = Sql::new(SELECT)
        .push(" WHERE person = ? ORDER BY seq")
        .bind(store.person(person));
    Ok(store
        .database()
        .fetch_all(query)
        .await?
        .iter()
        .map(|row| from_row(store, row))
        .collect())
}

pub(crate) async fn is_contact_used_by_another(
    store: &Store,
    contact: &Contact,
    person: &FiscalCode,
    since: UnixTime,
) -> Result<bool> {
    let query = Sql::new("SELECT 1 FROM requests WHERE ")
        .push(contact_column(contact))
        .push(" = ? AND created_at >= ? AND person <> ? LIMIT 1");
    Ok(store
        .database()
        .fetch_optional(
            query
                .bind(contact_hash(store, contact))
                .bind(since)
                .bind(store.person(person)),
        )
        .await?
        .is_some())
}

/// Returns up to 200 requests that have no contact hashes, because version 0.1.0 stored them. They
/// were created at or after `time`, have a `seq` above `after`, and are ordered by `seq`.
pub(crate) async fn list_without_contact_hashes(
    store: &Store,
    time: UnixTime,
    after: i64,
) -> Result<Vec<Request>> {
    let query = Sql::new(SELECT)
        .push(" WHERE email IS NULL AND created_at >= ? AND seq > ? ORDER BY seq LIMIT 200");
    store
        .database()
        .fetch_all(query.bind(time).bind(after))
        .await?
        .iter()
        .map(|row| from_row(store, row))
        .collect()
}

/// Reads up to 500 requests that have no document hash and a `seq` above `after`. Returns those that
/// can be read, and the last `seq` if there was any row.
pub(crate) async fn list_without_document_hash(
    store: &Store,
    after: i64,
) -> Result<(Vec<Request>, Option<i64>)> {
    let query = Sql::new(SELECT).push(" WHERE document IS NULL AND seq > ? ORDER BY seq LIMIT 500");
    let rows = store.database().fetch_all(query.bind(after)).await?;
    let readable = rows.iter().filter_map(|row| from_row(store, row).ok());
    Ok((
        readable.collect(),
        rows.last().map(|row| row.get("seq")).transpose()?,
    ))
}

/// Stores the keyed hashes by which a request is found.
pub(crate) fn update_indexes(write: &mut WriteTransaction<'_>, request: &Request) {
    let update = Sql::new("UPDATE requests SET email = ?, mobile = ?, document = ? WHERE id = ?");
    let update = search_hashes(write.store(), request)
        .into_iter()
        .fold(update, Sql::bind);
    write.defer(update.bind(&request.id));
}

/// Returns up to 100 requests that are still pending, and were created before `time` or under a clock
/// that was ahead.
pub(crate) async fn list_pending_before(store: &Store, time: UnixTime) -> Result<Vec<Request>> {
    let query = Sql::new(SELECT)
        .push(" WHERE outcome = ? AND (created_at < ? OR created_at > ?) LIMIT 100")
        .bind(RequestOutcome::Pending.name())
        .bind(time)
        .bind(clock::latest_end(clock::now(), 0));
    let rows = store.database().fetch_all(query).await?;
    rows.iter().map(|row| from_row(store, row)).collect()
}

/// Returns the newest `limit` requests that match the filter.
pub(crate) async fn list(
    store: &Store,
    filter: &RequestFilter,
    limit: i64,
) -> Result<Vec<Request>> {
    let mut query = Sql::new(SELECT).push(" WHERE seq < ?");
    query = query.bind(filter.before.unwrap_or(i64::MAX));
    // The range of `seq` lets the query scan in `seq` order. The day is compared too, because a wrong
    // clock can put any day into that range. `seq + 0` and `day || ''` keep the database from
    // choosing the index of that column.
    if filter.from.is_some() || filter.until.is_some() {
        let days = [
            filter.from.map_or("0".to_owned(), |day| day.to_string()),
            filter.until.unwrap_or(Date::MAX).to_string(),
        ];
        for condition in [
            " AND seq >= (SELECT MIN(seq + 0) FROM requests WHERE day BETWEEN ? AND ?)",
            " AND seq <= (SELECT MAX(seq + 0) FROM requests WHERE day BETWEEN ? AND ?)",
            " AND day || '' BETWEEN ? AND ?",
        ] {
            query = days.iter().fold(query.push(condition), Sql::bind);
        }
    }
    if let Some(person) = filter.person {
        query = query
            .push(" AND seq IN (SELECT seq FROM requests WHERE person = ?)")
            .bind(person);
    }
    if !filter.keys.is_empty() {
        query = query.push(" AND seq IN (SELECT seq FROM requests WHERE 1 = 0");
        for key in &filter.keys {
            query = push_condition(
                query.push(" UNION SELECT seq FROM requests WHERE "),
                store,
                key,
            );
        }
        query = query.push(")");
    }
    if filter.with_due_receipt {
        query = query.push(" AND receipt = 'due'");
    }
    if filter.only_cancelled {
        query = query.push(" AND is_cancelled = 1");
    }
    if filter.only_replaced {
        query = query.push(
            " AND is_cancelled = 0 AND EXISTS (SELECT 1 FROM requests later WHERE later.person = \
             requests.person AND later.seq > requests.seq)",
        );
    }
    if let Some(operator) = filter.operator {
        query = query.push(" AND operator = ?").bind(operator);
    }
    if let Some(outcome) = filter.outcome {
        query = query.push(" AND outcome = ?").bind(outcome.name());
    }
    if filter.with_unsent_mail {
        query = query
            .push(" AND requests.id IN (SELECT id FROM outbox WHERE state IN ")
            .push(outbox::UNSENT_STATES)
            .push(")");
    }
    let rows = store
        .database()
        .fetch_all(query.push(" ORDER BY seq DESC LIMIT ?").bind(limit))
        .await?;
    rows.iter().map(|row| from_row(store, row)).collect()
}

fn push_condition(query: Sql, store: &Store, key: &SearchKey) -> Sql {
    match key {
        SearchKey::Number(number) => number
            .id_range()
            .into_iter()
            .fold(query.push("id BETWEEN ? AND ?"), Sql::bind),
        SearchKey::Operator(code) => code
            .id_range()
            .into_iter()
            .fold(query.push("operator BETWEEN ? AND ?"), Sql::bind),
        SearchKey::Contact(contact) => query
            .push(contact_column(contact))
            .push(" = ?")
            .bind(contact_hash(store, contact)),
        SearchKey::Document(number) => query
            .push("document = ?")
            .bind(document_hash(store, number)),
    }
}

/// Returns up to 1,000 requests whose unencrypted `day` column is before the day of `cutoff`. Rows
/// that cannot be read are skipped.
pub(crate) async fn list_dated_before(
    write: &mut WriteTransaction<'_>,
    cutoff: UnixTime,
) -> Result<Vec<Request>> {
    let query = Sql::new(SELECT)
        .push(" WHERE day < ? LIMIT 1000")
        .bind(clock::iso_day(cutoff));
    Ok(write
        .fetch_all(query)
        .await?
        .iter()
        .filter_map(|row| from_row(write.store(), row).ok())
        .collect())
}

/// Returns whether any request is dated before the day of `time`.
pub(crate) async fn has_any_before(store: &Store, time: UnixTime) -> Result<bool> {
    let query = Sql::new("SELECT 1 FROM requests WHERE day < ? LIMIT 1").bind(clock::iso_day(time));
    Ok(store.database().fetch_optional(query).await?.is_some())
}

/// Resets the unencrypted `created_at` and `day` columns to the time in the encrypted record.
pub(crate) fn fix_date_columns(write: &mut WriteTransaction<'_>, request: &Request) {
    let update = Sql::new("UPDATE requests SET created_at = ?, day = ? WHERE id = ?")
        .bind(request.created_at());
    write.defer(
        update
            .bind(clock::iso_day(request.created_at()))
            .bind(&request.id),
    );
}

/// Deletes a request. The foreign key's cascade deletes its evidence too.
pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM requests WHERE id = ?").bind(id));
    mail_attempts::delete(write, id);
}

fn from_row(store: &Store, row: &NamedRow) -> Result<Request> {
    let id: String = row.get("id")?;
    Ok(Request {
        seq: row.get("seq")?,
        outcome: read_outcome(row)?,
        record: store.decrypt_json(RECORD, &id, row.get("record")?)?,
        is_cancelled: row.get::<i64>("is_cancelled")? != 0,
        receipt_status: match row.get::<Option<&str>>("receipt")? {
            Some("due")
                if row
                    .get::<Option<i64>>("printable_until")?
                    .is_some_and(|end| end > clock::now()) =>
            {
                ReceiptStatus::Printable
            }
            Some("due") => ReceiptStatus::Missed,
            Some(_) => ReceiptStatus::HandedOver,
            None => ReceiptStatus::None,
        },
        replaced_by: row.get("replaced_by")?,
        mail: outbox::read_progress(row)?,
        id,
    })
}

fn read_outcome(row: &NamedRow) -> Result<RequestOutcome> {
    RequestOutcome::from_name(row.get("outcome")?).context("a request has an unknown outcome")
}

fn person_hash(store: &Store, request: &Request) -> Result<BlindIndex> {
    Ok(store.person(
        &request
            .fiscal_code()
            .context("a request has no fiscal code")?,
    ))
}

fn stored_name(receipt_status: ReceiptStatus) -> Option<&'static str> {
    match receipt_status {
        ReceiptStatus::Printable | ReceiptStatus::Missed => Some("due"),
        ReceiptStatus::HandedOver => Some("handed_over"),
        ReceiptStatus::None => None,
    }
}

/// Returns the values of the columns `email`, `mobile` and `document`.
fn search_hashes(store: &Store, request: &Request) -> [Option<BlindIndex>; 3] {
    let person = request.record.data.person();
    let [email, mobile] = [
        Contact::email(&person.email),
        Contact::mobile(&person.mobile_phone.e164()),
    ]
    .map(|each| Some(contact_hash(store, &each?)));
    [
        email,
        mobile,
        Some(document_hash(store, &person.id_card.id_card_doc_number)),
    ]
}

fn document_hash(store: &Store, number: &str) -> BlindIndex {
    store.blind_index(labels::DOCUMENT, normalise_document_number(number))
}

fn contact_column(contact: &Contact) -> &'static str {
    match contact {
        Contact::Email(_) => "email",
        Contact::Mobile(_) => "mobile",
    }
}

fn contact_hash(
    store: &Store,
    (Contact::Email(text) | Contact::Mobile(text)): &Contact,
) -> BlindIndex {
    store.blind_index(labels::CONTACT, text)
}
