// SPDX-License-Identifier: Apache-2.0
//! Reads addresses and places from ANPR's replies.

use rao_places::{Places, from_istat};
use rao_service::clock;
use serde_json::Value;

use crate::domain::intake::{Draft, FormField, parse_street_type};

/// The `tipoIndirizzo` values of a residence in Italy: as first entered, after the street was
/// renamed, and corrected. Other values, except the one for a residence abroad, are domiciles.
const RESIDENCE_IN_ITALY: [&str; 3] = ["1", "10", "11"];
const RESIDENCE_ABROAD: &str = "4";

/// Copies the most recent residence among `addresses` into `draft`. Domiciles are ignored.
pub(super) fn read_latest<'a>(
    addresses: impl Iterator<Item = &'a Value>,
    places: &Places,
    draft: &mut Draft,
) {
    let is_abroad =
        |residence: &Value| trimmed_str(&residence["tipoIndirizzo"]) == RESIDENCE_ABROAD;
    let residences = addresses.filter(|each| {
        is_abroad(each) || RESIDENCE_IN_ITALY.contains(&trimmed_str(&each["tipoIndirizzo"]))
    });
    let Some(residence) = residences
        .min_by_key(|each| std::cmp::Reverse(trimmed_str(&each["dataDecorrenzaResidenza"])))
    else {
        return;
    };
    let address = if is_abroad(residence) {
        &residence["localitaEstera"]["indirizzoEstero"]
    } else {
        &residence["indirizzo"]
    };
    let street = &address["toponimo"];
    if is_abroad(residence) {
        let name = [
            &street["denominazione"],
            &address["localita"]["descrizioneLocalita"],
        ];
        draft.set(
            FormField::Street,
            join_non_empty(name.map(trimmed_str), ", "),
        );
        draft.set(
            FormField::StreetNumber,
            trimmed_str(&street["numeroCivico"]),
        );
    } else {
        let (kind, name) = street_type_and_name(street);
        draft.set(FormField::StreetType, kind);
        draft.set(
            FormField::Street,
            join_non_empty([name, trimmed_str(&address["frazione"])], ", "),
        );
        draft.set(
            FormField::StreetNumber,
            house_number(&address["numeroCivico"]),
        );
    }
    draft.set(FormField::PostalCode, trimmed_str(&address["cap"]));
    draft.set(FormField::Municipality, place_label(address, None, places));
}

/// Returns a place's label for the form, with the name that it had on `day`. The place is looked up
/// by code, then by name. If the table has neither, ANPR's spelling is kept for the operator to
/// see.
pub(super) fn place_label(
    location: &Value,
    day: Option<jiff::civil::Date>,
    places: &Places,
) -> String {
    let (comune, state) = (&location["comune"], &location["localita"]);
    let [code, name, county] = if trimmed_str(&comune["nomeComune"]).is_empty()
        && trimmed_str(&comune["codiceIstat"]).is_empty()
    {
        [
            trimmed_str(&state["codiceStato"]),
            trimmed_str(&state["descrizioneStato"]),
            "",
        ]
    } else {
        [
            trimmed_str(&comune["codiceIstat"]),
            trimmed_str(&comune["nomeComune"]),
            trimmed_str(&comune["siglaProvinciaIstat"]),
        ]
    };
    let named = places
        .named(name)
        .into_iter()
        .find(|place| county.is_empty() || place.county == county);
    let coded =
        from_istat(code).and_then(|code| places.nearest(code, day.unwrap_or_else(clock::today)));
    match (coded, named) {
        // ISTAT has reassigned the codes of some abolished comuni to their successors.
        (Some(successor), Some(own))
            if day.is_some_and(|day| own.exists_on(day) && !successor.exists_on(day)) =>
        {
            own.label()
        }
        (Some(place), _) | (None, Some(place)) => place.label(),
        (None, None) if county.is_empty() => name.to_owned(),
        (None, None) => format!("{name} ({county})"),
    }
}

/// Type 998, `ALTRO`, is a placeholder. The name then holds the whole street, which may have no type.
fn street_type_and_name(street: &Value) -> (&str, &str) {
    let [code, kind, name] =
        ["codSpecie", "specie", "denominazioneToponimo"].map(|member| trimmed_str(&street[member]));
    if code != "998" && !kind.eq_ignore_ascii_case("altro") {
        return (kind, name);
    }
    name.split_once(' ')
        .filter(|(first, _)| parse_street_type(first).is_some())
        .unwrap_or(("", name))
}

fn house_number(parts: &Value) -> String {
    let given = |name: &str| {
        Some(trimmed_str(&parts[name])).filter(|value| !value.trim_start_matches('0').is_empty())
    };
    let number = given("numero")
        .or(given("metrico"))
        .or(given("progSNC").and(Some("snc")))
        .or(trimmed_str(&parts["numero"])
            .starts_with('0')
            .then_some("0"));
    // In Genova and Firenze, red 12 and black 12 are different addresses. The values 4 and 5 give
    // only the building's use.
    let colour = match given("colore") {
        Some("1") => "rosso",
        Some("2") => "nero",
        Some("3") => "blu",
        _ => "",
    };
    let door = join_non_empty(
        [number, given("lettera"), given("esponente1")].map(Option::unwrap_or_default),
        "/",
    );
    join_non_empty([&door, colour], " ")
}

fn join_non_empty<const N: usize>(parts: [&str; N], separator: &str) -> String {
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join(separator)
}

pub(super) fn trimmed_str(value: &Value) -> &str {
    value.as_str().unwrap_or_default().trim()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn formats_house_numbers() {
        for (parts, expected) in [
            (json!({ "numero": "12", "colore": "1" }), "12 rosso"),
            (
                json!({ "numero": "12", "esponente1": "bis", "colore": "2" }),
                "12/bis nero",
            ),
            (
                json!({ "numero": "3", "lettera": "B", "colore": "4", "metrico": "0", "progSNC": "0" }),
                "3/B",
            ),
            (
                json!({ "numero": "0", "metrico": "1750", "lettera": "A" }),
                "1750/A",
            ),
            (
                json!({ "metrico": "0", "progSNC": "2", "lettera": "A" }),
                "snc/A",
            ),
            (json!({ "metrico": "0", "progSNC": "0" }), ""),
            (json!({ "numero": "0", "lettera": "A" }), "0/A"),
        ] {
            assert_eq!(house_number(&parts), expected);
        }
    }

    #[test]
    fn placeholder_is_not_a_street_type() {
        for (name, expected) in [
            ("VIA SAN PROSPERO", ("VIA", "SAN PROSPERO")),
            ("LE CASETTE", ("", "LE CASETTE")),
        ] {
            let street =
                json!({ "codSpecie": "998", "specie": "ALTRO", "denominazioneToponimo": name });
            assert_eq!(street_type_and_name(&street), expected);
        }
    }

    #[test]
    fn uses_latest_residence_and_ignores_domiciles() {
        let street = |addresses: &[(&str, &str)]| {
            let address = |&(kind, since): &(&str, &str)| {
                let street =
                    json!({ "toponimo": { "denominazioneToponimo": format!("{kind} {since}") } });
                json!({ "tipoIndirizzo": kind, "dataDecorrenzaResidenza": since, "indirizzo": street })
            };
            let mut draft = Draft::default();
            read_latest(
                addresses.iter().map(address).collect::<Vec<_>>().iter(),
                &Places::built_in(),
                &mut draft,
            );
            draft.get(FormField::Street).to_owned()
        };
        assert_eq!(
            street(&[
                ("1", "2001-01-01"),
                ("10", "2025-01-01"),
                ("2", "2026-01-01")
            ]),
            "10 2025-01-01"
        );
        assert_eq!(street(&[("11", "2025-01-01"), ("1", "")]), "11 2025-01-01");
        assert_eq!(street(&[("2", "2026-01-01")]), "");
    }

    #[test]
    fn finds_places_by_code_then_name() {
        let comune = |name, code| {
            json!({
                "comune": { "nomeComune": name, "codiceIstat": code, "siglaProvinciaIstat": "RC" },
            })
        };
        let state =
            |name, code| json!({ "localita": { "descrizioneStato": name, "codiceStato": code } });
        for (location, expected) in [
            (state("REPUBBLICA DI SERBIA", "271"), "Serbia"),
            (state("JUGOSLAVIA", "998"), "Jugoslavia"),
            (comune("REGGIO CAL.", "080063"), "Reggio di Calabria (RC)"),
            (
                comune("BORGO NUOVISSIMO", "080999"),
                "BORGO NUOVISSIMO (RC)",
            ),
        ] {
            assert_eq!(place_label(&location, None, &Places::built_in()), expected);
        }
    }
}
