// SPDX-License-Identifier: Apache-2.0
//! Parses, formats and validates dates.

use jiff::civil::Date;

use super::{FormField, Intake};

impl Intake<'_> {
    pub(super) fn date(&mut self, item: FormField) -> Option<Date> {
        let typed = self.required(item)?;
        let key_for = |key| {
            if key == "problem.partial_date" && item != FormField::DateOfBirth {
                "problem.bad_date"
            } else {
                key
            }
        };
        parse_date(&typed).map_or_else(|key| self.error(item, key_for(key), &[]), Some)
    }

    /// Reads the expiry date of a card or document, which must still be valid today.
    pub(super) fn expiry_date(&mut self, item: FormField, issued: Option<Date>) -> Option<Date> {
        let expiry = self.date(item)?;
        // Warn about a very long validity, because one wrong digit can make an expired document
        // look valid.
        if expiry.year() - self.today.year() > 15
            || issued
                .is_some_and(|issued| expiry >= self.today && expiry.year() - issued.year() > 20)
        {
            self.warn(
                item,
                "problem.long_validity",
                &[&format_italian_date(expiry)],
            );
        }
        if expiry < self.today {
            self.error(item, "problem.expired", &[&format_italian_date(expiry)])
        } else {
            Some(expiry)
        }
    }
}

pub(crate) fn format_italian_date(day: Date) -> String {
    day.strftime("%d/%m/%Y").to_string()
}

/// Parses a date with the year first or, as in Italy, the day first. The month is never first. The
/// error is a catalogue key.
pub(crate) fn parse_date(typed: &str) -> Result<Date, &'static str> {
    let typed = &rao_token::normalise_typed(typed);
    // Ignore a time of midnight, which spreadsheets add. Any other time is rejected, because it
    // could be a different day in another time zone.
    let typed = ["T00:00:00", " 00:00:00", " 00:00"]
        .iter()
        .find_map(|midnight| Some(typed.split_once(midnight)?.0))
        .unwrap_or(typed);
    let parts: Vec<_> = typed
        .split(['/', '.', '-', ' '])
        .filter(|part| !part.is_empty())
        .collect();
    let (year, month, day) = match parts[..] {
        [all] if all.len() == 8 && all.bytes().all(|byte| byte.is_ascii_digit()) => {
            match &all[4..6] {
                "19" | "20" | "21" | "99" => (&all[4..], &all[2..4], &all[..2]),
                _ => (&all[..4], &all[4..6], &all[6..]),
            }
        }
        [year, month, day] | [day, month, year] if year.len() == 4 => (year, month, day),
        [_, _, year] if year.len() == 2 => return Err("problem.short_year"),
        [year] | [_, year] if year.len() == 4 => return Err("problem.partial_date"),
        _ => return Err("problem.bad_date"),
    };
    let month = month.parse().ok().or_else(|| month_by_name(month));
    match (year.parse(), month, day.trim_end_matches('°').parse()) {
        (Ok(_), Some(0), _) | (Ok(_), _, Ok(0)) => Err("problem.partial_date"),
        (Ok(year @ 1000..), Some(month), Ok(day)) => {
            Date::new(year, month, day).map_err(|_| "problem.bad_date")
        }
        _ => Err("problem.bad_date"),
    }
}

fn month_by_name(name: &str) -> Option<i8> {
    const MONTHS: [&str; 12] = [
        "gennaio january",
        "febbraio february",
        "marzo march",
        "aprile april",
        "maggio may",
        "giugno june",
        "luglio july",
        "agosto august",
        "settembre september",
        "ottobre october",
        "novembre november",
        "dicembre december",
    ];
    let name = name.to_lowercase();
    (1..)
        .zip(MONTHS)
        .find(|(_, names)| name.len() >= 3 && names.split(' ').any(|each| each.starts_with(&name)))
        .map(|(number, _)| number)
}
