// SPDX-License-Identifier: Apache-2.0
//! Reads the table of places that is compiled into the binary.
//!
//! The table is parsed lazily and in parts, because parsing all of it would take longer than the
//! rest of a short command.

use std::sync::OnceLock;

use crate::names::display_name;
use crate::table::Place;

/// The CSV table, sorted by code and then by start date.
const TABLE: &str = include_str!("../places.csv");

pub(crate) fn all() -> Vec<Place> {
    read(rows())
}

/// Returns the periods whose codes begin with the same letter and digit as `code`.
pub(crate) fn with_same_prefix(code: &str) -> &'static [Place] {
    static PARTS: [OnceLock<Vec<Place>>; 26 * 10] = [const { OnceLock::new() }; _];
    let &[letter @ b'A'..=b'Z', digit @ b'0'..=b'9', ..] = code.as_bytes() else {
        return &[];
    };
    PARTS[usize::from(letter - b'A') * 10 + usize::from(digit - b'0')].get_or_init(|| {
        read(&rows()[first_row_from([letter, digit])..first_row_from([letter, digit + 1])])
    })
}

/// Returns every period whose name may match the search key `key`. The result can include periods
/// that do not match.
pub(crate) fn name_candidates(key: &str) -> Vec<Place> {
    let Some(initial) = key.bytes().next() else {
        return Vec::new();
    };
    let may_match_initial = |row: &&str| {
        let (own, has_aliases) = (row.as_bytes()[NAME_OFFSET], !row.ends_with(",\n"));
        own.eq_ignore_ascii_case(&initial) || !own.is_ascii_alphabetic() || has_aliases
    };
    // The letters of a search key appear in its row in the same order, except that an alias may
    // come before the name. The row is scanned twice to allow for that.
    let contains_key_letters = |row: &&str| {
        let letters = deunicode::deunicode_with_tofu_cow(row, "");
        let mut twice = letters.bytes().chain(letters.bytes());
        key.bytes()
            .all(|wanted| twice.any(|letter| letter.eq_ignore_ascii_case(&wanted)))
    };
    read(
        &rows()
            .split_inclusive('\n')
            .filter(may_match_initial)
            .filter(contains_key_letters)
            .collect::<String>(),
    )
}

fn rows() -> &'static str {
    TABLE.split_once('\n').map_or("", |(_, rows)| rows)
}

/// Returns the byte offset of the first row whose code is not before `prefix`, by binary search.
fn first_row_from(prefix: [u8; 2]) -> usize {
    let rows = rows().as_bytes();
    let (mut low, mut high) = (0, rows.len());
    while low < high {
        let middle = low.midpoint(high);
        let start = rows[..middle]
            .iter()
            .rposition(|&byte| byte == b'\n')
            .map_or(0, |end| end + 1);
        if rows[start..start + 2] < prefix[..] {
            low = middle + 1
        } else {
            high = start
        }
    }
    low
}

fn read(rows: &str) -> Vec<Place> {
    let tidy = |row: csv::Result<Place>| {
        let place = row.expect("the built-in table is well formed");
        Place {
            name: display_name(&place.name),
            ..place
        }
    };
    csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(rows.as_bytes())
        .deserialize()
        .map(tidy)
        .collect()
}

const NAME_OFFSET: usize = "A001,".len();
