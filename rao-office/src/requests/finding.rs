//! Finding requests. A clerk browses only their own, but finds any by its fiscal code or its number.

use anyhow::Result;
use rao_service::clock;
use rao_service::register::{self, Entry, Recorded};
use rao_service::store::Store;
use rao_token::FiscalCode;

use crate::life::mail::MailState;
use crate::life::operator::Operator;
use crate::life::request::{Number, Request};
use crate::records::requests::{self, Filter, Listed};

/// What names a request exactly.
pub(crate) enum Sought {
    Person(FiscalCode),
    Number(Number),
}

impl Sought {
    pub(crate) fn parse(typed: &str) -> Option<Self> {
        FiscalCode::parse(typed)
            .map(Self::Person)
            .or_else(|| Number::parse(typed).map(Self::Number))
    }

    pub(crate) fn narrow(&self, store: &Store, filter: Filter) -> Filter {
        match self {
            Self::Person(person) => Filter {
                person: Some(store.person(person)),
                ..filter
            },
            Self::Number(number) => Filter {
                number: Some(number.clone()),
                ..filter
            },
        }
    }

    pub(crate) async fn record(&self, store: &Store, me: &Operator) -> Result<()> {
        let entry = Entry::new("requests-searched").with("operator", me.username());
        store
            .record(match self {
                Self::Person(person) => entry.about(person),
                Self::Number(number) => entry.with("number", number.as_str()),
            })
            .await
    }
}

/// A request whose data is about to be shown. The opening of a colleague's is recorded first.
pub(crate) async fn open(store: &Store, me: &Operator, id: &str) -> Result<Option<Request>> {
    let request = requests::find(store, id).await?;
    if let Some(request) = request.as_ref().filter(|request| !request.is_by(me)) {
        store
            .record(
                request
                    .entry("request-opened")
                    .with("operator", me.username()),
            )
            .await?;
    }
    Ok(request)
}

/// The newest `limit` requests that fit.
pub(crate) async fn list_for(
    store: &Store,
    me: &Operator,
    filter: &Filter,
    limit: i64,
) -> Result<Vec<Listed>> {
    let sees_all = me.is_admin || filter.person.is_some() || filter.number.is_some();
    let operator = if sees_all {
        filter.operator
    } else {
        Some(me.id)
    };
    requests::list(
        store,
        &Filter {
            operator,
            ..filter.clone()
        },
        limit,
    )
    .await
}

/// A few of a clerk's last requests of today whose citizen lacks the mail, or else may lack the sheet.
pub(crate) async fn unfinished_of(store: &Store, me: &Operator) -> Result<Vec<Listed>> {
    let filter = Filter {
        operator: Some(me.id),
        from: Some(clock::today()),
        ..Filter::default()
    };
    let mut latest = requests::list(store, &filter, 10).await?;
    latest.retain(|each| each.request.sheet.is_due() || each.mail == Some(MailState::Failed));
    latest.sort_by_key(|each| each.mail != Some(MailState::Failed));
    latest.truncate(3);
    Ok(latest)
}

/// A person's last request, if its token may still be live.
pub(crate) async fn latest_usable(store: &Store, person: &FiscalCode) -> Result<Option<Request>> {
    let filter = Filter {
        person: Some(store.person(person)),
        ..Filter::default()
    };
    let latest = requests::list(store, &filter, 1)
        .await?
        .pop()
        .map(|listed| listed.request);
    Ok(latest.filter(|request| {
        request.outcome.has_token() && request.record.usable_until > clock::now()
    }))
}

/// The register's entries about a request, oldest first.
pub(crate) async fn history(store: &Store, request: &Request) -> Result<Vec<Recorded>> {
    let Some(person) = request.fiscal_code() else {
        return Ok(Vec::new());
    };
    let mut entries = register::entries_about(store, &person).await?;
    entries.retain(|entry| entry.details["request"] == request.id);
    Ok(entries)
}

pub(crate) async fn record_export(store: &Store, me: &Operator, filter: &str) -> Result<()> {
    store
        .record(
            Entry::new("requests-exported")
                .with("operator", me.username())
                .with("filter", filter),
        )
        .await
}
