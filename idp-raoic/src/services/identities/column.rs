// SPDX-License-Identifier: Apache-2.0
//! Finds the column of fiscal codes in a CSV table, and the heading rows above the data.

use anyhow::{Result, bail};
use csv::ByteRecord;
use rao_token::FiscalCode;

const MAX_HEADINGS: usize = 10;
const KNOWN_HEADERS: [&str; 5] = [
    "codicefiscale",
    "codfisc",
    "fiscalnumber",
    "fiscalcode",
    "taxcode",
];

pub(super) struct CsvRow {
    pub(super) line: u64,
    pub(super) fields: ByteRecord,
}

#[derive(Default)]
pub(super) struct CodeColumn {
    index: usize,
    /// Whether a header or the caller named the column. If so, codes in other columns are ignored.
    is_named: bool,
}

impl CsvRow {
    pub(super) fn has_fiscal_code(&self) -> bool {
        self.fields
            .iter()
            .any(|field| parse_fiscal_code(field).is_some())
    }

    fn columns(&self, test: impl Fn(&[u8]) -> bool) -> Vec<usize> {
        self.fields
            .iter()
            .enumerate()
            .filter(|(_, field)| test(field))
            .map(|(index, _)| index)
            .collect()
    }
}

impl CodeColumn {
    /// Finds the column from the rows up to the first that holds a code. Also returns how many of
    /// those rows are headings.
    pub(super) fn find(rows: &[CsvRow], wanted: Option<&str>) -> Result<(Self, usize)> {
        let first = rows.last().filter(|row| row.has_fiscal_code());
        // A row with a mistyped code is a bad line, not a heading.
        let may_be_heading =
            |row: &&CsvRow| !row.has_fiscal_code() && row.columns(resembles_fiscal_code).is_empty();
        let top: Vec<_> = rows
            .iter()
            .take(MAX_HEADINGS)
            .take_while(may_be_heading)
            .collect();
        let number = wanted.and_then(|wanted| wanted.parse::<usize>().ok()?.checked_sub(1));
        let titled = |(position, row): (usize, &&CsvRow)| match row
            .columns(|field| is_code_header(field, wanted))[..]
        {
            // A single cell above a wider table is the table's title, not a header, even if it
            // mentions fiscal codes.
            [index]
                if number.is_none()
                    && (row.fields.len() > 1
                        || first.is_none_or(|first| first.fields.len() == 1)) =>
            {
                Some((
                    Self {
                        index,
                        is_named: true,
                    },
                    position + 1,
                ))
            }
            _ => None,
        };
        let codes = first
            .map(|row| row.columns(|field| parse_fiscal_code(field).is_some()))
            .unwrap_or_default();
        // If another column also holds codes, a header such as `cf_operatore` may name the wrong
        // one.
        let is_unambiguous = |(column, headings): &(Self, usize)| {
            wanted.is_some()
                || codes.iter().all(|&index| index == column.index)
                || is_exact_header(&top[headings - 1].fields[column.index])
        };
        if let Some(found) = top
            .iter()
            .enumerate()
            .rev()
            .find_map(titled)
            .filter(is_unambiguous)
        {
            return Ok(found);
        }
        let line = rows.last().map_or(1, |row| row.line);
        let column = match (number, wanted, &codes[..]) {
            (Some(index), ..) => Self {
                index,
                is_named: true,
            },
            (None, Some(_), _) => {
                bail!("no header before line {line} has the name given in --column")
            }
            (None, None, &[index]) => Self {
                index,
                is_named: false,
            },
            (None, None, []) => {
                bail!("there is no fiscal code up to line {line}: name their column with --column")
            }
            (None, None, _) => {
                bail!("line {line} has fiscal codes in several columns: choose one with --column")
            }
        };
        // The header is the first row as wide as the data, if it names the column. Narrower rows
        // above it are titles.
        let width = first.map_or(0, |row| row.fields.len());
        let titles = top
            .iter()
            .take_while(|row| row.fields.len() < width)
            .count();
        let has_header = top.get(titles).is_some_and(|row| {
            row.fields
                .get(column.index)
                .is_some_and(|name| name.len() > 1)
        });
        Ok((column, titles + usize::from(has_header)))
    }

    /// Returns the row's fiscal code. Returns `None` if this column has none, or if the column was
    /// not named and the row has a second code.
    pub(super) fn read(&self, row: &CsvRow) -> Option<FiscalCode> {
        let is_alone = || {
            row.columns(|field| parse_fiscal_code(field).is_some())
                .len()
                == 1
        };
        parse_fiscal_code(row.fields.get(self.index)?)
            .filter(|_| self.is_named || row.fields.len() == 1 || is_alone())
    }
}

/// Parses a field as a fiscal code, ignoring the quotes, apostrophes, equals signs and non-breaking
/// spaces that spreadsheets add around it.
pub(super) fn parse_fiscal_code(field: &[u8]) -> Option<FiscalCode> {
    FiscalCode::parse(
        String::from_utf8_lossy(field).trim_matches(|c: char| !c.is_ascii_alphanumeric()),
    )
}

fn resembles_fiscal_code(field: &[u8]) -> bool {
    let is_mistyped = (11..=22).contains(&field.len())
        && !field.contains(&b' ')
        && field.iter().filter(|byte| byte.is_ascii_digit()).count() >= 4;
    is_mistyped
        || field
            .split(u8::is_ascii_whitespace)
            .any(|word| parse_fiscal_code(word).is_some())
}

fn is_exact_header(field: &[u8]) -> bool {
    let title = normalize_header(&String::from_utf8_lossy(field));
    title == "cf" || KNOWN_HEADERS.contains(&title.as_str())
}

fn is_code_header(field: &[u8], wanted: Option<&str>) -> bool {
    let text = String::from_utf8_lossy(field);
    let is_usual = || {
        KNOWN_HEADERS
            .iter()
            .any(|title| normalize_header(&text).starts_with(title))
            || text
                .split([' ', '_'])
                .any(|word| normalize_header(word) == "cf")
    };
    wanted.map_or_else(is_usual, |wanted| {
        normalize_header(wanted) == normalize_header(&text)
    })
}

fn normalize_header(text: &str) -> String {
    text.chars()
        .filter(char::is_ascii_alphanumeric)
        .map(|c| c.to_ascii_lowercase())
        .collect()
}
