// SPDX-License-Identifier: Apache-2.0
//! Parses ANPR's replies, in which every JSON member is optional.

use std::collections::{BTreeMap, BTreeSet};

use rao_places::Places;
use rao_service::i18n::italian_date;
use rao_token::FiscalCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::AnprError;
use super::residence::{self, place_label, trimmed_str};
use crate::domain::intake::{Draft, FormField};

/// An HTTP reply from ANPR or PDND. The body is exactly as it was received.
pub(super) struct AnprReply {
    pub(super) status: u16,
    pub(super) headers: BTreeMap<String, String>,
    pub(super) body: Vec<u8>,
}

/// ANPR's data about a person whom it does not report as dead.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Subject {
    /// The data as fields of the counter's form.
    pub(super) draft: Draft,
    pub(super) is_known_alive: bool,
    pub(super) is_code_validated: bool,
    #[serde(default)]
    pub(super) is_unnamed: bool,
}

impl Subject {
    /// Returns the subject for a reply that does not name its person.
    pub(super) fn unnamed() -> Self {
        Self {
            draft: Draft::default(),
            is_known_alive: false,
            is_code_validated: true,
            is_unnamed: true,
        }
    }
}

impl AnprReply {
    pub(super) fn json(&self) -> Value {
        rao_token::parse_lenient_json(&self.body).unwrap_or_default()
    }

    pub(super) fn check_success(&self) -> Result<(), AnprError> {
        let body = self.json();
        let code = first_error_code(&body)?;
        let header = ["govway-transaction-id", "x-global-transaction-id"]
            .iter()
            .find_map(|name| self.headers.get(*name));
        let header = Value::from(header.cloned());
        let id = [&body["govway_id"], &header, &body["idOperazioneANPR"]]
            .into_iter()
            .find(|id| id.is_string());
        let reference = support_reference(
            self.status,
            &[code.unwrap_or(&body["title"]), id.unwrap_or(&Value::Null)],
        );
        match self.status {
            200 if code.is_none() && body.is_object() => Ok(()),
            429 if body["title"] == "LimitExceeded" => Err(AnprError::Quota(reference)),
            429 => Err(AnprError::Busy(reference)),
            _ => Err(AnprError::Gateway(reference)),
        }
    }
}

/// Does the checks of [`AnprReply::check_success`] for a file, which has no HTTP status.
pub(super) fn check_attached(body: &Value) -> Result<(), AnprError> {
    match first_error_code(body)?.or(body.get("govway_id").and(body.get("title"))) {
        Some(code) => Err(AnprError::InFile(sanitise_code(trimmed_str(code)))),
        None if entries(body).next().is_none() => Err(AnprError::NotFound),
        None => Ok(()),
    }
}

/// Returns the first error code that is not a warning, or fails if the person was not found.
fn first_error_code(body: &Value) -> Result<Option<&Value>, AnprError> {
    let faults = items(&body["listaErrori"]).chain(items(&body["listaAnomalie"]));
    let blocking = faults.filter(|fault| fault["tipoErroreAnomalia"] != "W");
    let blocking: Vec<_> = blocking.collect();
    // Only this code means that the person was not found. The gateway also answers a bad voucher
    // with a plain 404. The code has one text for a person who was struck off, and others for one who
    // was never registered.
    let Some(not_found) = blocking
        .iter()
        .find(|fault| fault["codiceErroreAnomalia"] == "EN122")
    else {
        return Ok(blocking.first().map(|fault| &fault["codiceErroreAnomalia"]));
    };
    let text = trimmed_str(&not_found["testoErroreAnomalia"]).to_lowercase();
    if text.contains("cancellat") && !text.contains("non ") {
        Err(AnprError::StruckOff)
    } else {
        Err(AnprError::NotFound)
    }
}

/// Formats the status, codes and ids that support needs. A server's free text is left out, because
/// it may name the person.
pub(super) fn support_reference(status: u16, parts: &[&Value]) -> String {
    [format!("HTTP {status}")]
        .into_iter()
        .chain(
            parts
                .iter()
                .filter_map(|part| part.as_str().map(sanitise_code)),
        )
        .collect::<Vec<_>>()
        .join(", ")
}

fn sanitise_code(code: &str) -> String {
    code.chars()
        .filter(|&c| c.is_ascii_alphanumeric() || c == '-')
        .take(64)
        .collect()
}

pub(super) fn national_id(body: &Value) -> Result<String, AnprError> {
    exactly_one(national_ids(body).into_iter().collect()).map(str::to_owned)
}

pub(super) fn parse_subject(
    body: &Value,
    person: &FiscalCode,
    places: &Places,
) -> Result<Subject, AnprError> {
    if national_ids(body).len() > 1 {
        return Err(AnprError::SeveralMatches);
    }
    if reports_death(body) {
        return Err(AnprError::Deceased);
    }
    let mut identities: Vec<_> = entries(body)
        .map(|entry| &entry["generalita"])
        .filter(|found| found.is_object())
        .collect();
    identities.dedup();
    let identity = exactly_one(identities)?;
    if FiscalCode::parse(trimmed_str(&identity["codiceFiscale"]["codFiscale"])).as_ref()
        != Some(person)
    {
        return Err(AnprError::Gateway(
            "the answer is about another fiscal code".to_owned(),
        ));
    }

    let mut draft = Draft::default();
    for (item, member) in [
        (FormField::FamilyName, "cognome"),
        (FormField::Name, "nome"),
        (FormField::Gender, "sesso"),
    ] {
        draft.set(item, trimmed_str(&identity[member]));
    }
    // If ANPR does not know the day of birth, its date is a placeholder. The field stays blank, so
    // that the date comes from the fiscal code.
    if ["senzaGiorno", "senzaGiornoMese"]
        .iter()
        .all(|flag| ["", "0", "N", "false"].contains(&trimmed_str(&identity[flag])))
    {
        draft.set(
            FormField::DateOfBirth,
            italian_date(trimmed_str(&identity["dataNascita"])),
        );
    }
    draft.set(
        FormField::PlaceOfBirth,
        place_label(
            &identity["luogoNascita"],
            trimmed_str(&identity["dataNascita"]).parse().ok(),
            places,
        ),
    );
    residence::read_latest(
        entries(body).flat_map(|entry| items(&entry["residenza"])),
        places,
        &mut draft,
    );
    Ok(Subject {
        draft,
        is_known_alive: facts(body)
            .any(|fact| fact["id"] == FACT_IS_ALIVE && fact["valore"] == "S"),
        is_code_validated: identity["codiceFiscale"]["validitaCF"] != "9",
        is_unnamed: false,
    })
}

/// Returns the fiscal codes that a reply names.
pub(super) fn fiscal_codes(body: &Value) -> Vec<FiscalCode> {
    let code = |entry: &Value| {
        FiscalCode::parse(trimmed_str(
            &entry["generalita"]["codiceFiscale"]["codFiscale"],
        ))
    };
    let mut people: Vec<_> = entries(body).filter_map(code).collect();
    people.dedup();
    people
}

/// Returns whether any entry reports a death. All entries are parts of one person's record.
pub(super) fn reports_death(body: &Value) -> bool {
    facts(body).any(|fact| {
        (fact["id"] == FACT_IS_ALIVE && fact["valore"] == "N")
            || (fact["id"] == FACT_DATE_OF_DEATH && !trimmed_str(&fact["valoreData"]).is_empty())
    })
}

fn facts(body: &Value) -> impl Iterator<Item = &Value> {
    entries(body).flat_map(|entry| items(&entry["infoSoggettoEnte"]))
}

fn exactly_one<T>(mut found: Vec<T>) -> Result<T, AnprError> {
    if found.len() > 1 {
        Err(AnprError::SeveralMatches)
    } else {
        found.pop().ok_or(AnprError::NotFound)
    }
}

fn national_ids(body: &Value) -> BTreeSet<&str> {
    entries(body)
        .filter_map(|entry| entry["identificativi"]["idANPR"].as_str())
        .collect()
}

fn entries(body: &Value) -> impl Iterator<Item = &Value> {
    items(&body["listaSoggetti"]["datiSoggetto"])
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

const FACT_IS_ALIVE: &str = "1003";
const FACT_DATE_OF_DEATH: &str = "1015";
