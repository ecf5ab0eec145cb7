use rao_places::ITALY;
use rao_service::text::shape;
use rao_token::{Address, IdentificationType};

use super::dates::italian;
use super::location::Wanted;
use super::{Intake, Item, text};

/// The words that are recognised at the start of a street's name, the six commonest first.
pub(crate) const STREET_TYPES: [&str; 26] = [
    "Via",
    "Viale",
    "Piazza",
    "Corso",
    "Largo",
    "Vicolo",
    "Strada",
    "Piazzale",
    "Piazzetta",
    "Località",
    "Contrada",
    "Frazione",
    "Borgo",
    "Borgata",
    "Lungomare",
    "Lungotevere",
    "Salita",
    "Traversa",
    "Galleria",
    "Calle",
    "Campo",
    "Fondamenta",
    "Sestiere",
    "Regione",
    "Rione",
    "Vico",
];

struct Street {
    kind: String,
    name: String,
}

impl Intake<'_> {
    pub(super) fn address(&mut self, identification: Option<IdentificationType>) -> Option<Address> {
        let location = self.locate(&Wanted {
            items: [Item::Municipality, Item::County, Item::Nation],
            day: Some(self.today),
            from_code: None,
        });
        let is_abroad = location.as_ref().map(|location| location.nation != ITALY);
        let street = self.street(is_abroad);
        let number = self.street_text(Item::StreetNumber).and_then(|number| match is_abroad {
            Some(false) | None if number.is_empty() => self.error(Item::StreetNumber, "problem.no_street_number", &[]),
            _ => Some(number),
        });
        let postal_code = self.postal_code(is_abroad);

        let location = location?;
        match &location.period {
            None => self.warn(Item::Municipality, "problem.unknown_state", &[&location.code]),
            Some(period) => {
                if let Some(end) = period.until.filter(|&end| end < self.today) {
                    return self.error(
                        Item::Municipality,
                        "problem.place_has_ceased",
                        &[&period.label(), &italian(end)],
                    );
                }
            }
        }
        if identification == Some(IdentificationType::Aire) && location.nation == ITALY {
            self.warn(Item::Municipality, "problem.aire_in_italy", &[]);
        }
        let Street { kind: address_type, name: address_name } = street?;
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
        let kind = self.street_text(Item::StreetType);
        let name = self.street_text(Item::Street);
        let mut kind = text::with_capitals(&kind?);
        let mut name = name?;
        // The type may be written, or repeated, at the start of the name.
        while let Some((first, rest)) = name.split_once(' ') {
            let first = text::with_capitals(first);
            if first != kind && !(kind.is_empty() && STREET_TYPES.contains(&first.as_str())) {
                break;
            }
            (kind, name) = (first, rest.to_owned());
        }
        if name.is_empty() {
            return self.error(Item::Street, "problem.required", &[]);
        }
        // "Via Borgo Palazzo" is a street, but "Via Piazza Dante" is most likely a slip.
        let first = text::with_capitals(name.split(' ').next().unwrap_or_default());
        if !kind.is_empty() && name.contains(' ') && STREET_TYPES[..6].contains(&first.as_str()) {
            self.warn(Item::Street, "problem.two_street_types", &[&format!("{kind} {name}")]);
        }
        if kind.is_empty() && is_abroad == Some(false) {
            return self.error(Item::StreetType, "problem.required", &[]);
        }
        Some(Street { kind, name })
    }

    fn street_text(&mut self, item: Item) -> Option<String> {
        let typed = self.optional(item)?;
        match text::stray_character(&typed, "0123456789 '\"-.,/()°ºª#&:+") {
            Some(stray) => self.error(item, "problem.stray_character", &[&stray]),
            None => Some(typed),
        }
    }

    /// Abroad it has any form, and some states have none.
    fn postal_code(&mut self, is_abroad: Option<bool>) -> Option<String> {
        let code = self.optional(Item::PostalCode)?.to_ascii_uppercase();
        let is_fit = match is_abroad {
            Some(false) => shape(&code) == "99999",
            _ => code.len() <= 12 && shape(&code).chars().all(|c| "A9 -".contains(c)),
        };
        if is_fit { Some(code) } else { self.error(Item::PostalCode, "problem.bad_postal_code", &[]) }
    }
}
