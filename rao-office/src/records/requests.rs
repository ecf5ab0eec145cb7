//! One row for each sealed request. Every filter and the paging run on indexes, so a page costs the same anywhere.

use anyhow::{Context, Result};
use jiff::civil::Date;
use rao_service::clock;
use rao_service::database::{Row, Sql};
use rao_service::store::{Column, Lookup, Reader, Store, Table, Write};
use rao_token::UnixTime;

use super::{operators, outbox};
use crate::life::delivery::RequestOutcome;
use crate::life::mail::MailState;
use crate::life::request::Request;

pub(super) const TABLE: Table = Table { name: "requests", key: "id", encrypted: &[RECORD.1] };
const RECORD: Column = Column("requests", "record");
const SELECT: &str = "SELECT requests.id, seq, outcome, record";

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    pub(crate) operator: Option<Lookup>,
    pub(crate) person: Option<Lookup>,
    pub(crate) outcome: Option<RequestOutcome>,
    pub(crate) from: Option<Date>,
    pub(crate) until: Option<Date>,
    pub(crate) with_unsent_mail: bool,
    /// Only requests older than the one with this number.
    pub(crate) before: Option<i64>,
}

pub(crate) struct Listed {
    pub(crate) request: Request,
    pub(crate) mail: Option<MailState>,
}

/// How many requests of one day and operator had one outcome.
pub(crate) struct Count {
    pub(crate) day: Date,
    pub(crate) operator: Lookup,
    pub(crate) outcome: RequestOutcome,
    pub(crate) requests: i64,
}

pub(crate) fn insert(write: &mut Write<'_>, request: &Request) -> Result<()> {
    let store = write.store();
    let insert = Sql::new("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, ?, ?)")
        .bind(&request.id)
        .bind(request.seq)
        .bind(request.created_at())
        .bind(clock::iso_day(request.created_at()))
        .bind(operators::id_of(store, &request.record.operator))
        .bind(person_of(store, request)?)
        .bind(request.outcome.name())
        .bind(write.encrypt_json(RECORD, &request.id, &request.record)?);
    write.defer(insert);
    Ok(())
}

/// Writes back a request that was read under the same lock.
pub(crate) fn update(write: &mut Write<'_>, request: &Request) -> Result<()> {
    let record = write.encrypt_json(RECORD, &request.id, &request.record)?;
    let update = Sql::new("UPDATE requests SET outcome = ?, record = ? WHERE id = ?");
    write.defer(update.bind(request.outcome.name()).bind(record).bind(&request.id));
    Ok(())
}

pub(crate) async fn find(mut reader: impl Reader, id: &str) -> Result<Option<Request>> {
    let row = reader.select(Sql::new(SELECT).push(" FROM requests WHERE id = ?").bind(id)).await?.pop();
    row.map(|row| read(reader.store(), &row)).transpose()
}

/// The ids of the stored requests that have the id of `request`, or are earlier ones of its person.
pub(crate) async fn related(write: &mut Write<'_>, request: &Request) -> Result<Vec<String>> {
    let query = Sql::new("SELECT id FROM requests WHERE id = ? OR (person = ? AND seq < ?)");
    let query = query.bind(&request.id).bind(person_of(write.store(), request)?).bind(request.seq);
    write.rows(query).await?.iter().map(|row| row.get(0)).collect()
}

pub(crate) async fn pending_since(store: &Store, time: UnixTime) -> Result<Vec<Request>> {
    let query = Sql::new(SELECT).push(" FROM requests WHERE outcome = ? AND created_at < ? LIMIT 100");
    let rows = store.database().rows(query.bind(RequestOutcome::Pending.name()).bind(time)).await?;
    rows.iter().map(|row| read(store, row)).collect()
}

/// The newest `limit` requests that fit.
pub(crate) async fn list(store: &Store, filter: &Filter, limit: i64) -> Result<Vec<Listed>> {
    let mut query = Sql::new(SELECT)
        .push(", state, attempts FROM requests LEFT JOIN outbox ON outbox.id = requests.id WHERE seq < ?");
    query = query.bind(filter.before.unwrap_or(i64::MAX));
    // Days become a range of numbers first, so that the list can still be walked in its own order.
    if let Some(from) = filter.from {
        query = query
            .push(" AND seq >= (SELECT seq FROM requests WHERE day >= ? ORDER BY day, seq LIMIT 1)")
            .bind(from.to_string());
    }
    if let Some(until) = filter.until {
        query = query
            .push(" AND seq <= (SELECT seq FROM requests WHERE day <= ? ORDER BY day DESC, seq DESC LIMIT 1)")
            .bind(until.to_string());
    }
    if let Some(person) = filter.person {
        query = query.push(" AND seq IN (SELECT seq FROM requests WHERE person = ?)").bind(person);
    }
    if let Some(operator) = filter.operator {
        query = query.push(" AND operator = ?").bind(operator);
    }
    if let Some(outcome) = filter.outcome {
        query = query.push(" AND outcome = ?").bind(outcome.name());
    }
    if filter.with_unsent_mail {
        query = query.push(" AND requests.id IN (SELECT id FROM outbox WHERE state IN ").push(outbox::UNSENT).push(")");
    }
    let rows = store.database().rows(query.push(" ORDER BY seq DESC LIMIT ?").bind(limit)).await?;
    rows.iter().map(|row| Ok(Listed { request: read(store, row)?, mail: outbox::read_state(row, 4)? })).collect()
}

pub(crate) async fn count(store: &Store, from: Date, until: Date) -> Result<Vec<Count>> {
    let query = Sql::new(
        "SELECT day, operator, outcome, COUNT(*) FROM requests WHERE day >= ? AND day <= ? GROUP BY day, operator, outcome",
    );
    let read = |row: &Row| {
        let day = row.get::<&str>(0)?.parse()?;
        Ok(Count { day, operator: row.get(1)?, outcome: outcome_in(row)?, requests: row.get(3)? })
    };
    store.database().rows(query.bind(from.to_string()).bind(until.to_string())).await?.iter().map(read).collect()
}

/// Some of the requests whose plain column puts them before `cutoff`, but for any that cannot be read.
pub(crate) async fn listed_before(write: &mut Write<'_>, cutoff: UnixTime) -> Result<Vec<Request>> {
    let query = Sql::new(SELECT).push(" FROM requests WHERE day < ? LIMIT 1000").bind(clock::iso_day(cutoff));
    Ok(write.rows(query).await?.iter().filter_map(|row| read(write.store(), row).ok()).collect())
}

/// Gives a request's plain columns the time that the request itself tells.
pub(crate) fn mend_day(write: &mut Write<'_>, request: &Request) {
    let update = Sql::new("UPDATE requests SET created_at = ?, day = ? WHERE id = ?").bind(request.created_at());
    write.defer(update.bind(clock::iso_day(request.created_at())).bind(&request.id));
}

/// Its evidence goes with it.
pub(crate) fn delete(write: &mut Write<'_>, id: &str) {
    write.defer(Sql::new("DELETE FROM requests WHERE id = ?").bind(id));
}

fn read(store: &Store, row: &Row) -> Result<Request> {
    let id: String = row.get(0)?;
    Ok(Request {
        seq: row.get(1)?,
        outcome: outcome_in(row)?,
        record: store.decrypt_json(RECORD, &id, row.get(3)?)?,
        id,
    })
}

fn outcome_in(row: &Row) -> Result<RequestOutcome> {
    RequestOutcome::from_name(row.get(2)?).context("a request has an unknown outcome")
}

fn person_of(store: &Store, request: &Request) -> Result<Lookup> {
    Ok(store.person(&request.fiscal_code().context("a request has no fiscal code")?))
}
