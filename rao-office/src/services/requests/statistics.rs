// SPDX-License-Identifier: Apache-2.0
//! Counts requests and citizens by day, month and operator.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use rao_service::store::{BlindIndex, Store};

use crate::db::request_counts::{self, Interval, RequestCount};
use crate::db::requests::{self, RequestFilter};
use crate::domain::report::Counts;

/// The counts of a period, by day and by operator.
#[derive(Debug)]
pub(crate) struct Statistics {
    pub(crate) all: Counts,
    /// Every day of the period, in order.
    pub(crate) by_day: BTreeMap<Date, Counts>,
    /// Sorted by number of requests, highest first.
    pub(crate) by_operator: Vec<(String, Counts)>,
}

/// The counts of a period of any length, without operators' names.
#[derive(Debug)]
pub(crate) struct Overview {
    pub(crate) all: Counts,
    /// One row for each day that had requests, or for each such month if the period is longer than
    /// two months.
    pub(crate) rows: Vec<(String, Counts)>,
}

impl Statistics {
    pub(crate) async fn gather(store: &Store, from: Date, until: Date) -> Result<Self> {
        let counts = request_counts::count_requests(store, from, until).await?;
        let citizens =
            request_counts::count_citizens_by_interval(store, Interval::Day, from, until).await?;
        let mut by_day = group(&counts, |count| count.day, &citizens);
        for day in from.series(1.day()).take_while(|&day| day <= until) {
            by_day.entry(day).or_default();
        }
        let citizens = request_counts::count_citizens_by_operator(store, from, until).await?;
        let mut by_operator = Vec::new();
        for (operator, counts) in group(&counts, |count| count.operator, &citizens) {
            by_operator.extend(
                operator_name(store, operator)
                    .await?
                    .map(|name| (name, counts)),
            );
        }
        by_operator.sort_by_key(|(name, counts)| (-counts.total(), name.clone()));
        Ok(Self {
            all: total(
                &counts,
                request_counts::count_citizens(store, from, until).await?,
            ),
            by_day,
            by_operator,
        })
    }
}

impl Overview {
    pub(crate) async fn gather(store: &Store, from: Date, until: Date) -> Result<Self> {
        let is_short = until <= from.saturating_add(2.months());
        let (interval, format) = if is_short {
            (Interval::Day, "%d/%m/%Y")
        } else {
            (Interval::Month, "%m/%Y")
        };
        let first_day = |count: &RequestCount| {
            if is_short {
                count.day
            } else {
                count.day.first_of_month()
            }
        };
        let counts = request_counts::count_requests(store, from, until).await?;
        let citizens =
            request_counts::count_citizens_by_interval(store, interval, from, until).await?;
        let rows = group(&counts, first_day, &citizens).into_iter();
        Ok(Self {
            all: total(
                &counts,
                request_counts::count_citizens(store, from, until).await?,
            ),
            rows: rows
                .map(|(day, counts)| (day.strftime(format).to_string(), counts))
                .collect(),
        })
    }
}

fn group<Key: Ord + Copy>(
    counts: &[RequestCount],
    key_of: impl Fn(&RequestCount) -> Key,
    citizens: &BTreeMap<Key, i64>,
) -> BTreeMap<Key, Counts> {
    let mut rows = BTreeMap::<Key, Counts>::new();
    for count in counts {
        let key = key_of(count);
        let row = rows.entry(key).or_default();
        row.add(count.disposition, count.requests);
        row.citizens = citizens.get(&key).copied().unwrap_or(0);
    }
    rows
}

fn total(counts: &[RequestCount], citizens: i64) -> Counts {
    let mut all = Counts::default();
    for count in counts {
        all.add(count.disposition, count.requests);
    }
    all.citizens = citizens;
    all
}

/// Takes an operator's name from their latest request. Names are only stored encrypted, and the
/// `issue` command accepts operators who have no account.
async fn operator_name(store: &Store, operator: BlindIndex) -> Result<Option<String>> {
    let filter = RequestFilter {
        operator: Some(operator),
        ..RequestFilter::default()
    };
    let latest = requests::list(store, &filter, 1).await?.pop();
    Ok(latest.map(|request| request.record.operator))
}
