//! Searches and lists requests.
//!
//! An operator who is not an administrator can browse only their own requests, but can find any
//! request by fiscal code or by number.

use anyhow::Result;
use rao_service::clock;
use rao_service::register::{self, Event, Recorded};
use rao_service::store::Store;
use rao_token::FiscalCode;

use crate::db::requests::{self, RequestFilter};
use crate::domain::events::{CommonMembers, OfficeEvent};
use crate::domain::exposure::TokenExposure;
use crate::domain::operator::Operator;
use crate::domain::request::{Request, RequestNumber};

/// An exact search term: a fiscal code or a request number.
pub(crate) enum SearchTerm {
    Person(FiscalCode),
    Number(RequestNumber),
}

impl SearchTerm {
    pub(crate) fn parse(typed: &str) -> Option<Self> {
        FiscalCode::parse(typed)
            .map(Self::Person)
            .or_else(|| RequestNumber::parse(typed).map(Self::Number))
    }

    pub(crate) fn apply_to(&self, store: &Store, filter: RequestFilter) -> RequestFilter {
        match self {
            Self::Person(person) => RequestFilter {
                person: Some(store.person(person)),
                ..filter
            },
            Self::Number(number) => RequestFilter {
                number: Some(number.clone()),
                ..filter
            },
        }
    }

    pub(crate) async fn record_search(&self, store: &Store, me: &Operator) -> Result<()> {
        let event = |number| OfficeEvent::RequestsSearched {
            by: me.author(),
            number,
        };
        let entry = match self {
            Self::Person(person) => event(None).about(person),
            Self::Number(number) => event(Some(number.as_str().to_owned())).entry(),
        };
        store.record(entry).await
    }
}

/// Returns a request for display. If another operator issued it, the access is first recorded in
/// the register.
pub(crate) async fn open(store: &Store, me: &Operator, id: &str) -> Result<Option<Request>> {
    let request = requests::find(store, id).await?;
    if let Some(request) = request.as_ref().filter(|request| !request.is_issued_by(me)) {
        store
            .record(request.action_entry(me, OfficeEvent::RequestOpened))
            .await?;
    }
    Ok(request)
}

/// Returns the newest `limit` requests that match the filter and that this operator may see.
pub(crate) async fn list_for(
    store: &Store,
    me: &Operator,
    filter: &RequestFilter,
    limit: i64,
) -> Result<Vec<Request>> {
    let sees_all = me.is_admin || filter.person.is_some() || filter.number.is_some();
    let operator = if sees_all {
        filter.operator
    } else {
        Some(me.id)
    };
    requests::list(
        store,
        &RequestFilter {
            operator,
            ..filter.clone()
        },
        limit,
    )
    .await
}

/// Returns up to three of the operator's last ten requests of today that need attention: first
/// those whose email failed, then those whose receipt is not marked as handed over.
pub(crate) async fn list_needing_attention(store: &Store, me: &Operator) -> Result<Vec<Request>> {
    let filter = RequestFilter {
        operator: Some(me.id),
        from: Some(clock::today()),
        ..RequestFilter::default()
    };
    let mut latest = requests::list(store, &filter, 10).await?;
    latest.retain(|each| each.receipt_status.is_due() || each.is_mail_refused());
    latest.sort_by_key(|each| !each.is_mail_refused());
    latest.truncate(3);
    Ok(latest)
}

/// Returns a person's latest request, if it has a token that has not expired.
pub(crate) async fn find_latest_usable(
    store: &Store,
    person: &FiscalCode,
) -> Result<Option<Request>> {
    let filter = RequestFilter {
        person: Some(store.person(person)),
        ..RequestFilter::default()
    };
    let latest = requests::list(store, &filter, 1).await?.pop();
    Ok(latest.filter(|request| {
        request.outcome.has_token() && request.record.usable_until > clock::now()
    }))
}

/// Returns the earlier requests that `request` made void, and whose token may still work.
pub(crate) async fn list_earlier_exposed(store: &Store, request: &Request) -> Result<Vec<Request>> {
    let Some(person) = request.fiscal_code() else {
        return Ok(Vec::new());
    };
    let mut earlier = requests::list_latest_by_person(store, &person).await?;
    if let Some(id) = &request.record.corrects {
        earlier.extend(requests::find(store, id).await?);
    }
    earlier.retain(|old| {
        old.seq < request.seq
            && old.record.usable_until > clock::now()
            && old.exposure() != TokenExposure::Stopped
            && !old.is_replaced_at_idp_by(request)
    });
    Ok(earlier)
}

/// Returns the register's entries about a request, oldest first.
pub(crate) async fn history(store: &Store, request: &Request) -> Result<Vec<Recorded>> {
    let Some(person) = request.fiscal_code() else {
        return Ok(Vec::new());
    };
    let mut entries = register::entries_about(store, &person).await?;
    entries.retain(|entry| CommonMembers::of(entry).request.as_ref() == Some(&request.id));
    Ok(entries)
}

pub(crate) async fn record_export(store: &Store, me: &Operator, filter: &str) -> Result<()> {
    let event = OfficeEvent::RequestsExported {
        by: me.author(),
        filter: filter.to_owned(),
    };
    store.record(event.entry()).await
}
