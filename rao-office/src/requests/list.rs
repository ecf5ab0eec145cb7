//! Finding requests, a page at a time. Every filter and the paging run on indexes, so a page costs the same anywhere.

use anyhow::Result;
use jiff::civil::Date;
use rao_service::database::Sql;
use rao_service::store::{Lookup, Store};

use super::{Request, RequestOutcome, SELECT};
use crate::mail::outbox::MailState;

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
        query =
            query.push(" AND requests.id IN (SELECT id FROM outbox WHERE state IN ('queued', 'sending', 'failed'))");
    }
    let rows = store.database().rows(query.push(" ORDER BY seq DESC LIMIT ?").bind(limit)).await?;
    let read = |row| {
        let request = Request::read(store, row)?;
        let state = row.get::<Option<&str>>(4)?.zip(row.get(5)?);
        Ok(Listed { request, mail: state.map(|(state, attempts)| MailState::of(state, attempts)) })
    };
    rows.iter().map(read).collect()
}
