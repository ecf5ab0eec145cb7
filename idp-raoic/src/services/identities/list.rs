// SPDX-License-Identifier: Apache-2.0
//! Reads fiscal codes from a plain list or a CSV of any length, in bounded memory.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use csv::ByteRecord;
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use rao_token::FiscalCode;

use super::column::{CodeColumn, CsvRow, parse_fiscal_code};

type Rewound<R> = io::Chain<Cursor<Vec<u8>>, R>;
type Decoded<R> = DecodeReaderBytes<Rewound<R>, Vec<u8>>;

pub(crate) struct ListLine {
    pub(crate) number: u64,
    pub(crate) content: LineContent,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum LineContent {
    Code(FiscalCode),
    /// A title or the header, above the codes.
    Heading,
    Bad,
}

/// An iterator over the non-empty lines of a list.
pub(crate) struct CodeList<R> {
    records: csv::Reader<NormalizedLines<Rewound<Decoded<R>>>>,
    delimiter: u8,
    read_for_record: Rc<Cell<ReadCount>>,
    /// The rows that were read ahead to find the column. The first `headings` of them are headings.
    ahead: VecDeque<CsvRow>,
    headings: usize,
    column: CodeColumn,
}

impl<R: Read> CodeList<R> {
    /// Opens a list, and detects its encoding, delimiter and column. `wanted` selects the column by
    /// its header, or by its number counting from 1.
    pub(crate) fn open(file: R, wanted: Option<&str>) -> Result<Self> {
        let (start, file) = peek(file, 512)?;
        if let Some(kind) =
            rao_service::files::kind_of(&start).filter(|kind| !["empty", "JSON"].contains(kind))
        {
            bail!("the file is {kind}: save the list as CSV");
        }
        // Codes are ASCII, so only UTF-16 needs decoding: other columns may be in any code page.
        let encoding = rao_service::text::marked_encoding(&start);
        let (sample, text) = peek(
            DecodeReaderBytesBuilder::new()
                .encoding(encoding)
                .strip_bom(true)
                .build(file),
            16 * 1024,
        )?;
        let read_for_record = Rc::default();
        let delimiter = detect_delimiter(&sample);
        let lines = NormalizedLines {
            inner: text,
            after_return: false,
            read_for_record: Rc::clone(&read_for_record),
        };
        let records = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(lines);
        let (ahead, column) = Default::default();
        let mut list = Self {
            records,
            delimiter,
            read_for_record,
            ahead,
            headings: 0,
            column,
        };
        while list.ahead.len() < MAX_ROWS_BEFORE_A_CODE
            && !list.ahead.back().is_some_and(CsvRow::has_fiscal_code)
        {
            let Some(row) = list.next_row()? else { break };
            list.ahead.push_back(row);
        }
        (list.column, list.headings) = CodeColumn::find(list.ahead.make_contiguous(), wanted)?;
        Ok(list)
    }

    fn next_line(&mut self) -> Result<Option<ListLine>> {
        let Some(row) = self
            .ahead
            .pop_front()
            .map_or_else(|| self.next_row(), |row| Ok(Some(row)))?
        else {
            return Ok(None);
        };
        let content = if self.headings > 0 {
            LineContent::Heading
        } else {
            self.column
                .read(&row)
                .map_or(LineContent::Bad, LineContent::Code)
        };
        self.headings = self.headings.saturating_sub(1);
        Ok(Some(ListLine {
            number: row.line,
            content,
        }))
    }

    fn next_row(&mut self) -> Result<Option<CsvRow>> {
        let mut fields = ByteRecord::new();
        loop {
            self.read_for_record.take();
            let line = self.records.position().line();
            if !self
                .records
                .read_byte_record(&mut fields)
                .with_context(|| format!("line {line}"))?
            {
                return Ok(None);
            }
            // A field whose quote is never closed also includes the file's last line end.
            let content = fields
                .as_slice()
                .strip_suffix(b"\n")
                .unwrap_or(fields.as_slice());
            let inner_breaks = content.iter().filter(|&&byte| byte == b'\n').count() as u64;
            // The reader is positioned after the record's line end. `NormalizedLines` guarantees
            // that there is one.
            let line = (self.records.position().line() - 1)
                .saturating_sub(inner_breaks)
                .max(1);
            // The reader reads ahead, so its own count misses the start of a record.
            if content.len() + fields.len() - 1 > MAX_RECORD_BYTES {
                bail!("line {line}: {LONG_LINE_MESSAGE}");
            }
            if inner_breaks > 0 && fields.iter().any(hides_codes) {
                bail!("line {line}: a quote is not closed, and hides the lines after it");
            }
            // A spreadsheet that opened the file with another delimiter saves each row as one cell.
            if fields.len() == 1 && fields[0].contains(&self.delimiter) {
                fields = fields[0].split(|&byte| byte == self.delimiter).collect();
            }
            if fields.iter().any(|field| !field.trim_ascii().is_empty()) {
                return Ok(Some(CsvRow { line, fields }));
            }
        }
    }
}

impl<R: Read> Iterator for CodeList<R> {
    type Item = Result<ListLine>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_line().transpose()
    }
}

/// What was read for one record. The CSV reader skips empty lines as part of the next record.
#[derive(Clone, Copy, Default)]
struct ReadCount {
    text: usize,
    line_ends: usize,
}

/// A reader that ends every line, including the last, with one line feed. It fails on a record that
/// exceeds [`MAX_RECORD_BYTES`].
struct NormalizedLines<R> {
    inner: R,
    after_return: bool,
    read_for_record: Rc<Cell<ReadCount>>,
}

impl<R: Read> Read for NormalizedLines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut count = self.read_for_record.get();
        if count.text > MAX_RECORD_BYTES {
            return Err(io::Error::other(LONG_LINE_MESSAGE));
        }
        if count.line_ends > MAX_EMPTY_LINES {
            return Err(io::Error::other("more than 4 million empty lines follow"));
        }
        loop {
            let read = self.inner.read(buffer)?;
            let mut kept = 0;
            if read == 0 && !buffer.is_empty() && !std::mem::replace(&mut self.after_return, true) {
                buffer[0] = b'\n';
                return Ok(1);
            }
            for index in 0..read {
                let byte = buffer[index];
                if !(std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n')
                    && byte != DOS_END_OF_FILE
                {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            if kept > 0 || read == 0 {
                let line_ends = buffer[..kept].iter().filter(|&&byte| byte == b'\n').count();
                count.line_ends += line_ends;
                count.text += kept - line_ends;
                self.read_for_record.set(count);
                return Ok(kept);
            }
        }
    }
}

fn peek<R: Read>(mut reader: R, length: u64) -> io::Result<(Vec<u8>, Rewound<R>)> {
    let mut start = Vec::new();
    reader.by_ref().take(length).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(reader)))
}

/// Returns the delimiter that yields the most fiscal codes in the sample. In a tie, the most
/// frequent character wins.
fn detect_delimiter(sample: &[u8]) -> u8 {
    let codes = |mark: &&u8| {
        sample
            .split(|byte| [**mark, b'\n', b'\r'].contains(byte))
            .filter(|field| parse_fiscal_code(field).is_some())
            .count()
    };
    let uses = |mark: &&u8| sample.iter().filter(|byte| byte == mark).count();
    *b"|\t;,"
        .iter()
        .max_by_key(|mark| (codes(mark), uses(mark)))
        .unwrap_or(&b',')
}

/// Returns whether a multi-line field has a fiscal code after its first line, which suggests an
/// unclosed quote.
fn hides_codes(field: &[u8]) -> bool {
    field
        .split(|&byte| byte == b'\n')
        .skip(1)
        .flat_map(|line| line.split(|byte| b",;\t|".contains(byte)))
        .any(|piece| parse_fiscal_code(piece).is_some())
}

const MAX_ROWS_BEFORE_A_CODE: usize = 200;
const MAX_RECORD_BYTES: usize = 64 * 1024;
const LONG_LINE_MESSAGE: &str = "the line is longer than 64 KiB, or a quote in it is not closed";
const MAX_EMPTY_LINES: usize = 4_000_000;
const DOS_END_OF_FILE: u8 = 0x1a;

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: &str = "MLDRNT80H57L885T";
    const SECOND: &str = "VLDTTR77P14L88RF";

    /// Returns each line's number and code, leaving out the headings.
    fn read(file: impl AsRef<[u8]>, column: Option<&str>) -> Result<Vec<(u64, Option<String>)>> {
        let lines = CodeList::open(file.as_ref(), column)?.collect::<Result<Vec<_>>>()?;
        let told = |ListLine { number, content }| match content {
            LineContent::Code(code) => Some((number, Some(code.as_str().to_owned()))),
            LineContent::Bad => Some((number, None)),
            LineContent::Heading => None,
        };
        Ok(lines.into_iter().filter_map(told).collect())
    }

    #[test]
    fn refuses_line_over_64_kib() {
        let file = |length: usize| format!("{FIRST};{}\n{SECOND};", "x".repeat(length - 17));
        assert_eq!(read(file(64 * 1024), None).unwrap().len(), 2);
        let error = read(file(64 * 1024 + 1), None).unwrap_err();
        assert!(format!("{error:#}").starts_with("line 1: the line is longer than 64 KiB"));
    }

    #[test]
    fn empty_rows_are_not_a_long_line() {
        let file = |rows| format!("{FIRST}{}{SECOND}", "\n".repeat(rows));
        assert_eq!(read(file(4_000_000), None).unwrap()[1].0, 4_000_001);
        let error = read(file(4_100_000), None).unwrap_err();
        assert!(format!("{error:#}").contains("empty lines"));
    }

    #[test]
    fn classifies_rows_as_code_heading_or_bad() {
        for (file, expected) in [
            (
                "sep=;\nCognome;C.F.\nNicolò;=\"{1}\"\nBianchi;=\"{2}\"",
                "HHCC",
            ),
            (
                "\"cognome,codice fiscale\"\n\"Neri,{1}\"\n\"Bianchi,{2}\"",
                "HCC",
            ),
            ("Cognome;CF titolare\nVerdi;\nGialli;n.d.\nNeri;{1}", "HBBC"),
            ("Elenco del 2026\nCognome;Persona\nVerdi;\nNeri;{1}", "HHBC"),
            ("Verdi;\nGialli;n.d.\nNeri;{1}", "BBC"),
            ("titolari\nn.d.\n{1}", "HBC"),
            ("{1}\n{1},{2}\n{2}", "CBC"),
            ("cf;nota\n;{2}\n{1};{2}", "HBC"),
            ("cf;delegato\n;{2}", "HB"),
            ("{1} {2}\n{1}", "BC"),
        ] {
            let file = file.replace("{1}", FIRST).replace("{2}", SECOND);
            let letter = |line: Result<ListLine>| match line.unwrap().content {
                LineContent::Code(_) => 'C',
                LineContent::Heading => 'H',
                LineContent::Bad => 'B',
            };
            assert_eq!(
                CodeList::open(file.as_bytes(), None)
                    .unwrap()
                    .map(letter)
                    .collect::<String>(),
                expected,
                "{file}"
            );
        }
    }

    #[test]
    fn reads_same_codes_from_common_formats() {
        let table = format!(
            "Esportazione del 2026\r\nnome;Codice Fiscale\r\n\"Maldovini, Renata\";{FIRST}\r\n;\r\n\"su\ndue righe\";tinit-{SECOND}"
        );
        let utf16: Vec<_> = format!("\u{feff}{table}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for file in [
            format!("{FIRST}\n{SECOND}\n").into_bytes(),
            format!("\u{feff}cf\r{FIRST} \r\r{SECOND}").into_bytes(),
            table.into_bytes(),
            utf16,
        ] {
            let codes: Vec<_> = read(file, None)
                .unwrap()
                .into_iter()
                .map(|(_, code)| code.unwrap())
                .collect();
            assert_eq!(codes, [FIRST, SECOND]);
        }
    }

    #[test]
    fn numbers_bad_lines_with_any_line_ending() {
        for end in ["\n", "\r\n", "\r"] {
            let lines = read(
                ["MLDRNT8OH57L885T", FIRST, "", "", "rossi", SECOND, "x"].join(end),
                None,
            )
            .unwrap();
            assert_eq!(
                lines
                    .iter()
                    .filter(|(_, code)| code.is_none())
                    .map(|(number, _)| *number)
                    .collect::<Vec<_>>(),
                [1, 5, 7]
            );
        }
    }

    #[test]
    fn two_code_columns_require_column_option() {
        let table = format!("titolare,delegato\n{FIRST},{SECOND}\n");
        assert!(
            read(&table, None)
                .unwrap_err()
                .to_string()
                .contains("--column")
        );
        let misleading = table.replace("delegato", "cf_operatore");
        assert!(
            read(misleading, None)
                .unwrap_err()
                .to_string()
                .contains("--column")
        );
        assert_eq!(
            read(&table, Some("Delegato")).unwrap(),
            [(2, Some(SECOND.to_owned()))]
        );
        assert_eq!(
            read(&table, Some("1")).unwrap(),
            [(2, Some(FIRST.to_owned()))]
        );
    }

    #[test]
    fn rejects_unclosed_quote_and_overlong_line() {
        let open = read(format!("{FIRST},x\n{FIRST},\"nota\n{SECOND},x\n"), None).unwrap_err();
        assert!(open.to_string().starts_with("line 2: a quote"), "{open}");
        assert!(
            format!(
                "{:#}",
                read(format!("{FIRST}\n{}", "x".repeat(80_000)), None).unwrap_err()
            )
            .contains("64 KiB")
        );
    }
}
