//! Reading fiscal codes from a plain list or a CSV of any length, in bounded memory.

use std::cell::Cell;
use std::io::{self, Cursor, Read};
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use csv::ByteRecord;
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use rao_token::FiscalCode;

type Rewound<R> = io::Chain<Cursor<Vec<u8>>, R>;
type Decoded<R> = DecodeReaderBytes<Rewound<R>, Vec<u8>>;

pub(crate) struct Line {
    pub(crate) number: u64,
    /// Absent if the line is bad.
    pub(crate) code: Option<FiscalCode>,
}

/// Yields every line but empty ones and headers.
pub(crate) struct CodeList<R> {
    records: csv::Reader<Lines<Rewound<Decoded<R>>>>,
    record: ByteRecord,
    bytes_in_record: Rc<Cell<usize>>,
    /// A header's text, or a number from 1.
    wanted: Option<String>,
    column: Option<usize>,
    has_begun: bool,
}

impl<R: Read> CodeList<R> {
    pub(crate) fn open(file: R, wanted: Option<&str>) -> Result<Self> {
        let (start, file) = peek(file, 4)?;
        if start.starts_with(b"PK\x03\x04") || start.starts_with(b"\xd0\xcf\x11\xe0") {
            bail!("this is a spreadsheet or a zip: save the list as CSV");
        }
        // Codes are ASCII, so only UTF-16 needs decoding: other columns may be in any code page.
        let encoding = rao_service::text::marked_encoding(&start);
        let (sample, text) =
            peek(DecodeReaderBytesBuilder::new().encoding(encoding).strip_bom(true).build(file), 16 * 1024)?;
        let bytes_in_record = Rc::default();
        let lines = Lines { inner: text, after_return: false, bytes_in_record: Rc::clone(&bytes_in_record) };
        let records = csv::ReaderBuilder::new()
            .delimiter(delimiter(&sample))
            .has_headers(false)
            .flexible(true)
            .from_reader(lines);
        let column = wanted.and_then(|wanted| wanted.parse::<usize>().ok()?.checked_sub(1));
        Ok(Self {
            records,
            record: ByteRecord::new(),
            bytes_in_record,
            wanted: wanted.map(letters),
            column,
            has_begun: false,
        })
    }

    fn next_line(&mut self) -> Result<Option<Line>> {
        loop {
            self.bytes_in_record.set(0);
            let line = self.records.position().line();
            if !self.records.read_byte_record(&mut self.record).with_context(|| format!("line {line}"))? {
                return Ok(None);
            }
            let inner_breaks = self.record.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64;
            // The reader stands after the record's own line end, which `Lines` guarantees.
            let line = (self.records.position().line() - 1).saturating_sub(inner_breaks).max(1);
            if self.record.iter().all(|field| field.trim_ascii().is_empty()) || self.is_header(line)? {
                continue;
            }
            if inner_breaks > 0 && self.record.iter().any(hides_codes) {
                bail!("line {line}: a quote is not closed, and hides the lines after it");
            }
            return Ok(Some(Line {
                number: line,
                code: self.column.and_then(|column| code_in(self.record.get(column)?)),
            }));
        }
    }

    /// Settles the column by a header or by the first code, whichever comes first.
    fn is_header(&mut self, line: u64) -> Result<bool> {
        let columns = |test: &dyn Fn(&[u8]) -> bool| {
            self.record.iter().enumerate().filter(|(_, field)| test(field)).map(|(index, _)| index).collect::<Vec<_>>()
        };
        if self.has_begun {
            return Ok(false);
        }
        let holding_codes = columns(&|field| code_in(field).is_some());
        if holding_codes.is_empty() {
            let is_title = |field: &[u8]| {
                let title = letters(&String::from_utf8_lossy(field));
                self.wanted.as_ref().map_or(TITLES.contains(&title.as_str()), |wanted| *wanted == title)
            };
            if let (None, &[column]) = (self.column, columns(&is_title).as_slice()) {
                self.column = Some(column);
                return Ok(true);
            }
            // A mistyped code is a bad line, and not a title.
            let is_near_code = |field: &[u8]| {
                (11..=22).contains(&field.len())
                    && !field.contains(&b' ')
                    && field.iter().filter(|byte| byte.is_ascii_digit()).count() >= 4
            };
            return Ok(self.column.is_none_or(|_| line == 1)
                && line <= MAX_TITLE_LINES
                && columns(&is_near_code).is_empty());
        }
        self.has_begun = true;
        self.column = match (self.column, &self.wanted, holding_codes.as_slice()) {
            (Some(column), ..) | (None, None, &[column]) => Some(column),
            (None, Some(_), _) => bail!("no header before line {line} has the name given in --column"),
            (None, None, _) => bail!("line {line} has fiscal codes in several columns: choose one with --column"),
        };
        Ok(false)
    }
}

impl<R: Read> Iterator for CodeList<R> {
    type Item = Result<Line>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_line().transpose()
    }
}

/// Makes every line, the last too, end in one line feed, and stops a record that never ends.
struct Lines<R> {
    inner: R,
    after_return: bool,
    bytes_in_record: Rc<Cell<usize>>,
}

impl<R: Read> Read for Lines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes_in_record.get() > MAX_RECORD_BYTES {
            return Err(io::Error::other("the line is longer than 64 KiB, or a quote in it is not closed"));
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
                self.bytes_in_record.set(self.bytes_in_record.get() + kept);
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

/// The mark under which the most fields of the sample are fiscal codes.
fn delimiter(sample: &[u8]) -> u8 {
    let codes = |mark: &&u8| {
        sample.split(|byte| [**mark, b'\n', b'\r'].contains(byte)).filter(|field| code_in(field).is_some()).count()
    };
    *b"|\t;,".iter().max_by_key(codes).unwrap_or(&b',')
}

/// Spreadsheets add quotes, apostrophes and non-breaking spaces.
fn code_in(field: &[u8]) -> Option<FiscalCode> {
    FiscalCode::parse(String::from_utf8_lossy(field).trim_matches(|c: char| !c.is_ascii_alphanumeric()))
}

fn hides_codes(field: &[u8]) -> bool {
    field
        .split(|&byte| byte == b'\n')
        .skip(1)
        .flat_map(|line| line.split(|byte| b",;\t|".contains(byte)))
        .any(|piece| code_in(piece).is_some())
}

fn letters(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

const TITLES: [&str; 7] = ["cf", "codicefiscale", "codfiscale", "codfisc", "fiscalnumber", "fiscalcode", "taxcode"];
const MAX_TITLE_LINES: u64 = 10;
const MAX_RECORD_BYTES: usize = 64 * 1024;
const DOS_END_OF_FILE: u8 = 0x1a;

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: &str = "MLDRNT80H57L885T";
    const SECOND: &str = "VLDTTR77P14L88RF";

    fn read(file: impl AsRef<[u8]>, column: Option<&str>) -> Result<Vec<(u64, Option<String>)>> {
        CodeList::open(file.as_ref(), column)?
            .map(|line| line.map(|Line { number, code }| (number, code.map(|code| code.as_str().to_owned()))))
            .collect()
    }

    #[test]
    fn lists_and_tables_as_people_save_them_give_the_same_codes() {
        let table = format!(
            "Esportazione del 2026\r\nnome;Codice Fiscale\r\n\"Maldovini, Renata\";{FIRST}\r\n;\r\n\"su\ndue righe\";tinit-{SECOND}"
        );
        let utf16: Vec<_> = format!("\u{feff}{table}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for file in [
            format!("{FIRST}\n{SECOND}\n").into_bytes(),
            format!("\u{feff}cf\r{FIRST} \r\r{SECOND}").into_bytes(),
            table.into_bytes(),
            utf16,
        ] {
            let codes: Vec<_> = read(file, None).unwrap().into_iter().map(|(_, code)| code.unwrap()).collect();
            assert_eq!(codes, [FIRST, SECOND]);
        }
    }

    #[test]
    fn bad_lines_have_their_numbers_with_any_line_end() {
        for end in ["\n", "\r\n", "\r"] {
            let lines = read(["MLDRNT8OH57L885T", FIRST, "", "", "rossi", SECOND, "x"].join(end), None).unwrap();
            assert_eq!(
                lines.iter().filter(|(_, code)| code.is_none()).map(|(number, _)| *number).collect::<Vec<_>>(),
                [1, 5, 7]
            );
        }
    }

    #[test]
    fn two_columns_of_codes_need_a_choice() {
        let table = format!("titolare,delegato\n{FIRST},{SECOND}\n");
        assert!(read(&table, None).unwrap_err().to_string().contains("--column"));
        assert_eq!(read(&table, Some("Delegato")).unwrap(), [(2, Some(SECOND.to_owned()))]);
        assert_eq!(read(&table, Some("1")).unwrap(), [(2, Some(FIRST.to_owned()))]);
    }

    #[test]
    fn an_open_quote_or_an_endless_line_is_an_error() {
        assert!(read(format!("{FIRST},\"nota\n{SECOND},x\n"), None).unwrap_err().to_string().contains("quote"));
        assert!(
            format!("{:#}", read(format!("{FIRST}\n{}", "x".repeat(80_000)), None).unwrap_err()).contains("64 KiB")
        );
    }
}
