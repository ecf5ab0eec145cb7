//! Formats a person's data as labelled rows for display.

use rao_places::{Places, issuer_name};
use rao_token::{Gender, IcRequestData, Person};

use crate::{Translator, italian_date};

/// Returns a person's data as pairs of translated label and value. Places are shown by name and
/// dates as `24/09/2026`. Empty values are left out.
pub fn describe(
    person: &Person,
    digital_address: Option<&str>,
    places: &Places,
    words: &Translator,
) -> Vec<(&'static str, String)> {
    let place = |code: &str, county: &str, day: Option<jiff::civil::Date>| match places
        .nearest(code, day.unwrap_or_else(rao_service::clock::today))
    {
        Some(state) if state.is_state() => state.name.clone(),
        Some(comune) => format!("{} ({county})", comune.name),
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
            issuer_name(&card.id_card_issuer, places),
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
