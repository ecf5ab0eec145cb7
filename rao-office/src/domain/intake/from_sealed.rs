// SPDX-License-Identifier: Apache-2.0
//! Converts the data of a sealed request back into form values.

use rao_places::{Places, issuer_name};
use rao_service::i18n::italian_date;
use rao_token::{IcRequestData, Identification, IdentificationType};

use super::birth::gender_letter;
use super::contacts::format_mobile;
use super::{Draft, FormField};

impl Draft {
    /// Returns the values that an operator would type to seal the same data again.
    pub(crate) fn from_sealed(data: &IcRequestData, places: &Places) -> Self {
        let (card, person) = (&data.electronic_identification, data.person());
        let (document, address, phone) = (&person.id_card, &person.address, &person.mobile_phone);
        let has_card = matches!(
            card.identification_type,
            IdentificationType::Ts | IdentificationType::Cf
        );
        let of_card = |value: &str| {
            if has_card && value != Identification::NONE {
                value.to_owned()
            } else {
                String::new()
            }
        };
        let place = |code: &str, day: Option<jiff::civil::Date>| {
            places
                .nearest(code, day.unwrap_or(jiff::civil::Date::MAX))
                .map_or(code.to_owned(), |place| place.label())
        };
        let optional = data.spid_attributes.optional_attributes.as_ref();
        let mut draft = Self::default();
        for (item, value) in [
            (
                FormField::IdentificationType,
                card.identification_type.name().to_owned(),
            ),
            (FormField::Serial, of_card(&card.identification_serial_code)),
            (
                FormField::CardExpiry,
                italian_date(&of_card(&card.identification_expiration_date)),
            ),
            (
                FormField::FiscalNumber,
                person.fiscal_number.trim_start_matches("TINIT-").to_owned(),
            ),
            (FormField::FamilyName, person.family_name.clone()),
            (FormField::Name, person.name.clone()),
            (FormField::Gender, gender_letter(person.gender).to_owned()),
            (FormField::DateOfBirth, italian_date(&person.date_of_birth)),
            (
                FormField::PlaceOfBirth,
                place(&person.place_of_birth, person.date_of_birth.parse().ok()),
            ),
            (FormField::DocumentType, document.id_card_type.clone()),
            (
                FormField::DocumentNumber,
                document.id_card_doc_number.clone(),
            ),
            (
                FormField::DocumentIssuer,
                issuer_name(&document.id_card_issuer, places),
            ),
            (
                FormField::DocumentIssueDate,
                italian_date(&document.id_card_issue_date),
            ),
            (
                FormField::DocumentExpiry,
                italian_date(&document.id_card_expiration_date),
            ),
            (FormField::StreetType, address.address_type.clone()),
            (FormField::Street, address.address_name.clone()),
            (FormField::StreetNumber, address.address_number.clone()),
            (FormField::PostalCode, address.postal_code.clone()),
            (FormField::Municipality, place(&address.municipality, None)),
            (FormField::Email, person.email.clone()),
            (FormField::PhoneNumber, format_mobile(phone)),
            (
                FormField::DigitalAddress,
                optional
                    .and_then(|optional| optional.digital_address.clone())
                    .unwrap_or_default(),
            ),
        ] {
            draft.set(item, value);
        }
        draft
    }
}
