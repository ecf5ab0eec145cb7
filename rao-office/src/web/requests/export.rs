// SPDX-License-Identifier: Apache-2.0
//! Exports the list of requests as CSV. The format suits Excel with Italian settings: UTF-8 with a
//! byte-order mark, semicolons as separators, and dates with the day first.

use anyhow::{Context, Result};
use axum::body::Body;
use axum::extract::Query;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use rao_service::clock;
use rao_service::i18n::Translator;
use rao_web::Reply;

use super::list::ListParams;
use crate::db::requests::RequestFilter;
use crate::domain::events::DataPlace;
use crate::domain::operator::Operator;
use crate::domain::request::Request;
use crate::services::operators::sessions;
use crate::services::requests;
use crate::web::page::Page;

const COLUMNS: [&str; 14] = [
    "list.when",
    "person.family_name",
    "person.name",
    "person.fiscal_number",
    "field.identificationType",
    "list.operator",
    "list.outcome",
    "list.provider",
    "list.mail",
    "receipt.request",
    "request.receipt",
    "list.void",
    "list.delivery_state",
    "list.exported_by",
];

pub(crate) async fn csv(page: Page, Query(criteria): Query<ListParams>) -> Reply {
    let filter = RequestFilter {
        before: None,
        ..criteria.filter(&page)?
    };
    requests::record_export(page.store(), page.current_operator()?, &criteria.query()).await?;
    let header = [
        "\u{feff}".as_bytes(),
        &encode_csv([COLUMNS.map(|key| page.t(key).to_owned())])?,
    ]
    .concat();
    let pages = stream::try_unfold((page, Some(filter)), async |(page, filter)| {
        let Some(filter) = filter else {
            return anyhow::Ok(None);
        };
        // A long download ends if its operator is suspended meanwhile.
        let me = sessions::resume(page.office(), &page.secret)
            .await?
            .context("the session has ended")?;
        let found = requests::list_for(page.office(), &me, DataPlace::Csv, &filter, 500).await?;
        let rows = encode_csv(
            found
                .requests
                .iter()
                .map(|request| csv_row(request, &me, &page)),
        )?;
        let next = found.older.map(|older| RequestFilter {
            before: Some(older),
            ..filter
        });
        Ok(Some((rows, (page, next))))
    });
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (
            CONTENT_DISPOSITION,
            "attachment; filename=\"richieste.csv\"",
        ),
    ];
    Ok((
        headers,
        Body::from_stream(stream::iter([Ok(header)]).chain(pages)),
    )
        .into_response())
}

fn csv_row(request: &Request, me: &Operator, words: &Translator) -> [String; 14] {
    let record = &request.record;
    let person = request.record.data.person();
    [
        clock::day_and_time(request.created_at()),
        person.family_name.clone(),
        person.name.clone(),
        person.fiscal_number.trim_start_matches("TINIT-").to_owned(),
        record
            .data
            .electronic_identification
            .identification_type
            .name()
            .to_owned(),
        record.operator.clone(),
        words.name_of("outcome", request.outcome.name()),
        record
            .provider
            .as_ref()
            .map(|idp| idp.name.clone())
            .unwrap_or_default(),
        request
            .mail
            .map(|mail| words.name_of("mail_state", mail.overall_status().name()))
            .unwrap_or_default(),
        request.id.clone(),
        words.name_of("sheet", request.receipt_status.name()),
        if request.is_void() {
            words.name_of("outcome", request.status())
        } else {
            String::new()
        },
        request
            .delivery_state()
            .map(|state| words.name_of("delivery_state", state.name()))
            .unwrap_or_default(),
        me.username().to_owned(),
    ]
}

fn encode_csv(rows: impl IntoIterator<Item = [String; 14]>) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .delimiter(b';')
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::Always)
        .from_writer(Vec::new());
    for row in rows {
        writer.write_record(row.map(|cell| escape_formulas(&cell)))?;
    }
    Ok(writer.into_inner()?)
}

/// Prevents CSV formula injection by putting an apostrophe wherever a spreadsheet could see the
/// start of a formula. This includes positions after a separator inside the cell, because some
/// spreadsheets split at commas.
fn escape_formulas(cell: &str) -> String {
    let mut text = String::with_capacity(cell.len());
    let mut at_start = true;
    for c in cell.chars() {
        if at_start && "=+-@＝＋－＠".contains(c) {
            text.push('\'');
        }
        at_start = ",;\t\r\n".contains(c) || (at_start && (c.is_whitespace() || c == '"'));
        text.push(c);
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_formulas_in_cells() {
        for (cell, written) in [
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", " '@SUM(A1)"),
            ("a,-2", "a,'-2"),
            ("\t+1", "\t'+1"),
            ("De Luca-Rossi", "De Luca-Rossi"),
        ] {
            assert_eq!(super::escape_formulas(cell), written);
        }
    }
}
