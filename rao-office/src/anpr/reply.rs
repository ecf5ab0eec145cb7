//! Reading ANPR's replies, in which every member is optional.

use std::collections::BTreeSet;

use rao_places::Places;
use rao_token::FiscalCode;
use rao_web::italian_date;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::AnprError;
use super::gateway::Reply;
use crate::intake::{Draft, Item};

/// What ANPR holds about a living person.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Subject {
    /// In the terms of the counter's form.
    pub(super) draft: Draft,
    pub(super) is_known_alive: bool,
    pub(super) is_code_validated: bool,
}

pub(super) fn check_success(status: u16, reply: &Reply) -> Result<(), AnprError> {
    let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    let blocking = items(&body["listaErrori"])
        .chain(items(&body["listaAnomalie"]))
        .filter(|fault| fault["tipoErroreAnomalia"] != "W");
    let codes: Vec<_> = blocking.map(|fault| &fault["codiceErroreAnomalia"]).collect();
    match status {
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
                status,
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
    // The entries are parts of one record, so a death counts wherever it is written.
    let facts = || entries(&body).flat_map(|entry| items(&entry["infoSoggettoEnte"]));
    let says = |id: &str, value: &str| facts().any(|fact| fact["id"] == id && fact["valore"] == value);
    if says(ALIVE, "N") || facts().any(|fact| fact["id"] == DATE_OF_DEATH && !text(&fact["valoreData"]).is_empty()) {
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
    draft.set(Item::DateOfBirth, italian_date(text(&identity["dataNascita"])));
    draft.set(Item::PlaceOfBirth, place(&identity["luogoNascita"], places));
    let mut residences = entries(&body).flat_map(|entry| items(&entry["residenza"]));
    if let Some(residence) =
        residences.find(|residence| [RESIDENCE, RESIDENCE_ABROAD].contains(&text(&residence["tipoIndirizzo"])))
    {
        read_residence(residence, places, &mut draft);
    }
    Ok(Subject {
        draft,
        is_known_alive: says(ALIVE, "S"),
        is_code_validated: identity["codiceFiscale"]["validitaCF"] != "9",
    })
}

fn read_residence(residence: &Value, places: &Places, draft: &mut Draft) {
    let joined = |parts: [&Value; 2], mark| {
        parts.map(text).into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(mark)
    };
    let is_abroad = residence["tipoIndirizzo"] == RESIDENCE_ABROAD;
    let address = if is_abroad { &residence["localitaEstera"]["indirizzoEstero"] } else { &residence["indirizzo"] };
    let street = &address["toponimo"];
    if is_abroad {
        draft.set(Item::Street, joined([&street["denominazione"], &address["localita"]["descrizioneLocalita"]], ", "));
        draft.set(Item::StreetNumber, text(&street["numeroCivico"]));
    } else {
        draft.set(Item::StreetType, text(&street["specie"]));
        draft.set(Item::Street, text(&street["denominazioneToponimo"]));
        draft.set(
            Item::StreetNumber,
            joined([&address["numeroCivico"]["numero"], &address["numeroCivico"]["lettera"]], "/"),
        );
    }
    draft.set(Item::PostalCode, text(&address["cap"]));
    draft.set(Item::Municipality, place(address, places));
}

/// ANPR gives ISTAT codes, so places are matched by name. A name that the table lacks is left for the clerk.
fn place(holder: &Value, places: &Places) -> String {
    let (comune, county) = (text(&holder["comune"]["nomeComune"]), text(&holder["comune"]["siglaProvinciaIstat"]));
    let name = if comune.is_empty() { text(&holder["localita"]["descrizioneStato"]) } else { comune };
    match places.named(name).first() {
        Some(place) if !place.is_state() && !county.is_empty() => format!("{} ({county})", place.name),
        Some(place) => place.name.clone(),
        None => String::new(),
    }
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
