// SPDX-License-Identifier: Apache-2.0
//! Formats a person's data as labelled rows for display.

use rao_places::{Places, issuer_name};
use rao_token::{Gender, IcRequestData, Person};

use crate::{Translator, italian_date};

/// Returns a person's data as pairs of translated label and value. Places are shown by name, in the
/// reader's language if they have one in it, and dates as `24/09/2026`. Empty values are left out.
pub fn describe(
    person: &Person,
    digital_address: Option<&str>,
    places: &Places,
    words: &Translator,
) -> Vec<(&'static str, String)> {
    let language = words.locale().tag();
    let place = |code: &str, county: &str, day: Option<jiff::civil::Date>| match places
        .nearest(code, day.unwrap_or_else(rao_service::clock::today))
    {
        Some(state) if state.is_state() => state.name.clone(),
        Some(comune) => {
            let local_name = places.local_name(comune, language);
            format!("{} ({county})", local_name.as_ref().unwrap_or(&comune.name))
        }
        None => code.to_owned(),
    };
    let (card, address) = (&person.id_card, &person.address);
    let expiry = match &card.id_card_expiration_date {
        day if day.starts_with("9999") => words.t("person.never_expires").to_owned(),
        day => italian_date(day),
    };
    let rows = [
        ("person.name", person.name.clone()),
        ("person.family_name", person.family_name.clone()),
        (
            "person.fiscal_number",
            person.fiscal_number.trim_start_matches("TINIT-").to_owned(),
        ),
        (
            "person.gender",
            words
                .t(if person.gender == Gender::Female {
                    "person.female"
                } else {
                    "person.male"
                })
                .to_owned(),
        ),
        ("person.date_of_birth", italian_date(&person.date_of_birth)),
        (
            "person.place_of_birth",
            place(
                &person.place_of_birth,
                &person.county_of_birth,
                person.date_of_birth.parse().ok(),
            ),
        ),
        (
            "person.document",
            words.name_of("document", &card.id_card_type),
        ),
        ("person.document_number", card.id_card_doc_number.clone()),
        (
            "person.document_issuer",
            bilingual_issuer_name(&card.id_card_issuer, places, language),
        ),
        (
            "person.document_issued",
            italian_date(&card.id_card_issue_date),
        ),
        ("person.document_expiry", expiry),
        (
            "person.address",
            format!(
                "{}, {} {}",
                address.street(),
                address.postal_code,
                place(&address.municipality, &address.county, None)
            ),
        ),
        ("person.email", person.email.clone()),
        (
            "person.mobile",
            format!(
                "{} {}",
                person.mobile_phone.country_calling_code, person.mobile_phone.phone_number
            ),
        ),
        (
            "person.digital_address",
            digital_address.unwrap_or_default().to_owned(),
        ),
    ];
    rows.into_iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(label, value)| (words.t(label), value))
        .collect()
}

/// Calls [`describe`] with the data of a token.
pub fn describe_request(
    data: &IcRequestData,
    places: &Places,
    words: &Translator,
) -> Vec<(&'static str, String)> {
    describe(data.person(), data.digital_address(), places, words)
}

/// Returns the issuer's name. If it ends in a comune that has a name in `language`, adds that name as
/// bilingual documents do: `Comune di Bolzano/Bozen`.
fn bilingual_issuer_name(joined: &str, places: &Places, language: &str) -> String {
    let issuer = issuer_name(joined, places);
    let local_name = issuer.match_indices(" di ").find_map(|(at, word)| {
        let named = places.named(&issuer[at + word.len()..]);
        let current = named.into_iter().find(|place| place.until.is_none())?;
        places.local_name(current, language)
    });
    match local_name {
        Some(name) => format!("{issuer}/{name}"),
        None => issuer,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn issuer_has_both_names_of_a_bilingual_comune() {
        for (joined, language, expected) in [
            ("comuneBolzano", "de", "Comune di Bolzano/Bozen"),
            ("questuraAosta", "fr", "Questura di Aosta/Aoste"),
            ("comuneBolzano", "it", "Comune di Bolzano"),
            ("comuneRoma", "de", "Comune di Roma"),
        ] {
            assert_eq!(
                bilingual_issuer_name(joined, &Places::built_in(), language),
                expected
            );
        }
    }
}
