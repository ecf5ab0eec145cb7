// SPDX-License-Identifier: Apache-2.0
//! Decodes a fiscal code and compares it with a person's data.

use jiff::civil::Date;
use rao_token::{FiscalCode, Gender};

use super::{FormField, Intake, Problem};

/// Parses a typed fiscal code, and checks its check letter and date, for example before a query to
/// ANPR.
pub(crate) fn validate_fiscal_code(typed: &str) -> Result<FiscalCode, Problem> {
    DecodedFiscalCode::parse(typed)
        .map(|decoded| decoded.code)
        .map_err(|key| Problem::new(FormField::FiscalNumber, key, &[]))
}

/// A fiscal code with a correct check letter and a possible date of birth.
pub(super) struct DecodedFiscalCode {
    pub(super) code: FiscalCode,
    pub(super) gender: Gender,
    pub(super) place: String,
    year: i16,
    month: i8,
    day: i8,
}

impl DecodedFiscalCode {
    /// Parses and decodes a fiscal code. The error is a catalogue key.
    pub(super) fn parse(typed: &str) -> Result<Self, &'static str> {
        let is_provisional = typed.chars().filter(char::is_ascii_digit).count() == 11
            && !typed
                .trim_start_matches("TINIT")
                .contains(char::is_alphabetic);
        let code = FiscalCode::parse(typed).ok_or(if is_provisional {
            "problem.provisional_code"
        } else {
            "problem.malformed_code"
        })?;
        if !code.has_valid_check_letter() {
            return Err("problem.wrong_check_letter");
        }
        let text = code.as_str();
        let digit = |c: char| {
            c.to_digit(10)
                .map(|digit| digit as i16)
                .or(FiscalCode::DIGIT_LETTERS.find(c).map(|digit| digit as i16))
        };
        let number = |range: std::ops::Range<usize>| {
            text[range]
                .chars()
                .filter_map(digit)
                .fold(0, |number, digit| number * 10 + digit)
        };
        let month = "ABCDEHLMPRST"
            .find(&text[8..9])
            .ok_or("problem.impossible_code")? as i8
            + 1;
        // For women, 40 is added to the day of birth.
        let (gender, day) = if number(9..11) > 40 {
            (Gender::Female, number(9..11) - 40)
        } else {
            (Gender::Male, number(9..11))
        };
        let year = number(6..8);
        let day = day as i8;
        let place = format!("{}{:03}", &text[11..12], number(12..15));
        Date::new(2000 + year, month, day).map_err(|_| "problem.impossible_code")?;
        Ok(Self {
            code,
            gender,
            place,
            year,
            month,
            day,
        })
    }

    /// Returns the latest date of birth, up to today, that matches the code. The code has no
    /// century.
    pub(super) fn latest_birth_date(&self, today: Date) -> Option<Date> {
        [2100, 2000, 1900]
            .into_iter()
            .filter_map(|century| Date::new(century + self.year, self.month, self.day).ok())
            .find(|&day| day <= today)
    }

    pub(super) fn matches_birth_date(&self, day: Date) -> bool {
        (day.year() % 100, day.month(), day.day()) == (self.year, self.month, self.day)
    }

    /// Returns whether `name` produces the code's three letters for the given name (if `is_given`)
    /// or for the family name.
    pub(super) fn matches_name(&self, name: &str, is_given: bool) -> bool {
        let block = &self.code.as_str()[if is_given { 3..6 } else { 0..3 }];
        // Accept both spellings: some codes were issued with accents dropped, and others with the
        // official two-letter transliterations.
        let expanded = [
            ("Ä", "AE"),
            ("Ö", "OE"),
            ("Ü", "UE"),
            ("Å", "AA"),
            ("Ø", "OE"),
        ];
        let expanded = expanded
            .iter()
            .fold(name.to_uppercase(), |name, (letter, spelling)| {
                name.replace(letter, spelling)
            });
        [name, &expanded]
            .iter()
            .any(|spelling| three_letters(spelling, is_given) == block)
    }
}

impl Intake<'_> {
    pub(super) fn fiscal_code(&mut self) -> Option<DecodedFiscalCode> {
        let typed = self.required(FormField::FiscalNumber)?;
        DecodedFiscalCode::parse(&typed)
            .map_or_else(|key| self.error(FormField::FiscalNumber, key, &[]), Some)
    }
}

fn three_letters(name: &str, is_given: bool) -> String {
    let letters = deunicode::deunicode(name).to_ascii_uppercase();
    let (vowels, mut consonants): (Vec<_>, Vec<_>) = letters
        .chars()
        .filter(char::is_ascii_alphabetic)
        .partition(|&c| "AEIOU".contains(c));
    if is_given && consonants.len() > 3 {
        consonants.remove(1);
    }
    consonants
        .into_iter()
        .chain(vowels)
        .chain("XXX".chars())
        .take(3)
        .collect()
}
