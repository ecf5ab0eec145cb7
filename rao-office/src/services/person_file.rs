// SPDX-License-Identifier: Apache-2.0
//! Gathers everything that the office holds about one person, for a GDPR request or an authority.

use anyhow::Result;
use rao_service::clock;
use rao_service::register::{self, Event, Recorded};
use rao_service::store::Store;
use rao_token::{FiscalCode, IdentificationType, UnixTime};
use serde::{Deserialize, Serialize};

use crate::db::operators;
use crate::db::requests;
use crate::domain::document::DocumentFormat;
use crate::domain::events::{Author, OfficeEvent};
use crate::domain::intake::FieldError;
use crate::domain::operator::Operator;
use crate::domain::request::Request;
use crate::services::evidence;

const MAX_REASON_CHARACTERS: usize = 300;

/// Whose file is wanted, and why.
#[derive(Serialize, Deserialize)]
pub(crate) struct FileOrder {
    pub(crate) person: FiscalCode,
    pub(crate) reason: String,
}

pub(crate) struct PersonFile {
    pub(crate) order: FileOrder,
    pub(crate) made_by: Author,
    pub(crate) made_at: UnixTime,
    /// Oldest first.
    pub(crate) requests: Vec<FiledRequest>,
    /// The person's accounts, if they are or were an operator.
    pub(crate) accounts: Vec<Operator>,
    /// Oldest first. The last one records this file.
    pub(crate) entries: Vec<Recorded>,
    /// The number of requests, answers and entries that cannot be read.
    pub(crate) unreadable: usize,
}

pub(crate) struct FiledRequest {
    pub(crate) request: Request,
    /// ANPR's answer, if the identification used one and it is text.
    pub(crate) anpr_answer: Option<String>,
}

impl FileOrder {
    /// Validates what was typed. A code with a wrong check letter is refused unless it was identified
    /// here, because an empty file would suggest that the office holds nothing about the person.
    pub(crate) async fn parse(
        store: &Store,
        code: &str,
        reason: &str,
    ) -> Result<Result<Self, Vec<FieldError>>> {
        let (person, reason) = (FiscalCode::parse(code), reason.trim());
        let is_mistyped = match &person {
            Some(person) => {
                !person.has_valid_check_letter() && !was_identified(store, person).await?
            }
            None => false,
        };
        let errors = [
            FieldError::unless(person.is_some(), "fiscal_code", "problem.malformed_code"),
            FieldError::unless(!is_mistyped, "fiscal_code", "problem.wrong_check_letter"),
            FieldError::unless(!reason.is_empty(), "reason", "problem.required"),
            FieldError::unless(
                reason.chars().count() <= MAX_REASON_CHARACTERS,
                "reason",
                "dossier.long_reason",
            ),
        ];
        let errors: Vec<_> = errors.into_iter().flatten().collect();
        let order = person.filter(|_| errors.is_empty()).map(|person| Self {
            person,
            reason: reason.to_owned(),
        });
        Ok(order.ok_or(errors))
    }
}

/// Records who asks for the file and why, and then reads it.
pub(crate) async fn gather(
    store: &Store,
    order: FileOrder,
    format: DocumentFormat,
    by: Author,
) -> Result<PersonFile> {
    let event = OfficeEvent::PersonReported {
        by: by.clone(),
        reason: order.reason.clone(),
        format: format.extension().to_owned(),
    };
    store.record(event.about(&order.person)).await?;

    let (entries, mut unreadable) = register::readable_entries_about(store, &order.person).await?;
    let mut filed = Vec::new();
    for request in requests::list_all_by_person(store, &order.person).await? {
        match request {
            // The unencrypted `person` column could be altered, so the record must name the person.
            Ok(request) if request.fiscal_code().as_ref() == Some(&order.person) => {
                let answer = find_anpr_answer(store, &request).await;
                unreadable += usize::from(answer.is_err());
                filed.push(FiledRequest {
                    request,
                    anpr_answer: answer.unwrap_or_default(),
                });
            }
            Ok(_) => {}
            Err(_) => unreadable += 1,
        }
    }
    let mut accounts = operators::all(store).await?;
    accounts.retain(|account| account.profile.fiscal_code == order.person);
    Ok(PersonFile {
        order,
        made_by: by,
        made_at: clock::now(),
        requests: filed,
        accounts,
        entries,
        unreadable,
    })
}

async fn find_anpr_answer(store: &Store, request: &Request) -> Result<Option<String>> {
    let identification = &request.record.data.electronic_identification;
    if identification.identification_type != IdentificationType::Anpr {
        return Ok(None);
    }
    let found = evidence::find(store, &identification.identification_serial_code).await?;
    Ok(found.and_then(|found| found.answer_text()))
}

async fn was_identified(store: &Store, person: &FiscalCode) -> Result<bool> {
    let is_identification = |entry| {
        matches!(
            OfficeEvent::of(entry),
            OfficeEvent::TokenIssued(_) | OfficeEvent::IdentificationImported { .. }
        )
    };
    Ok(register::readable_entries_about(store, person)
        .await?
        .0
        .iter()
        .any(is_identification))
}
