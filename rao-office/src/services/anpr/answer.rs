// SPDX-License-Identifier: Apache-2.0
//! An ANPR answer about one person: kept as evidence, used to fill in the form, and compared with
//! what the operator typed.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_places::{Places, search_key};
use rao_service::clock::{self, MINUTE};
use rao_service::i18n::italian_date;
use rao_token::{FiscalCode, Gender, Person, UnixTime};
use serde::{Deserialize, Serialize};

use super::reply::Subject;
use crate::domain::intake::{Draft, FormField, Problem, parse_street_type};

/// The maximum size of an answer, from ANPR or as a file.
pub(crate) const MAX_ANSWER_BYTES: usize = 1024 * 1024;

const MAX_AGE_SECONDS: i64 = 15 * MINUTE;
/// Turin has buildings at number 0. Other comuni write 0 for no number.
const TURIN: &str = "L219";

/// ANPR's answer about one person, with the exact bytes that were received.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct AnprAnswer {
    base64: String,
    /// `None` while the form has no fiscal code yet.
    person: Option<FiscalCode>,
    received_at: UnixTime,
    source: AnswerSource,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum AnswerSource {
    /// A file that another back office obtained.
    File {
        name: String,
        #[serde(flatten)]
        reading: FileReading,
    },
    Registry {
        subject: Subject,
        query: uuid::Uuid,
    },
}

/// What was read from an attached file. Drafts of earlier releases lack some of the fields.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct FileReading {
    /// `None` if the file is not recognised as an ANPR reply.
    pub(super) subject: Option<Subject>,
    pub(super) has_unread_reply: bool,
    /// A hash that names the query which the file came from.
    pub(super) query_key: Option<String>,
}

impl AnprAnswer {
    pub(super) fn from_file(
        name: &str,
        bytes: &[u8],
        person: Option<FiscalCode>,
        reading: FileReading,
    ) -> Self {
        let source = AnswerSource::File {
            name: name.to_owned(),
            reading,
        };
        Self {
            base64: STANDARD.encode(bytes),
            person,
            received_at: clock::now(),
            source,
        }
    }

    pub(super) fn from_registry(bytes: &[u8], person: &FiscalCode, subject: Subject) -> Self {
        let source = AnswerSource::Registry {
            subject,
            query: uuid::Uuid::new_v4(),
        };
        Self {
            base64: STANDARD.encode(bytes),
            person: Some(person.clone()),
            received_at: clock::now(),
            source,
        }
    }

    pub(crate) fn base64(&self) -> &str {
        &self.base64
    }

    pub(crate) fn person(&self) -> Option<&FiscalCode> {
        self.person.as_ref()
    }

    pub(crate) fn file_name(&self) -> Option<&str> {
        if let AnswerSource::File { name, .. } = &self.source {
            Some(name)
        } else {
            None
        }
    }

    /// Returns whether this is a file in which no reply was found.
    pub(crate) fn is_unread_file(&self) -> bool {
        self.subject().is_none()
    }

    /// Returns the notice for a file that has no reply, and no sign of one.
    pub(crate) fn unrelated_file_notice(&self) -> Option<Problem> {
        (self.is_unread_file() && !self.has_unread_reply()).then(|| {
            Problem::new(
                FormField::IdentificationType,
                "problem.anpr_file_not_read",
                &[],
            )
        })
    }

    fn has_unread_reply(&self) -> bool {
        matches!(&self.source, AnswerSource::File { reading, .. } if reading.has_unread_reply)
    }

    /// Returns the key that tells whether two answers come from the same query.
    pub(crate) fn dedup_key(&self) -> &[u8] {
        match &self.source {
            AnswerSource::File { reading, .. } => reading
                .query_key
                .as_ref()
                .unwrap_or(&self.base64)
                .as_bytes(),
            AnswerSource::Registry { query, .. } => query.as_bytes(),
        }
    }

    /// Binds the answer to `person`, unless it is already bound. This lets a file that was attached
    /// before any fiscal code was typed belong to the first one typed.
    pub(crate) fn bind_to(&mut self, person: Option<FiscalCode>) {
        self.person = self.person.take().or(person);
    }

    /// Returns whether the answer is recent, and is about the person in `draft`.
    pub(crate) fn is_valid_for(&self, draft: &Draft) -> bool {
        (clock::now() - self.received_at).abs() < MAX_AGE_SECONDS && self.is_about(draft)
    }

    /// Returns whether the answer is about the person in `draft`, or is not yet bound to anyone.
    pub(crate) fn is_about(&self, draft: &Draft) -> bool {
        self.person.is_none() || self.person == draft.fiscal_code()
    }

    /// Fills the blank fields of a citizen file with ANPR's data, and corrects the century of birth.
    /// An address is copied whole or not at all.
    pub(crate) fn prefill(&self, draft: &mut Draft) {
        let Some(subject) = self.subject().filter(|_| self.is_valid_for(draft)) else {
            return;
        };
        let mut known = subject.draft.clone();
        let has_own_address =
            !draft.is_blank(FormField::Street) || !draft.is_blank(FormField::Municipality);
        // A fiscal code does not give the century of birth, so ANPR's date replaces one that
        // differs only in that.
        let day_and_year = |date: &str| {
            date.get(..6)
                .zip(date.get(8..))
                .map(|(day, year)| format!("{day}{year}"))
        };
        if day_and_year(known.get(FormField::DateOfBirth))
            .is_some_and(|theirs| Some(theirs) == day_and_year(draft.get(FormField::DateOfBirth)))
        {
            draft.set(FormField::DateOfBirth, "");
        }
        for item in FormField::ADDRESS
            .into_iter()
            .filter(|_| !subject.draft.is_blank(FormField::Street) || has_own_address)
        {
            if has_own_address {
                known.set(item, "")
            } else {
                draft.set(item, "")
            }
        }
        draft.fill_from(&known);
    }

    /// Returns what the operator must confirm before `person` is sealed with this answer.
    pub(crate) fn warnings(&self, person: &Person, places: &Places) -> Vec<Problem> {
        let mut warnings = self.differences(person, places);
        if self.has_unread_reply() {
            warnings.push(Problem::new(
                FormField::IdentificationType,
                "problem.anpr_file_unreadable",
                &[],
            ));
        }
        let is_zero = |number: &str| number.split(['/', ' ']).next() == Some("0");
        if self
            .registry_data()
            .is_some_and(|known| is_zero(known.get(FormField::StreetNumber)))
            && is_zero(&person.address.address_number)
            && person.address.municipality != TURIN
        {
            warnings.push(Problem::new(
                FormField::StreetNumber,
                "problem.anpr_number_zero",
                &[],
            ));
        }
        warnings
    }

    /// Returns a warning for each value about to be sealed that differs from ANPR's. Also warns if
    /// the answer names nobody, does not confirm that the person is alive, or has a fiscal code
    /// that is not validated.
    fn differences(&self, person: &Person, places: &Places) -> Vec<Problem> {
        let Some(subject) = self.subject() else {
            return Vec::new();
        };
        let address = &person.address;
        let same_text = |own: &str, item| search_key(own) == search_key(subject.draft.get(item));
        let same_place = |code: &str, item| {
            let (name, county) = subject
                .draft
                .get(item)
                .split_once(" (")
                .unwrap_or((subject.draft.get(item), ""));
            let is_its_county = county.is_empty()
                || places
                    .history(code)
                    .iter()
                    .any(|period| county.starts_with(&period.county));
            is_its_county && places.named(name).iter().any(|period| period.code == code)
        };
        let comparisons = [
            (
                FormField::FamilyName,
                same_text(&person.family_name, FormField::FamilyName),
            ),
            (FormField::Name, same_text(&person.name, FormField::Name)),
            (
                FormField::Gender,
                same_text(
                    if person.gender == Gender::Female {
                        "F"
                    } else {
                        "M"
                    },
                    FormField::Gender,
                ),
            ),
            (
                FormField::DateOfBirth,
                same_text(&italian_date(&person.date_of_birth), FormField::DateOfBirth),
            ),
            (
                FormField::PlaceOfBirth,
                same_place(&person.place_of_birth, FormField::PlaceOfBirth),
            ),
            (
                FormField::StreetType,
                same_text(&address.address_type, FormField::StreetType)
                    || parse_street_type(subject.draft.get(FormField::StreetType))
                        == Some(&address.address_type),
            ),
            (
                FormField::Street,
                same_text(&address.address_name, FormField::Street)
                    || same_text(
                        &format!("{} {}", address.address_type, address.address_name),
                        FormField::Street,
                    ),
            ),
            (
                FormField::StreetNumber,
                same_text(&address.address_number, FormField::StreetNumber),
            ),
            (
                FormField::PostalCode,
                same_text(&address.postal_code, FormField::PostalCode),
            ),
            (
                FormField::Municipality,
                same_place(&address.municipality, FormField::Municipality),
            ),
        ];
        let differing = comparisons
            .into_iter()
            .filter(|&(item, is_same)| !is_same && !subject.draft.is_blank(item));
        let caveats = [
            (!subject.is_unnamed, "problem.anpr_file_names_nobody"),
            (
                subject.is_known_alive || subject.is_unnamed,
                "problem.anpr_life_unknown",
            ),
            (subject.is_code_validated, "problem.anpr_code_not_validated"),
        ];
        let caveats = caveats
            .into_iter()
            .filter(|(is_confirmed, _)| !is_confirmed)
            .map(|(_, key)| Problem::new(FormField::FiscalNumber, key, &[]));
        differing
            .map(|(item, _)| {
                Problem::new(
                    item,
                    "problem.differs_from_anpr",
                    &[subject.draft.get(item)],
                )
            })
            .chain(caveats)
            .collect()
    }

    /// Returns ANPR's data, which the counter shows beside what was typed.
    pub(crate) fn registry_data(&self) -> Option<&Draft> {
        self.subject().map(|subject| &subject.draft)
    }

    fn subject(&self) -> Option<&Subject> {
        match &self.source {
            AnswerSource::File { reading, .. } => reading.subject.as_ref(),
            AnswerSource::Registry { subject, .. } => Some(subject),
        }
    }
}
