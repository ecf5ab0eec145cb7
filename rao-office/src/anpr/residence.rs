//! Reads addresses and places from ANPR's replies.

use rao_places::{Places, from_istat};
use rao_service::clock;
use serde_json::Value;

use crate::intake::{Draft, Item};

/// The `tipoIndirizzo` values of a residence in Italy: as first entered, after the street was
/// renamed, and corrected. Other values, except the one for a residence abroad, are domiciles.
const AT_HOME: [&str; 3] = ["1", "10", "11"];
const ABROAD: &str = "4";

/// Copies the most recent residence among `addresses` into `draft`. Domiciles are ignored.
pub(super) fn read_latest<'a>(
    addresses: impl Iterator<Item = &'a Value>,
    places: &Places,
    draft: &mut Draft,
) {
    let is_abroad = |residence: &Value| text(&residence["tipoIndirizzo"]) == ABROAD;
    let residences =
        addresses.filter(|each| is_abroad(each) || AT_HOME.contains(&text(&each["tipoIndirizzo"])));
    let Some(residence) =
        residences.min_by_key(|each| std::cmp::Reverse(text(&each["dataDecorrenzaResidenza"])))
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
        draft.set(Item::Street, joined(name.map(text), ", "));
        draft.set(Item::StreetNumber, text(&street["numeroCivico"]));
    } else {
        draft.set(Item::StreetType, text(&street["specie"]));
        draft.set(
            Item::Street,
            joined(
                [&street["denominazioneToponimo"], &address["frazione"]].map(text),
                ", ",
            ),
        );
        draft.set(Item::StreetNumber, house_number(&address["numeroCivico"]));
    }
    draft.set(Item::PostalCode, text(&address["cap"]));
    draft.set(Item::Municipality, place(address, None, places));
}

/// Returns a place's label for the form, with the name that it had on `day`. The place is looked up
/// by code, then by name. If the table has neither, ANPR's spelling is kept for the operator to
/// see.
pub(super) fn place(holder: &Value, day: Option<jiff::civil::Date>, places: &Places) -> String {
    let (comune, state) = (&holder["comune"], &holder["localita"]);
    let [code, name, county] =
        if text(&comune["nomeComune"]).is_empty() && text(&comune["codiceIstat"]).is_empty() {
            [
                text(&state["codiceStato"]),
                text(&state["descrizioneStato"]),
                "",
            ]
        } else {
            [
                text(&comune["codiceIstat"]),
                text(&comune["nomeComune"]),
                text(&comune["siglaProvinciaIstat"]),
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
        (Some(heir), Some(own))
            if day.is_some_and(|day| own.exists_on(day) && !heir.exists_on(day)) =>
        {
            own.label()
        }
        (Some(place), _) | (None, Some(place)) => place.label(),
        (None, None) if county.is_empty() => name.to_owned(),
        (None, None) => format!("{name} ({county})"),
    }
}

fn house_number(parts: &Value) -> String {
    let given = |name: &str| {
        Some(text(&parts[name])).filter(|value| !value.trim_start_matches('0').is_empty())
    };
    let number = given("numero")
        .or(given("metrico"))
        .or(given("progSNC").and(Some("snc")));
    // In Genova and Firenze, red 12 and black 12 are different addresses. The values 4 and 5 give
    // only the building's use.
    let colour = match given("colore") {
        Some("1") => "rosso",
        Some("2") => "nero",
        Some("3") => "blu",
        _ => "",
    };
    let door = joined(
        [number, given("lettera"), given("esponente1")].map(Option::unwrap_or_default),
        "/",
    );
    joined([&door, colour], " ")
}

fn joined<const N: usize>(parts: [&str; N], separator: &str) -> String {
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join(separator)
}

pub(super) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default().trim()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn house_numbers_read_as_on_the_door() {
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
        ] {
            assert_eq!(house_number(&parts), expected);
        }
    }

    #[test]
    fn the_latest_residence_counts_and_a_domicile_does_not() {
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
            draft.get(Item::Street).to_owned()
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
    fn places_go_by_their_codes_and_else_by_name() {
        let comune = |name, code| json!({ "comune": { "nomeComune": name, "codiceIstat": code, "siglaProvinciaIstat": "RC" } });
        let state =
            |name, code| json!({ "localita": { "descrizioneStato": name, "codiceStato": code } });
        for (holder, expected) in [
            (state("REPUBBLICA DI SERBIA", "271"), "Serbia"),
            (state("JUGOSLAVIA", "998"), "Jugoslavia"),
            (comune("REGGIO CAL.", "080063"), "Reggio di Calabria (RC)"),
            (
                comune("BORGO NUOVISSIMO", "080999"),
                "BORGO NUOVISSIMO (RC)",
            ),
        ] {
            assert_eq!(place(&holder, None, &Places::built_in()), expected);
        }
    }
}
