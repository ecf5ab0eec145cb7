// SPDX-License-Identifier: Apache-2.0
//! Fills in the form from its sources, and records where each value came from.
//!
//! A value that the operator typed is never changed. Every other value is worked out again after
//! each change, so it goes when its source goes.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use rao_places::search_key;
use serde::{Deserialize, Serialize};

use super::documents::type_of_document;
use super::{Draft, FormField, Mrz, parse_date, parse_street_type};

/// Where a value that the operator did not type came from. The names are stored in drafts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Source {
    Anpr,
    FiscalCode,
    /// The machine-readable zone of a document.
    Document,
    DocumentNumber,
}

/// What the form's sources say now.
#[derive(Default)]
pub(crate) struct Sources {
    pub(crate) anpr: Option<Draft>,
    pub(crate) fiscal_code: Option<Draft>,
    pub(crate) document: Option<Mrz>,
}

/// The source of each value in a draft.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Provenance {
    /// The fields that a source has filled. Every other value was typed.
    filled: BTreeMap<String, Source>,
    /// The parts of ANPR's address that the operator does not want.
    declined: BTreeSet<String>,
}

impl Provenance {
    pub(crate) fn source_of(&self, item: FormField) -> Option<Source> {
        self.filled.get(item.name()).copied()
    }

    /// Sets a value that the operator typed. A field that is left blank is filled in again, except
    /// for a part of ANPR's address that the operator has deleted.
    pub(crate) fn set_typed(&mut self, draft: &mut Draft, item: FormField, value: &str) {
        let source = self.filled.remove(item.name());
        if source == Some(Source::Anpr) && FormField::ADDRESS.contains(&item) {
            self.declined.insert(item.name().to_owned());
        }
        draft.set(item, value);
    }

    /// Prepares for ANPR's answer about a new person. Its address is used whole, or not at all if
    /// the operator has typed one.
    pub(crate) fn expect_new_address(&mut self, draft: &Draft) {
        let is_typed = |item| !draft.is_blank(item) && self.source_of(item).is_none();
        // A whole street may have been typed in the field for its type.
        let has_own_address = is_typed(FormField::Street)
            || is_typed(FormField::Municipality)
            || (is_typed(FormField::StreetType)
                && draft.get(FormField::StreetType).trim().contains(' '));
        let declined = FormField::ADDRESS.iter().filter(|_| has_own_address);
        self.declined = declined.map(|item| item.name().to_owned()).collect();
    }

    /// Removes the values that sources gave, and fills the blank fields from `sources`.
    pub(crate) fn refill(&mut self, draft: &mut Draft, sources: &Sources) {
        for item in FormField::ALL {
            if self.filled.remove(item.name()).is_some() {
                draft.set(item, "");
            }
        }
        // A street that is typed in one line, from its type to its number, takes no type or number.
        let mut typed = draft.clone();
        typed.split_street();
        if typed.is_blank(FormField::StreetType) {
            typed.clone_from(draft);
        }
        let is_other_document = sources
            .disagreement(Source::Document, &typed, FormField::DocumentNumber)
            .is_some()
            && !typed.is_blank(FormField::DocumentNumber);
        for (source, values) in sources.by_priority() {
            for item in FormField::ALL {
                let is_unwanted = match source {
                    Source::Anpr => self.declined.contains(item.name()),
                    Source::Document => is_other_document,
                    Source::FiscalCode | Source::DocumentNumber => false,
                };
                if typed.is_blank(item) && !is_unwanted {
                    self.fill(draft, item, values.get(item), source);
                }
            }
        }
        if let Some(kind) = type_of_document(draft) {
            self.fill(draft, FormField::DocumentType, kind, Source::DocumentNumber);
        }
    }

    fn fill(&mut self, draft: &mut Draft, item: FormField, value: &str, source: Source) {
        if draft.is_blank(item) && !value.trim().is_empty() {
            draft.set(item, value);
            self.filled.insert(item.name().to_owned(), source);
        }
    }
}

impl Sources {
    /// Returns each source that has another value for `item` than `draft`, with that value.
    pub(crate) fn disagreements(&self, draft: &Draft, item: FormField) -> Vec<(Source, &str)> {
        self.by_priority()
            .filter_map(|(source, _)| Some((source, self.disagreement(source, draft, item)?)))
            .collect()
    }

    /// Returns the value that `source` has for `item`, if it is not the one in `draft`.
    pub(crate) fn disagreement(
        &self,
        source: Source,
        draft: &Draft,
        item: FormField,
    ) -> Option<&str> {
        let (_, values) = self.by_priority().find(|(each, _)| *each == source)?;
        let (theirs, own) = (values.get(item), draft.get(item));
        let is_same = search_key(theirs) == search_key(own)
            || match item {
                FormField::DateOfBirth | FormField::DocumentExpiry => {
                    is_same_day(theirs, own, source == Source::Anpr)
                }
                FormField::PlaceOfBirth | FormField::Municipality => {
                    search_key(theirs.split('(').next().unwrap_or_default()) == search_key(own)
                }
                FormField::StreetType => parse_street_type(theirs)
                    .is_some_and(|kind| Some(kind) == parse_street_type(own)),
                FormField::FamilyName | FormField::Name if source == Source::Document => self
                    .document
                    .as_ref()
                    .is_some_and(|zone| zone.matches_name(item, own)),
                _ => false,
            };
        (!theirs.trim().is_empty() && !is_same).then_some(theirs)
    }

    /// ANPR comes first, because it has the accents of a name and the century of a date.
    fn by_priority(&self) -> impl Iterator<Item = (Source, &Draft)> {
        [
            (Source::Anpr, self.anpr.as_ref()),
            (Source::FiscalCode, self.fiscal_code.as_ref()),
            (
                Source::Document,
                self.document.as_ref().map(|zone| &zone.draft),
            ),
        ]
        .into_iter()
        .filter_map(|(source, values)| Some((source, values?)))
    }
}

/// Compares two typed dates. A fiscal code and a machine-readable zone have no century.
fn is_same_day(first: &str, second: &str, has_century: bool) -> bool {
    let parts = |typed: &str| {
        let day = parse_date(typed.trim()).ok()?;
        let year = if has_century {
            day.year()
        } else {
            day.year() % 100
        };
        Some((year, day.month(), day.day()))
    };
    parts(first).is_some_and(|first| Some(first) == parts(second))
}
