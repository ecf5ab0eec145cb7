//! Reading ANPR's replies, in which every member is optional.

use std::collections::{BTreeMap, BTreeSet};

use rao_places::Places;
use rao_token::FiscalCode;
use rao_web::italian_date;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::AnprError;
use crate::intake::{Draft, Item};

/// A reply, exactly as it came.
pub(super) struct Reply {
    pub(super) status: u16,
    pub(super) headers: BTreeMap<String, String>,
    pub(super) body: Vec<u8>,
}

/// What a file from another back office says, if it turns out to be ANPR's own reply.
pub(super) struct Glance {
    pub(super) tells_of_death: bool,
    pub(super) people: Vec<FiscalCode>,
}

/// What ANPR holds about a living person.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Subject {
    /// In the terms of the counter's form.
    pub(super) draft: Draft,
    pub(super) is_known_alive: bool,
    pub(super) is_code_validated: bool,
}

pub(super) fn check_success(reply: &Reply) -> Result<(), AnprError> {
    let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    let blocking = items(&body["listaErrori"])
        .chain(items(&body["listaAnomalie"]))
        .filter(|fault| fault["tipoErroreAnomalia"] != "W");
    let codes: Vec<_> = blocking.map(|fault| &fault["codiceErroreAnomalia"]).collect();
    match reply.status {
        200 if codes.is_empty() && body.is_object() => Ok(()),
        429 => Err(AnprError::Quota),
        // A bare 404 is the gateway's answer to a bad voucher: only this code speaks of the person.
        _ if codes.iter().any(|code| *code == "EN122") => Err(AnprError::NotFound),
        _ => {
            let header =
                ["govway-transaction-id", "x-global-transaction-id"].iter().find_map(|name| reply.headers.get(*name));
            let id = [&body["govway_id"], &header.cloned().into(), &body["idOperazioneANPR"]]
                .into_iter()
                .find(|id| id.is_string())
                .cloned();
            Err(AnprError::Gateway(reference(
                reply.status,
                &[codes.first().unwrap_or(&&body["title"]), &id.unwrap_or_default()],
            )))
        }
    }
}

/// Codes and ids for support. A server's free text is left out, as it may name the person.
pub(super) fn reference(status: u16, parts: &[&Value]) -> String {
    let plain = |text: &str| text.chars().filter(|&c| c.is_ascii_alphanumeric() || c == '-').take(64).collect();
    [format!("HTTP {status}")]
        .into_iter()
        .chain(parts.iter().filter_map(|part| part.as_str().map(plain)))
        .collect::<Vec<_>>()
        .join(", ")
}

pub(super) fn national_id(body: &[u8]) -> Result<String, AnprError> {
    let body: Value = serde_json::from_slice(body).unwrap_or_default();
    only(national_ids(&body).into_iter().collect()).map(str::to_owned)
}

pub(super) fn subject(body: &[u8], person: &FiscalCode, places: &Places) -> Result<Subject, AnprError> {
    let body: Value = serde_json::from_slice(body).unwrap_or_default();
    if national_ids(&body).len() > 1 {
        return Err(AnprError::SeveralMatches);
    }
    if tells_of_death(&body) {
        return Err(AnprError::Deceased);
    }
    let mut identities: Vec<_> =
        entries(&body).map(|entry| &entry["generalita"]).filter(|found| found.is_object()).collect();
    identities.dedup();
    let identity = only(identities)?;
    if FiscalCode::parse(text(&identity["codiceFiscale"]["codFiscale"])).as_ref() != Some(person) {
        return Err(AnprError::Gateway("the answer is about another fiscal code".to_owned()));
    }

    let mut draft = Draft::default();
    for (item, member) in [(Item::FamilyName, "cognome"), (Item::Name, "nome"), (Item::Gender, "sesso")] {
        draft.set(item, text(&identity[member]));
    }
    // Where ANPR lacks the day, its date is a filler, and the fiscal code's is taken.
    if ["senzaGiorno", "senzaGiornoMese"].iter().all(|flag| ["", "0", "N", "false"].contains(&text(&identity[flag]))) {
        draft.set(Item::DateOfBirth, italian_date(text(&identity["dataNascita"])));
    }
    draft.set(Item::PlaceOfBirth, place(&identity["luogoNascita"], places));
    let mut residences = entries(&body).flat_map(|entry| items(&entry["residenza"]));
    if let Some(residence) =
        residences.find(|residence| [RESIDENCE, RESIDENCE_ABROAD].contains(&text(&residence["tipoIndirizzo"])))
    {
        read_residence(residence, places, &mut draft);
    }
    Ok(Subject {
        draft,
        is_known_alive: facts(&body).any(|fact| fact["id"] == ALIVE && fact["valore"] == "S"),
        is_code_validated: identity["codiceFiscale"]["validitaCF"] != "9",
    })
}

pub(super) fn glance(file: &[u8]) -> Glance {
    let body: Value =
        rao_service::text::decode(file).ok().and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default();
    Glance {
        tells_of_death: tells_of_death(&body),
        people: entries(&body)
            .filter_map(|entry| FiscalCode::parse(text(&entry["generalita"]["codiceFiscale"]["codFiscale"])))
            .collect(),
    }
}

/// The entries are parts of one record, so a death counts wherever it is written.
fn tells_of_death(body: &Value) -> bool {
    facts(body).any(|fact| {
        (fact["id"] == ALIVE && fact["valore"] == "N")
            || (fact["id"] == DATE_OF_DEATH && !text(&fact["valoreData"]).is_empty())
    })
}

fn facts(body: &Value) -> impl Iterator<Item = &Value> {
    entries(body).flat_map(|entry| items(&entry["infoSoggettoEnte"]))
}

fn read_residence(residence: &Value, places: &Places, draft: &mut Draft) {
    let joined =
        |parts: [&Value; 2]| parts.map(text).into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
    let is_abroad = residence["tipoIndirizzo"] == RESIDENCE_ABROAD;
    let address = if is_abroad { &residence["localitaEstera"]["indirizzoEstero"] } else { &residence["indirizzo"] };
    let street = &address["toponimo"];
    if is_abroad {
        draft.set(Item::Street, joined([&street["denominazione"], &address["localita"]["descrizioneLocalita"]]));
        draft.set(Item::StreetNumber, text(&street["numeroCivico"]));
    } else {
        draft.set(Item::StreetType, text(&street["specie"]));
        draft.set(Item::Street, joined([&street["denominazioneToponimo"], &address["frazione"]]));
        draft.set(Item::StreetNumber, house_number(&address["numeroCivico"]));
    }
    draft.set(Item::PostalCode, text(&address["cap"]));
    draft.set(Item::Municipality, place(address, places));
}

/// In Genova and Firenze a red 12 is another door than a black one.
fn house_number(parts: &Value) -> String {
    // ANPR's table of colours is not known here, so its value is shown for the clerk to put in words.
    let colour = Some(text(&parts["colore"]))
        .filter(|colour| !["", "0"].contains(colour))
        .map(|colour| format!("colore {colour}"))
        .unwrap_or_default();
    let number = ["numero", "lettera", "esponente1"]
        .map(|name| text(&parts[name]))
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>();
    match (number.is_empty(), text(&parts["metrico"]), text(&parts["progSNC"])) {
        (false, ..) => format!("{} {colour}", number.join("/")).trim_end().to_owned(),
        (true, "", "") => String::new(),
        (true, "", _) => "snc".to_owned(),
        (true, metric, _) => metric.to_owned(),
    }
}

/// ANPR gives ISTAT codes, so places go by name. One that the table lacks stays as ANPR writes it, for the clerk to see.
fn place(holder: &Value, places: &Places) -> String {
    let comune = text(&holder["comune"]["nomeComune"]);
    let county = text(&holder["comune"]["siglaProvinciaIstat"]);
    let name = if comune.is_empty() { text(&holder["localita"]["descrizioneStato"]) } else { comune };
    let known = places.named(name).into_iter().find(|place| county.is_empty() || place.county == county);
    let name = known.map_or(name, |place| &place.name);
    if county.is_empty() { name.to_owned() } else { format!("{name} ({county})") }
}

fn only<T>(mut found: Vec<T>) -> Result<T, AnprError> {
    if found.len() > 1 { Err(AnprError::SeveralMatches) } else { found.pop().ok_or(AnprError::NotFound) }
}

fn national_ids(body: &Value) -> BTreeSet<&str> {
    entries(body).filter_map(|entry| entry["identificativi"]["idANPR"].as_str()).collect()
}

fn entries(body: &Value) -> impl Iterator<Item = &Value> {
    items(&body["listaSoggetti"]["datiSoggetto"])
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default().trim()
}

const ALIVE: &str = "1003";
const DATE_OF_DEATH: &str = "1015";
const RESIDENCE: &str = "1";
const RESIDENCE_ABROAD: &str = "4";
