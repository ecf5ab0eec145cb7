// SPDX-License-Identifier: Apache-2.0
//! Counts the rows of the `requests` table, for reports.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{BlindIndex, Store};

use crate::domain::report::Disposition;

/// The number of requests for one day, operator and disposition.
pub(crate) struct RequestCount {
    pub(crate) day: Date,
    pub(crate) operator: BlindIndex,
    pub(crate) disposition: Disposition,
    pub(crate) requests: i64,
}

/// The length of the periods by which citizens are counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Interval {
    Day,
    Month,
}

/// Counts the requests of a period. A later request that gave no token does not make an earlier one
/// count as replaced.
pub(crate) async fn count_requests(
    store: &Store,
    from: Date,
    until: Date,
) -> Result<Vec<RequestCount>> {
    let query = Sql::new(
        "SELECT day, operator, CASE WHEN is_cancelled = 1 THEN 'cancelled'
             WHEN EXISTS (SELECT 1 FROM requests later WHERE later.person = requests.person
                 AND later.seq > requests.seq AND later.outcome NOT IN ('user_exists', 'interrupted'))
                 THEN 'replaced'
             WHEN outcome IN ('delivered', 'by_mail', 'fell_back') AND is_accepted = 0
                 AND unconfirmed = 0 AND (state IS NULL OR state = 'failed') THEN 'mail_not_sent'
             ELSE outcome END AS disposition, COUNT(*) AS requests
         FROM requests LEFT JOIN outbox ON outbox.id = requests.id
         LEFT JOIN mail_attempts ON mail_attempts.id = requests.id
         WHERE day >= ? AND day <= ? GROUP BY 1, 2, 3",
    );
    let read = |row: &NamedRow| {
        Ok(RequestCount {
            day: row.get::<&str>("day")?.parse()?,
            operator: row.get("operator")?,
            disposition: row.get::<&str>("disposition")?.parse()?,
            requests: row.get("requests")?,
        })
    };
    let query = query.bind(from.to_string()).bind(until.to_string());
    store
        .database()
        .fetch_all(query)
        .await?
        .iter()
        .map(read)
        .collect()
}

pub(crate) async fn count_citizens(store: &Store, from: Date, until: Date) -> Result<i64> {
    store
        .database()
        .number(citizens_query("", from, until))
        .await
}

/// Returns the number of citizens for the first day of each interval that has any.
pub(crate) async fn count_citizens_by_interval(
    store: &Store,
    interval: Interval,
    from: Date,
    until: Date,
) -> Result<BTreeMap<Date, i64>> {
    let start = match interval {
        Interval::Day => ", day AS first_day",
        Interval::Month => ", substr(day, 1, 7) || '-01' AS first_day",
    };
    let rows = store
        .database()
        .fetch_all(citizens_query(start, from, until).push(" GROUP BY 2"))
        .await?;
    rows.iter()
        .map(|row| Ok((row.get::<&str>("first_day")?.parse()?, row.get("citizens")?)))
        .collect()
}

pub(crate) async fn count_citizens_by_operator(
    store: &Store,
    from: Date,
    until: Date,
) -> Result<BTreeMap<BlindIndex, i64>> {
    let rows = store
        .database()
        .fetch_all(citizens_query(", operator", from, until).push(" GROUP BY 2"))
        .await?;
    rows.iter()
        .map(|row| Ok((row.get("operator")?, row.get("citizens")?)))
        .collect()
}

/// A cancelled request counts no citizen, because its fiscal code may be a mistake.
fn citizens_query(more_columns: &'static str, from: Date, until: Date) -> Sql {
    Sql::new("SELECT COUNT(DISTINCT person) AS citizens")
        .push(more_columns)
        .push(" FROM requests WHERE is_cancelled = 0 AND day >= ? AND day <= ?")
        .bind(from.to_string())
        .bind(until.to_string())
}
