// SPDX-License-Identifier: Apache-2.0
//! Simulates the ANPR registry, which answers the calls that pass the gateway.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use uuid::Uuid;

use super::errors::problem;
use super::{Anpr, Fault};
use crate::people::Citizen;

/// Returns a living citizen's entry in `datiSoggetto`.
pub fn subject(citizen: &Citizen) -> Value {
    json!({
        "generalita": {
            "codiceFiscale": { "codFiscale": citizen.fiscal_code, "validitaCF": "1" },
            "cognome": citizen.family_name.to_uppercase(),
            "nome": citizen.name.to_uppercase(),
            "sesso": "F",
            "dataNascita": "1980-06-17",
            "luogoNascita": {
                "comune": {
                    "nomeComune": "VIGNOLA",
                    "codiceIstat": "036046",
                    "siglaProvinciaIstat": "MO",
                },
            },
        },
        "identificativi": { "idANPR": format!("{}000", &citizen.fiscal_code[..6]) },
        "infoSoggettoEnte": [{ "id": "1003", "chiave": "Verifica esistenza in vita", "valore": "S" }],
        "residenza": [{
            "tipoIndirizzo": "10",
            "dataDecorrenzaResidenza": "2019-05-02",
            "indirizzo": {
                "cap": "00129",
                "comune": {
                    "nomeComune": "ROMA",
                    "codiceIstat": "058091",
                    "siglaProvinciaIstat": "RM",
                },
                // Type 998 is ANPR's placeholder for a street that is not in the national list.
                "toponimo": { "codSpecie": "998", "specie": "ALTRO", "denominazioneToponimo": "VIA INVENTATA" },
                "numeroCivico": {
                    "numero": "3",
                    "lettera": "B",
                    "metrico": "0",
                    "progSNC": "0",
                    "colore": "4",
                },
            },
        }],
    })
}

pub(super) fn answer(anpr: &Anpr, service: &str, tracking: &Value, body: &str) -> Response {
    let (request, mut state) = (
        serde_json::from_str::<Value>(body).unwrap_or_default(),
        anpr.state(),
    );
    let (criteria, reference) = (&request["criteriRicerca"], &request["datiRichiesta"]);
    let key = &criteria[if service == "C030" {
        "codiceFiscale"
    } else {
        "idANPR"
    }];
    let required = [
        key,
        &request["idOperazioneClient"],
        &reference["dataRiferimentoRichiesta"],
        &reference["motivoRichiesta"],
        &reference["casoUso"],
    ];
    let operation = request["idOperazioneClient"]
        .as_str()
        .filter(|id| id.len() <= 30)
        .and_then(|id| id.parse::<u128>().ok());
    let Some(operation) = operation
        .filter(|_| required.iter().all(|value| value.is_string()) && !body.contains(":null"))
    else {
        return problem(StatusCode::BAD_REQUEST, "InvalidRequestContent");
    };
    // Under ANPR's old rules, an operation id that does not increase gets an earlier reply again.
    if operation <= state.last_operation {
        return state
            .replies
            .last()
            .cloned()
            .unwrap_or_default()
            .into_response();
    }
    state.last_operation = operation;
    let is_traceable = [
        ("userID", usize::MAX),
        ("userLocation", usize::MAX),
        ("LoA", 20),
    ]
    .iter()
    .all(|(name, most)| (1..=*most).contains(&tracking[name].as_str().map_or(0, str::len)));
    if !is_traceable || state.fault == Some(Fault::Transient) {
        return error(StatusCode::INTERNAL_SERVER_ERROR, "999");
    }
    if reference["casoUso"] != service {
        return error(StatusCode::BAD_REQUEST, "EN148");
    }

    let fits = |(code, entries): &(&String, &Vec<Value>)| {
        key == *code
            || entries
                .iter()
                .any(|entry| entry["identificativi"]["idANPR"] == *key)
    };
    let Some((_, entries)) = state.people.iter().find(fits) else {
        return error(StatusCode::NOT_FOUND, "EN122");
    };
    let shown = |entry: &Value| {
        if service == "C030" {
            json!({ "identificativi": entry["identificativi"] })
        } else {
            entry.clone()
        }
    };
    let reply = json!({
        "listaSoggetti": { "datiSoggetto": entries.iter().map(shown).collect::<Value>() },
        "idOperazioneANPR": Uuid::new_v4(),
    });
    // The unusual whitespace makes sure that a client which re-serialises the reply gets a
    // different hash. Only the bytes as received give the right one.
    let reply = format!("{reply:#}\r\n");
    state.replies.push(reply.clone());
    ([(CONTENT_TYPE, "application/json")], reply).into_response()
}

fn error(status: StatusCode, code: &str) -> Response {
    let fault = json!({
        "codiceErroreAnomalia": code,
        "tipoErroreAnomalia": "E",
        "testoErroreAnomalia": if code == "EN122" { "Soggetto non registrato in ANPR" } else { "Errore" },
    });
    (
        status,
        Json(json!({ "idOperazioneANPR": Uuid::new_v4(), "listaErrori": [fault] })),
    )
        .into_response()
}
