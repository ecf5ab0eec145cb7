// SPDX-License-Identifier: Apache-2.0
//! Validates the sex, date of birth and place of birth, and compares them with the fiscal code.

use jiff::ToSpan;
use jiff::civil::Date;
use rao_places::{Places, search_key};
use rao_token::Gender;

use super::dates::format_italian_date;
use super::fiscal_code::DecodedFiscalCode;
use super::location::{Location, PlaceQuery};
use super::{Draft, FormField, Intake, Problem};

const ADULT_YEARS: i64 = 18;
const RARE_AGE: i64 = 110;
const IMPOSSIBLE_AGE: i64 = 125;

pub(super) struct Birth {
    pub(super) gender: Gender,
    pub(super) date: Date,
    pub(super) location: Location,
}

/// Returns the sex, date of birth and place of birth that a fiscal code encodes, formatted for the
/// counter's form.
pub(crate) fn birth_data_from_fiscal_code(
    typed: &str,
    places: &Places,
    today: Date,
) -> Result<Draft, Problem> {
    let code = DecodedFiscalCode::parse(typed)
        .map_err(|key| Problem::new(FormField::FiscalNumber, key, &[]))?;
    let mut draft = Draft::default();
    let date = code.latest_birth_date(today);
    draft.set(FormField::Gender, gender_letter(code.gender));
    draft.set(
        FormField::DateOfBirth,
        date.map(format_italian_date).unwrap_or_default(),
    );
    draft.set(
        FormField::PlaceOfBirth,
        places
            .nearest(&code.place, date.unwrap_or(today))
            .map_or(code.place.clone(), |place| place.label()),
    );
    Ok(draft)
}

/// Returns the value that the counter's form has for a sex.
pub(super) fn gender_letter(gender: Gender) -> &'static str {
    if gender == Gender::Female { "F" } else { "M" }
}

impl Intake<'_> {
    /// Reads the birth data, and takes blank fields from the fiscal code. A value that differs from
    /// the code is only a warning, because some codes were issued from wrong data.
    pub(super) fn birth(&mut self, code: Option<&DecodedFiscalCode>) -> Option<Birth> {
        let gender = self.gender(code);
        let date = self.date_of_birth(code);
        let query = PlaceQuery {
            items: [
                FormField::PlaceOfBirth,
                FormField::CountyOfBirth,
                FormField::NationOfBirth,
            ],
            day: date,
            from_code: code.map(|code| code.place.as_str()),
        };
        if code.is_none() && self.draft.is_blank(FormField::PlaceOfBirth) {
            return None;
        }
        let location = self.locate(&query)?;
        if let Some(code) = code.filter(|code| code.place != location.code) {
            let place = self
                .places
                .nearest(&code.place, date.unwrap_or(self.today))
                .map_or(code.place.clone(), |place| place.label());
            self.warn(
                FormField::PlaceOfBirth,
                "problem.differs_from_code",
                &[&place],
            );
        }
        let date = date?;
        match &location.period {
            None => self.warn(
                FormField::PlaceOfBirth,
                "problem.unknown_state",
                &[&location.code],
            ),
            Some(period) if !period.exists_on(date) => self.warn(
                FormField::PlaceOfBirth,
                "problem.place_did_not_exist",
                &[&period.label()],
            ),
            Some(_) => {}
        }
        Some(Birth {
            gender: gender?,
            date,
            location,
        })
    }

    pub(super) fn gender(&mut self, code: Option<&DecodedFiscalCode>) -> Option<Gender> {
        let typed = self.optional(FormField::Gender)?;
        let gender = match search_key(&typed).as_str() {
            _ if typed.is_empty() => code?.gender,
            "f" | "femmina" | "femminile" | "female" | "donna" => Gender::Female,
            "m" | "maschio" | "maschile" | "male" | "uomo" => Gender::Male,
            _ => return self.error(FormField::Gender, "problem.bad_gender", &[]),
        };
        if let Some(code) = code.filter(|code| code.gender != gender) {
            self.warn(
                FormField::Gender,
                "problem.differs_from_code",
                &[if code.gender == Gender::Female {
                    "F"
                } else {
                    "M"
                }],
            );
        }
        Some(gender)
    }

    fn date_of_birth(&mut self, code: Option<&DecodedFiscalCode>) -> Option<Date> {
        // The fiscal code has no century, so a blank date becomes the latest possible one. The date
        // of a person aged 100 or more must be typed.
        let from_code = code.and_then(|code| code.latest_birth_date(self.today));
        let date = if self.draft.is_blank(FormField::DateOfBirth)
            && (code.is_none() || from_code.is_some())
        {
            from_code?
        } else {
            self.date(FormField::DateOfBirth)?
        };
        let has_turned = |years: i64| date.saturating_add(years.years()) <= self.today;
        if date > self.today {
            return self.error(FormField::DateOfBirth, "problem.future_date", &[]);
        }
        if !has_turned(ADULT_YEARS) {
            return self.error(
                FormField::DateOfBirth,
                "problem.minor",
                &[&format_italian_date(date)],
            );
        }
        if has_turned(IMPOSSIBLE_AGE) {
            return self.error(
                FormField::DateOfBirth,
                "problem.check_the_year",
                &[&format_italian_date(date)],
            );
        }
        if has_turned(RARE_AGE) {
            self.warn(
                FormField::DateOfBirth,
                "problem.check_the_year",
                &[&format_italian_date(date)],
            );
        }
        if code.is_some_and(|code| !code.matches_birth_date(date)) {
            self.warn(
                FormField::DateOfBirth,
                "problem.differs_from_code",
                &[&from_code.map(format_italian_date).unwrap_or_default()],
            );
        }
        Some(date)
    }
}
