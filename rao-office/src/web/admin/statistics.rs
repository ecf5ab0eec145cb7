// SPDX-License-Identifier: Apache-2.0
//! Shows the number of requests in a chosen period. The page names no citizens or operators, so it
//! can be shared.

use askama::Template;
use axum::extract::Query;
use rao_service::clock;
use rao_web::{Field, Reply, show};
use serde::Deserialize;

use crate::domain::intake;
use crate::domain::report::Category;
use crate::services::requests::Overview;
use crate::web::page::Page;
use crate::web::period::Period;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct PeriodParams {
    from: String,
    until: String,
}

#[derive(Template)]
#[template(path = "statistics.html")]
struct StatisticsPage {
    page: Page,
    fields: [Field; 2],
    overview: Option<Overview>,
}

/// Shows the statistics. The default period is the current year up to today.
pub(crate) async fn show_statistics(page: Page, Query(days): Query<PeriodParams>) -> Reply {
    let (overview, fields) = match Period::parse(&days.from, &days.until) {
        Ok(Period { from, until }) => {
            let until = until.unwrap_or(clock::today().max(from.unwrap_or_default()));
            let from = from.unwrap_or(until.first_of_year());
            let [first, last] = [from, until].map(intake::format_italian_date);
            (
                Some(Overview::gather(page.store(), from, until).await?),
                Period::fields(&page, &first, &last, &[]),
            )
        }
        Err(errors) => (
            None,
            Period::fields(&page, &days.from, &days.until, &errors),
        ),
    };
    show(&StatisticsPage {
        page,
        fields,
        overview,
    })
}
