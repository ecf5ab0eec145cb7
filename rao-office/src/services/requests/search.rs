// SPDX-License-Identifier: Apache-2.0
//! Searches and lists requests.
//!
//! An operator who is not an administrator can browse only their own requests, and search only those
//! by family name. Any operator can find any request by fiscal code or by number. An administrator
//! can also search by email address, mobile number, document number or operator code.

use std::slice;

use anyhow::Result;
use rao_places::search_key;
use rao_service::clock;
use rao_service::register::{self, Event, Recorded};
use rao_service::store::Store;
use rao_token::FiscalCode;

use crate::db::requests::{self, RequestFilter};
use crate::domain::events::{CommonMembers, DataPlace, OfficeEvent};
use crate::domain::exposure::TokenExposure;
use crate::domain::operator::Operator;
use crate::domain::request::Request;
use crate::domain::search_key::SearchKey;
use crate::services::access_log;
use crate::services::office::Office;

/// A search by family name reads at most this many requests. Names are encrypted and have no index.
pub(crate) const MAX_SEARCHED_BY_NAME: usize = 5000;
const SCAN_BATCH: usize = 500;

/// What an operator searches for.
pub(crate) enum SearchTerm {
    Person(FiscalCode),
    /// Every reading of the text. A request must match one of them.
    Keys(Vec<SearchKey>),
    /// The search key of a family name or of its start. The given name may stand before or after it.
    FamilyName(String),
}

impl SearchTerm {
    pub(crate) fn parse(typed: &str, me: &Operator) -> Option<Self> {
        let mut keys = SearchKey::readings(typed);
        keys.retain(|key| me.is_admin || matches!(key, SearchKey::Number(_)));
        FiscalCode::parse(typed)
            .map(Self::Person)
            .or((!keys.is_empty()).then_some(Self::Keys(keys)))
            .or_else(|| {
                let key = search_key(typed);
                let is_name = !typed.contains('@')
                    && key.len() >= 2
                    && key.bytes().all(|byte| byte.is_ascii_alphabetic());
                is_name.then_some(Self::FamilyName(key))
            })
    }

    pub(crate) fn apply_to(&self, store: &Store, filter: RequestFilter) -> RequestFilter {
        match self {
            Self::Person(person) => RequestFilter {
                person: Some(store.person(person)),
                ..filter
            },
            Self::Keys(keys) => RequestFilter {
                keys: keys.clone(),
                ..filter
            },
            Self::FamilyName(key) => RequestFilter {
                family_name: Some(key.clone()),
                ..filter
            },
        }
    }

    pub(crate) async fn record_search(&self, store: &Store, me: &Operator) -> Result<()> {
        let keys = match self {
            Self::Keys(keys) => &keys[..],
            Self::Person(_) | Self::FamilyName(_) => &[],
        };
        // A name, a contact or a document's number is not recorded. Each request that is shown is.
        let event = OfficeEvent::RequestsSearched {
            by: me.author(),
            number: number_to_record(store, keys).await?,
            keys: (!keys.is_empty())
                .then(|| keys.iter().map(|key| key.name().to_owned()).collect()),
        };
        let entry = match self {
            Self::Person(person) => event.about(person),
            Self::Keys(_) | Self::FamilyName(_) => event.entry(),
        };
        store.record(entry).await
    }
}

/// Returns the request number among the readings. If the text could also be something else, such as
/// a document's number, it counts as a request number only if a request has it.
async fn number_to_record(store: &Store, keys: &[SearchKey]) -> Result<Option<String>> {
    let Some(key @ SearchKey::Number(number)) = keys.first() else {
        return Ok(None);
    };
    let filter = RequestFilter {
        keys: vec![key.clone()],
        ..RequestFilter::default()
    };
    let is_number = keys.len() == 1 || !requests::list(store, &filter, 1).await?.is_empty();
    Ok(is_number.then(|| number.as_str().to_owned()))
}

/// Returns a request for display, and first records the access in the register.
pub(crate) async fn open(office: &Office, me: &Operator, id: &str) -> Result<Option<Request>> {
    let Some(request) = requests::find(office.store(), id).await? else {
        return Ok(None);
    };
    if request.is_issued_by(me) {
        access_log::record_requests(office, me, DataPlace::Request, slice::from_ref(&request))
            .await?;
    } else {
        office
            .store()
            .record(request.action_entry(me, OfficeEvent::RequestOpened))
            .await?;
    }
    Ok(Some(request))
}

/// One page of a list of requests, newest first.
#[derive(Default)]
pub(crate) struct RequestsPage {
    pub(crate) requests: Vec<Request>,
    /// The pagination cursor: the `before` value of the next page, if there is one.
    pub(crate) older: Option<i64>,
}

/// Returns the newest `limit` requests that match the filter and that this operator may see. It
/// first records the access to each of them.
pub(crate) async fn list_for(
    office: &Office,
    me: &Operator,
    place: DataPlace,
    filter: &RequestFilter,
    limit: usize,
) -> Result<RequestsPage> {
    let sees_all = me.is_admin || filter.person.is_some() || !filter.keys.is_empty();
    let filter = RequestFilter {
        operator: if sees_all {
            filter.operator
        } else {
            Some(me.id)
        },
        ..filter.clone()
    };
    let mut requests = match filter.family_name.clone() {
        Some(key) => list_by_family_name(office.store(), filter, &key, limit + 1).await?,
        None => requests::list(office.store(), &filter, limit as i64 + 1).await?,
    };
    let has_older = requests.len() > limit;
    requests.truncate(limit);
    access_log::record_requests(office, me, place, &requests).await?;
    Ok(RequestsPage {
        older: requests.last().filter(|_| has_older).map(|last| last.seq),
        requests,
    })
}

/// Returns the newest requests whose names, in either order, have `key` at the start of a word. It
/// stops when it has `wanted` of them, or has read [`MAX_SEARCHED_BY_NAME`] requests.
async fn list_by_family_name(
    store: &Store,
    mut filter: RequestFilter,
    key: &str,
    wanted: usize,
) -> Result<Vec<Request>> {
    let mut found = Vec::new();
    for _ in 0..MAX_SEARCHED_BY_NAME / SCAN_BATCH {
        let batch = requests::list(store, &filter, SCAN_BATCH as i64).await?;
        let is_last = batch.len() < SCAN_BATCH;
        filter.before = batch.last().map(|last| last.seq);
        found.extend(batch.into_iter().filter(|each| {
            let person = each.record.data.person();
            let both_orders = format!("{0} {1} {0}", person.family_name, person.name);
            has_word_starting(&both_orders, key)
        }));
        if is_last || found.len() >= wanted {
            break;
        }
    }
    Ok(found)
}

fn has_word_starting(name: &str, key: &str) -> bool {
    let later_words = name.match_indices([' ', '\'', '-']).map(|(index, _)| index);
    later_words
        .chain([0])
        .any(|start| search_key(&name[start..]).starts_with(key))
}

/// Returns up to three of the operator's last ten requests of today that need attention: first
/// those whose email failed, then those whose receipt is not marked as handed over.
pub(crate) async fn list_needing_attention(office: &Office, me: &Operator) -> Result<Vec<Request>> {
    let filter = RequestFilter {
        operator: Some(me.id),
        from: Some(clock::today()),
        ..RequestFilter::default()
    };
    let mut latest = requests::list(office.store(), &filter, 10).await?;
    latest.retain(|each| each.receipt_status.is_due() || each.is_mail_refused());
    latest.sort_by_key(|each| !each.is_mail_refused());
    latest.truncate(3);
    access_log::record_requests(office, me, DataPlace::List, &latest).await?;
    Ok(latest)
}

/// Returns a person's latest request for the review, if it has a token that has not expired.
pub(crate) async fn find_latest_usable(
    office: &Office,
    me: &Operator,
    person: &FiscalCode,
) -> Result<Option<Request>> {
    let latest = requests::list_latest_by_person(office.store(), person)
        .await?
        .into_iter()
        .next();
    let latest = latest.filter(|request| {
        request.outcome.has_token() && request.record.usable_until > clock::now()
    });
    access_log::record_requests(office, me, DataPlace::Review, latest.as_slice()).await?;
    Ok(latest)
}

/// Returns the earlier requests that `request` made void, and whose unexpired token may have left.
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

#[cfg(test)]
mod tests {
    use rao_mint::{Mint, PKI_FIXTURE};

    use super::*;
    use crate::db::operators;
    use crate::domain::delivery::RequestOutcome;
    use crate::domain::receipt::ReceiptStatus;
    use crate::domain::request::RequestRecord;
    use crate::tests::new_store;

    fn request(operator: &str, family_name: &str) -> Result<Request> {
        let token = Mint::new(&PKI_FIXTURE.office)?.model_b(1, 0);
        let data = token.with_data("person.familyName", family_name).data;
        Ok(Request {
            id: String::new(),
            seq: 0,
            outcome: RequestOutcome::Pending,
            record: RequestRecord {
                operator: operator.to_owned(),
                provider: None,
                data: serde_json::from_value(data)?,
                usable_until: 0,
                accepted: Vec::new(),
                delivery: None,
                delivery_state: None,
                corrects: None,
                language: Default::default(),
            },
            receipt_status: ReceiptStatus::None,
            is_cancelled: false,
            replaced_by: None,
            mail: None,
        })
    }

    #[tokio::test]
    async fn name_search_reads_the_operators_latest_5000_requests() -> Result<()> {
        let (store, _folder) = new_store().await?;
        let mut write = store.write().await?;
        for (numbers, mut each) in [
            (1..=2, request("anna", "Zanetti")?),
            (3..=5001, request("anna", "Rossi")?),
            (5002..=5002, request("bruno", "Zanetti")?),
        ] {
            for seq in numbers {
                (each.id, each.seq) = (seq.to_string(), seq);
                requests::insert(&mut write, &each)?;
            }
        }
        write.commit().await?;
        let filter = RequestFilter {
            operator: Some(operators::id_of(&store, "anna")),
            ..RequestFilter::default()
        };
        let found = list_by_family_name(&store, filter, &search_key("Zanetti"), 25).await?;
        assert_eq!(Vec::from_iter(found.iter().map(|each| each.seq)), [2]);
        Ok(())
    }

    #[test]
    fn family_name_matches_from_the_start_of_any_word() {
        let matches = |typed| has_word_starting("Dell'Ácqua De Rossi", &search_key(typed));
        assert_eq!(
            ["dellacqua", "ACQ", "de rossi", "rossi", "ossi", "rossini"].map(matches),
            [true, true, true, true, false, false]
        );
    }
}
