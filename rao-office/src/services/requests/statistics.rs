//! Counts requests by outcome, day and operator.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use rao_service::store::{BlindIndex, Store};

use crate::db::requests::{self, RequestFilter};
use crate::domain::delivery::RequestOutcome;

/// The number of requests for each outcome in [`RequestOutcome::ALL`].
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct OutcomeCounts([i64; RequestOutcome::ALL.len()]);

impl OutcomeCounts {
    pub(crate) fn of(&self, outcome: &RequestOutcome) -> i64 {
        self.0[*outcome as usize]
    }

    pub(crate) fn total(&self) -> i64 {
        self.0.iter().sum()
    }
}

/// The request counts of a period, by day and by operator.
#[derive(Debug, Default)]
pub(crate) struct Statistics {
    pub(crate) all: OutcomeCounts,
    /// Every day of the period, in order.
    pub(crate) by_day: BTreeMap<Date, OutcomeCounts>,
    /// Sorted by number of requests, highest first.
    pub(crate) by_operator: Vec<(String, OutcomeCounts)>,
}

impl Statistics {
    pub(crate) async fn gather(store: &Store, from: Date, until: Date) -> Result<Self> {
        let by_day = from
            .series(1.day())
            .take_while(|&day| day <= until)
            .map(|day| (day, OutcomeCounts::default()))
            .collect();
        let mut statistics = Self {
            by_day,
            ..Self::default()
        };
        let mut by_operator = BTreeMap::<BlindIndex, OutcomeCounts>::new();
        for count in requests::count(store, from, until).await? {
            let day = statistics.by_day.entry(count.day).or_default();
            for counts in [
                &mut statistics.all,
                day,
                by_operator.entry(count.operator).or_default(),
            ] {
                counts.0[count.outcome as usize] += count.requests;
            }
        }
        // Take each operator's name from their latest request. Names are only stored encrypted, and
        // the `issue` command accepts operators who have no account.
        for (operator, counts) in by_operator {
            let latest = requests::list(
                store,
                &RequestFilter {
                    operator: Some(operator),
                    ..RequestFilter::default()
                },
                1,
            )
            .await?;
            statistics.by_operator.extend(
                latest
                    .into_iter()
                    .map(|listed| (listed.record.operator, counts)),
            );
        }
        statistics
            .by_operator
            .sort_by_key(|(name, counts)| (-counts.total(), name.clone()));
        Ok(statistics)
    }
}

/// The request counts of a period of any length, without operators' names.
#[derive(Debug, Default)]
pub(crate) struct Overview {
    pub(crate) all: OutcomeCounts,
    /// One row for each day that had requests, or for each such month if the period is longer than
    /// two months.
    pub(crate) rows: Vec<(String, OutcomeCounts)>,
}

impl Overview {
    pub(crate) async fn gather(store: &Store, from: Date, until: Date) -> Result<Self> {
        let is_short = until <= from.saturating_add(2.months());
        let mut all = OutcomeCounts::default();
        let mut rows = BTreeMap::<Date, OutcomeCounts>::new();
        for count in requests::count(store, from, until).await? {
            let row = rows
                .entry(if is_short {
                    count.day
                } else {
                    count.day.first_of_month()
                })
                .or_default();
            for counts in [&mut all, row] {
                counts.0[count.outcome as usize] += count.requests;
            }
        }
        let format = if is_short { "%d/%m/%Y" } else { "%m/%Y" };
        Ok(Self {
            all,
            rows: rows
                .into_iter()
                .map(|(day, counts)| (day.strftime(format).to_string(), counts))
                .collect(),
        })
    }
}
