//! Finding requests. To an operator, a colleague's does not exist.

use anyhow::Result;
use rao_service::clock;
use rao_service::register::{self, Entry, Recorded};
use rao_service::store::{Lookup, Store};
use rao_token::FiscalCode;
use rao_web::Secret;

use crate::life::operator::Operator;
use crate::life::request::Request;
use crate::records::requests::{self, Filter, Listed};
use crate::records::{operators, sessions};

pub(crate) async fn find_for(store: &Store, me: &Operator, id: &str) -> Result<Option<Request>> {
    let is_visible = |request: &Request| me.is_admin || operators::id_of(store, &request.record.operator) == me.id;
    Ok(requests::find(store, id).await?.filter(is_visible))
}

/// The newest `limit` requests that fit.
pub(crate) async fn list_for(store: &Store, me: &Operator, filter: &Filter, limit: i64) -> Result<Vec<Listed>> {
    let operator = if me.is_admin { filter.operator } else { Some(me.id) };
    requests::list(store, &Filter { operator, ..filter.clone() }, limit).await
}

/// A person's last request, if its token may still be live.
pub(crate) async fn latest_usable(store: &Store, person: &FiscalCode) -> Result<Option<Request>> {
    let filter = Filter { person: Some(store.person(person)), ..Filter::default() };
    let latest = requests::list(store, &filter, 1).await?.pop().map(|listed| listed.request);
    Ok(latest.filter(|request| request.outcome.has_token() && request.record.usable_until > clock::now()))
}

/// The register's entries about a request, oldest first.
pub(crate) async fn history(store: &Store, request: &Request) -> Result<Vec<Recorded>> {
    let Some(person) = request.fiscal_code() else { return Ok(Vec::new()) };
    let mut entries = register::entries_about(store, &person).await?;
    entries.retain(|entry| entry.details["request"] == request.id);
    Ok(entries)
}

pub(crate) async fn record_export(store: &Store, me: &Operator, filter: &str) -> Result<()> {
    store.record(Entry::new("requests-exported").with("operator", me.username()).with("filter", filter)).await
}

/// Keeps a fiscal code with the session, as it must stay out of addresses.
pub(crate) async fn remember_search(store: &Store, session: &Secret, person: &FiscalCode) -> Result<()> {
    let mut write = store.write().await?;
    sessions::set_searched_person(&mut write, session, store.person(person));
    write.commit().await
}

/// Whom the session last searched for; without a search, nobody.
pub(crate) async fn searched_person(store: &Store, session: &Secret) -> Result<Lookup> {
    Ok(sessions::searched_person(store, session).await?.unwrap_or_default())
}
