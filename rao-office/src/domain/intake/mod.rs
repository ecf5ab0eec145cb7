// SPDX-License-Identifier: Apache-2.0
//! Validates what an operator types, and normalises it to the format of the SPID attribute table.
//!
//! An impossible value is an error, and a suspicious value is a warning. All are reported at once.

mod address;
mod birth;
mod contacts;
mod dates;
mod documents;
mod draft;
mod fiscal_code;
mod form_field;
mod from_file;
mod from_sealed;
mod location;
mod mrz;
mod names;
mod problem;
mod sources;
#[cfg(test)]
mod tests;
mod text;

use jiff::civil::Date;
use rao_places::Places;
use rao_token::{FiscalCode, Identification, OptionalAttributes, Person, SpidAttributes};
use serde::Serialize;

pub(crate) use self::address::postal_codes::check_postal_code;
pub(crate) use self::address::street_types::{STREET_TYPES, parse_street_type};
pub(crate) use self::birth::birth_data_from_fiscal_code;
pub(crate) use self::contacts::canonical::Contact;
pub(crate) use self::contacts::{is_same_mobile, parse_email, parse_mobile};
pub(crate) use self::dates::{format_italian_date, parse_date};
pub(crate) use self::documents::DOCUMENT_TYPES;
pub(crate) use self::draft::{CitizenFile, Draft, MAX_FILE_BYTES};
pub(crate) use self::fiscal_code::validate_fiscal_code;
pub(crate) use self::form_field::FormField;
pub(crate) use self::from_file::to_form_values;
pub(crate) use self::mrz::Mrz;
use self::names::Names;
pub(crate) use self::problem::{FieldError, Problem};
pub(crate) use self::sources::{Provenance, Source, Sources};
#[cfg(test)]
pub(crate) use self::text::is_latin_letter;

/// A person whose data passed validation. Only [`validate`] creates one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Citizen {
    electronic_identification: Identification,
    spid_attributes: SpidAttributes,
    #[serde(skip)]
    fiscal_code: FiscalCode,
}

impl Citizen {
    pub(crate) fn identification(&self) -> &Identification {
        &self.electronic_identification
    }

    pub(crate) fn attributes(&self) -> &SpidAttributes {
        &self.spid_attributes
    }

    pub(crate) fn person(&self) -> &Person {
        &self.spid_attributes.mandatory_attributes
    }

    pub(crate) fn fiscal_code(&self) -> &FiscalCode {
        &self.fiscal_code
    }
}

/// The result of validation. `citizen` is `Some` exactly when there are no errors.
#[derive(Debug, Default)]
pub(crate) struct Validation {
    pub(crate) citizen: Option<Citizen>,
    pub(crate) errors: Vec<Problem>,
    pub(crate) warnings: Vec<Problem>,
}

impl Validation {
    pub(crate) fn has_error_at(&self, item: FormField) -> bool {
        self.errors.iter().any(|error| error.item() == Some(item))
    }

    pub(crate) fn add_error(&mut self, problem: Problem) {
        self.citizen = None;
        self.errors.push(problem);
    }
}

pub(crate) fn validate(draft: &Draft, places: &Places, today: Date) -> Validation {
    let mut intake = Intake::new(draft, places, today);
    let citizen = intake.citizen().filter(|_| intake.errors.is_empty());
    Validation {
        citizen,
        errors: intake.errors,
        warnings: intake.warnings,
    }
}

/// The state of one validation. A method that reads a field returns `None` only after it, or a
/// method that it depends on, has recorded an error.
struct Intake<'a> {
    draft: &'a Draft,
    places: &'a Places,
    today: Date,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl<'a> Intake<'a> {
    fn new(draft: &'a Draft, places: &'a Places, today: Date) -> Self {
        Self {
            draft,
            places,
            today,
            errors: Vec::new(),
            warnings: Vec::new(),
        }
    }

    fn citizen(&mut self) -> Option<Citizen> {
        let code = self.fiscal_code();
        let identification = self.identification();
        let names = self.names(code.as_ref());
        let birth = self.birth(code.as_ref());
        let id_card = self.id_card(birth.as_ref().map(|birth| birth.date));
        let address = self.address(
            identification
                .as_ref()
                .map(|found| found.identification_type),
        );
        let email = self.email();
        let mobile_phone = self.mobile_phone();
        let digital_address = self.digital_address();

        let fiscal_code = code?.code;
        let Names { name, family_name } = names?;
        let birth = birth?;
        let person = Person {
            name,
            family_name,
            place_of_birth: birth.location.code,
            county_of_birth: birth.location.county,
            nation_of_birth: birth.location.nation,
            date_of_birth: birth.date.to_string(),
            gender: birth.gender,
            fiscal_number: fiscal_code.with_prefix(),
            email: email?,
            id_card: id_card?,
            mobile_phone: mobile_phone?,
            address: address?,
        };
        let optional_attributes = digital_address?.map(|address| OptionalAttributes {
            digital_address: Some(address),
        });
        let spid_attributes = SpidAttributes {
            mandatory_attributes: person,
            optional_attributes,
        };
        Some(Citizen {
            electronic_identification: identification?,
            spid_attributes,
            fiscal_code,
        })
    }

    /// Returns the normalised value of `item`, which may be empty.
    fn optional(&mut self, item: FormField) -> Option<String> {
        text::normalise(self.draft.get(item)).map_or_else(|key| self.error(item, key, &[]), Some)
    }

    fn required(&mut self, item: FormField) -> Option<String> {
        let value = self.optional(item)?;
        if value.is_empty() {
            self.error(item, "problem.required", &[])
        } else {
            Some(value)
        }
    }

    fn error<T>(&mut self, item: FormField, key: &'static str, values: &[&str]) -> Option<T> {
        self.errors.push(Problem::new(item, key, values));
        None
    }

    fn warn(&mut self, item: FormField, key: &'static str, values: &[&str]) {
        self.warnings.push(Problem::new(item, key, values));
    }
}
