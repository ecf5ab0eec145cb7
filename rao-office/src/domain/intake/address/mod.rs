// SPDX-License-Identifier: Apache-2.0
//! Validates and normalises the citizen's address.

mod capitals;
pub(crate) mod one_line;
pub(crate) mod postal_codes;
pub(crate) mod street_types;

use rao_places::ITALY;
use rao_service::text::shape;
use rao_token::{Address, IdentificationType};

use super::address::street_types::{
    STREET_TYPES, is_german, parse_leading_street_type, parse_street_type,
};
use super::dates::format_italian_date;
use super::location::PlaceQuery;
use super::{FormField, Intake, text};

struct Street {
    kind: String,
    name: String,
}

impl Intake<'_> {
    pub(super) fn address(
        &mut self,
        identification: Option<IdentificationType>,
    ) -> Option<Address> {
        let location = self.locate(&PlaceQuery {
            items: [
                FormField::Municipality,
                FormField::County,
                FormField::Nation,
            ],
            day: Some(self.today),
            from_code: None,
        });
        let is_abroad = location.as_ref().map(|location| location.nation != ITALY);
        let street = self.street(is_abroad);
        let number = self
            .street_text(FormField::StreetNumber)
            .and_then(|number| match is_abroad {
                Some(false) | None if number.is_empty() => {
                    self.error(FormField::StreetNumber, "problem.no_street_number", &[])
                }
                _ => Some(number),
            });
        let postal_code = self.postal_code(is_abroad);

        let location = location?;
        match &location.period {
            None => self.warn(
                FormField::Municipality,
                "problem.unknown_state",
                &[&location.code],
            ),
            Some(period) => {
                if let Some(end) = period.until.filter(|&end| end < self.today) {
                    return self.error(
                        FormField::Municipality,
                        "problem.place_has_ceased",
                        &[&period.label(), &format_italian_date(end)],
                    );
                }
            }
        }
        if identification == Some(IdentificationType::Aire) && location.nation == ITALY {
            self.warn(FormField::Municipality, "problem.aire_in_italy", &[]);
        }
        let Street {
            kind: address_type,
            name: address_name,
        } = street?;
        Some(Address {
            address_type,
            address_name,
            address_number: number?,
            postal_code: postal_code?,
            municipality: location.code,
            county: location.county,
            nation: location.nation,
        })
    }

    fn street(&mut self, is_abroad: Option<bool>) -> Option<Street> {
        let kind = self.street_text(FormField::StreetType);
        let name = self.street_text(FormField::Street);
        let mut kind = kind.map(|typed| {
            parse_street_type(&typed).map_or_else(|| text::to_title_case(&typed), str::to_owned)
        })?;
        let mut name = name?;
        // The street type may be written, or repeated, at the start of the name.
        while let Some((first, rest)) = name.split_once(' ') {
            let known = parse_leading_street_type(first);
            // In "Via V. Veneto", "V." is an initial and not an abbreviation of "Via".
            let is_repeated =
                text::to_title_case(first) == kind || (known == Some(&kind) && first.len() > 2);
            match known {
                Some(known) if kind.is_empty() => kind = known.to_owned(),
                _ if is_repeated => {}
                _ => break,
            }
            name = rest.to_owned();
        }
        if name.is_empty() {
            return self.error(FormField::Street, "problem.required", &[]);
        }
        // "Via Borgo Palazzo" is a real street, but "Via Piazza Dante" is most likely a mistake.
        let first = text::to_title_case(name.split(' ').next().unwrap_or_default());
        if !kind.is_empty() && name.contains(' ') && STREET_TYPES[..6].contains(&first.as_str()) {
            self.warn(
                FormField::Street,
                "problem.two_street_types",
                &[&format!("{kind} {name}")],
            );
        }
        if kind.is_empty() && is_abroad == Some(false) && !is_german(&name) {
            self.warn(FormField::StreetType, "problem.no_street_type", &[&name]);
        }
        Some(Street {
            kind,
            name: capitals::capitalise_street(&name),
        })
    }

    fn street_text(&mut self, item: FormField) -> Option<String> {
        let typed = self.optional(item)?;
        match text::find_invalid_character(&typed, "0123456789 '\"-.,/()°ºª#&:+") {
            Some(stray) => self.error(item, "problem.stray_character", &[&stray]),
            None => Some(typed),
        }
    }

    /// Reads the postal code. An Italian one has five digits. A foreign one can have many forms,
    /// and some countries have none.
    fn postal_code(&mut self, is_abroad: Option<bool>) -> Option<String> {
        let code = self.optional(FormField::PostalCode)?.to_ascii_uppercase();
        let is_valid = match is_abroad {
            Some(false) => shape(&code) == "99999",
            _ => code.len() <= 16 && shape(&code).chars().all(|c| "A9 -./".contains(c)),
        };
        if is_valid {
            Some(code)
        } else {
            self.error(FormField::PostalCode, "problem.bad_postal_code", &[])
        }
    }
}
