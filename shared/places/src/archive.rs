// SPDX-License-Identifier: Apache-2.0
//! Parses the Ministero dell'Interno's `ANPR_archivio_comuni.csv`, either as published or as saved
//! by a spreadsheet.

use std::collections::HashMap;

use csv::StringRecord;
use jiff::civil::Date;

use crate::Place;
use crate::names::{display_name, search_key};

/// The reason why an archive was rejected.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ArchiveError {
    #[error("this is not ANPR_archivio_comuni.csv: no header names the column {0}")]
    MissingColumn(&'static str),
    #[error("line {line}: {column} is \"{value}\", but must be {expected}")]
    BadValue {
        line: u64,
        column: &'static str,
        value: String,
        expected: &'static str,
    },
    #[error("the file lists no comune")]
    Empty,
}

/// Parses the archive and returns every period that has a cadastral code.
///
/// Fails if a required column is missing, any line is invalid, or the file lists no comune.
pub fn read_archive(text: &str) -> Result<Vec<Place>, ArchiveError> {
    let is_header = |line: &&str| line.to_ascii_uppercase().contains(CODE_COLUMN);
    let header = text
        .split(['\n', '\r'])
        .filter(|line| line.contains(char::is_alphanumeric))
        .take(40)
        .find(is_header)
        .ok_or(ArchiveError::MissingColumn(CODE_COLUMN))?;
    let delimiter = b",;\t|"
        .iter()
        .max_by_key(|&&mark| header.bytes().filter(|&byte| byte == mark).count());
    let delimiter = *delimiter.unwrap_or(&b',');
    check_record_lengths(text, delimiter)?;
    let mut reader = csv::ReaderBuilder::new();
    reader
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All);
    let mut records = reader
        .from_reader(text.as_bytes())
        .into_records()
        .map_while(Result::ok);
    let header = records
        .find(|record| {
            record
                .iter()
                .any(|title| search_key(title) == search_key(CODE_COLUMN))
        })
        .ok_or(ArchiveError::MissingColumn(CODE_COLUMN))?;

    // Of two columns with one title, the first counts.
    let titles: Vec<_> = header.iter().map(search_key).zip(0..).collect();
    let columns = titles.into_iter().rev().collect();
    let mut places = Vec::new();
    for record in
        records.filter(|record| record.iter().any(|field| !field.is_empty()) && *record != header)
    {
        places.extend(
            ArchiveRow {
                columns: &columns,
                record,
            }
            .place()?,
        );
    }
    if places.is_empty() {
        Err(ArchiveError::Empty)
    } else {
        Ok(places)
    }
}

struct ArchiveRow<'a> {
    columns: &'a HashMap<String, usize>,
    record: StringRecord,
}

impl ArchiveRow<'_> {
    fn place(&self) -> Result<Option<Place>, ArchiveError> {
        let code = self.read(CODE_COLUMN, "a letter and three digits, or ND", |text| {
            Some(text.to_ascii_uppercase()).filter(|code| code == "ND" || crate::is_code(code))
        })?;
        if code == "ND" {
            return Ok(None);
        }
        let name = self.read("DENOMINAZIONE_IT", "a name", |text| {
            let words: Vec<_> = text.split_whitespace().collect();
            (!words.is_empty() && !words.concat().contains(char::is_control))
                .then(|| display_name(&words.join(" ")))
        })?;
        let county = self.read("SIGLAPROVINCIA", "two letters", |text| {
            (text.len() == 2 && text.bytes().all(|byte| byte.is_ascii_alphabetic()))
                .then(|| text.to_ascii_uppercase())
        })?;
        let from = self.read("DATAISTITUZIONE", ISO_DATE, parse_iso_date)?;
        let until = self.read("DATACESSAZIONE", ISO_DATE, |text| {
            if text.is_empty() {
                Some(Date::MAX)
            } else {
                parse_iso_date(text)
            }
        })?;
        let others = [
            "DENOMTRASLITTERATA",
            "ALTRADENOMINAZIONE",
            "ALTRADENOMTRASLITTERATA",
        ];
        let others = others
            .iter()
            .filter_map(|name| self.record.get(self.column(name).ok()?));
        let aliases: Vec<_> = others
            .filter(|other| !other.is_empty() && search_key(other) != search_key(&name))
            .collect();
        let until = Some(until).filter(|until| until.year() < 9999);
        Ok(Some(Place {
            code,
            name,
            county,
            from,
            until,
            country: "IT".to_owned(),
            aliases: aliases.join("|"),
        }))
    }

    fn read<T>(
        &self,
        name: &'static str,
        expected: &'static str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<T, ArchiveError> {
        let value = self.record.get(self.column(name)?).unwrap_or_default();
        parse(value).ok_or_else(|| ArchiveError::BadValue {
            line: self.record.position().map_or(0, csv::Position::line),
            column: name,
            value: value.chars().take(40).collect(),
            expected,
        })
    }

    fn column(&self, name: &'static str) -> Result<usize, ArchiveError> {
        self.columns
            .get(&search_key(name))
            .copied()
            .ok_or(ArchiveError::MissingColumn(name))
    }
}

/// Fails if a record is longer than 64 KiB. The CSV reader needs many times a record's size in memory.
fn check_record_lengths(text: &str, delimiter: u8) -> Result<(), ArchiveError> {
    let (mut start, mut is_quoted, mut may_open_quote) = (0, false, true);
    for (index, byte) in text.bytes().enumerate() {
        let is_line_end = !is_quoted && matches!(byte, b'\n' | b'\r');
        let is_quote = byte == b'"' && (is_quoted || may_open_quote);
        is_quoted ^= is_quote;
        may_open_quote = is_quote || is_line_end || byte == delimiter;
        if is_line_end {
            start = index + 1;
        } else if index - start >= 64 * 1024 {
            return Err(ArchiveError::BadValue {
                line: text[..start].matches('\n').count() as u64 + 1,
                column: "the row that starts here",
                value: text[start..].chars().take(20).chain(['…']).collect(),
                expected: "at most 64 KiB long, with every quote closed",
            });
        }
    }
    Ok(())
}

/// Parses an ISO date. Other formats are rejected, because a spreadsheet may have put either the
/// day or the month first, and the file does not say which.
fn parse_iso_date(text: &str) -> Option<Date> {
    text.get(..10)?.parse().ok()
}

const CODE_COLUMN: &str = "CODCATASTALE";
const ISO_DATE: &str =
    "a date as 1994-12-31 (if a spreadsheet changed it, download the file again)";

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER: &str =
        "DATAISTITUZIONE,DATACESSAZIONE,CODCATASTALE,DENOMINAZIONE_IT,SIGLAPROVINCIA\n";

    #[test]
    fn refuses_row_over_64_kib() {
        let row = "2026-01-01,,M999,\"SANT\"\"\nANGELO\",NA,5\" ";
        let file =
            |length: usize| format!("{HEADER}{row}{}\n{row}", ",".repeat(length - row.len()));
        assert_eq!(read_archive(&file(64 * 1024)).unwrap().len(), 2);
        let error = read_archive(&file(64 * 1024 + 1)).unwrap_err().to_string();
        assert!(
            error.starts_with("line 2: ") && error.contains("64 KiB"),
            "{error}"
        );
    }

    #[test]
    fn empty_rows_do_not_hide_the_header() {
        let file = format!(
            "{}{HEADER}2026-01-01,,M999,BORGO,NA",
            ",,,,\r\n".repeat(100)
        );
        assert_eq!(read_archive(&file).unwrap().len(), 1);
    }

    #[test]
    fn accepts_spreadsheet_csv_variants() {
        let plain = format!(
            "{HEADER}2026-01-01,9999-12-31,M999,BORGO DI PROVA,NA\n1900-01-01,1920-01-01,ND,SENZA,TN\n"
        );
        let places = read_archive(&plain).unwrap();
        assert_eq!(
            places
                .iter()
                .map(|place| (place.label(), place.until))
                .collect::<Vec<_>>(),
            [("Borgo di Prova (NA)".into(), None)]
        );
        let quoted: String = plain
            .lines()
            .map(|line| format!("\"{}\"\r\n", line.replace(',', "\";\"")))
            .collect();
        assert_eq!(
            read_archive(&format!("Comuni\r\n{quoted};;;;\r\n")).unwrap(),
            places
        );
        assert_eq!(
            read_archive(&plain.replace(' ', "\u{a0}\t")).unwrap(),
            places
        );
    }

    #[test]
    fn rejects_ambiguous_date_with_line_number() {
        let error =
            read_archive(&format!("{HEADER}01/02/2026,9999-12-31,M999,PROVA,NA\n")).unwrap_err();
        assert!(
            error
                .to_string()
                .starts_with("line 2: DATAISTITUZIONE is \"01/02/2026\""),
            "{error}"
        );
    }
}
