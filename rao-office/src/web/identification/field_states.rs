// SPDX-License-Identifier: Apache-2.0
//! Works out what each field of the identification form shows: its value, where that came from, and
//! what another source says instead. The page and the script both show this.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::domain::intake::{self, Draft, FormField, Source, Sources};
use crate::services::issuing::form_state::{FormState, MRZ_FIELD};
use crate::web::page::{Page, encode_query};

/// The state of every field, by its name.
#[derive(Serialize)]
pub(super) struct FieldStates(BTreeMap<&'static str, FieldState>);

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct FieldState {
    pub(super) value: String,
    pub(super) is_filled: bool,
    /// The line under the field.
    pub(super) hint: String,
    /// The value of a source that disagrees. The clerk can take it with one click.
    pub(super) offer: Option<String>,
    /// An error that is shown at once, before the form is submitted.
    error: Option<String>,
}

impl FieldStates {
    pub(super) fn new(page: &Page, form_state: &FormState) -> Self {
        let sources = form_state.sources(&page.office().places());
        let meant = form_state.to_validate();
        let items = FormField::ALL.map(|item| {
            (
                item.name(),
                FieldState::new(page, form_state, &sources, &meant, item),
            )
        });
        let zone = FieldState {
            value: form_state.zone.clone(),
            hint: page
                .t(match &sources.document {
                    Some(zone) if zone.lacks_a_row => "identify.zone_partial",
                    Some(_) => "identify.zone_read",
                    None => "identify.zone_hint",
                })
                .to_owned(),
            error: form_state
                .mrz()
                .and_then(Result::err)
                .map(|key| page.t(key).to_owned()),
            ..FieldState::default()
        };
        Self(items.into_iter().chain([(MRZ_FIELD, zone)]).collect())
    }

    pub(super) fn get(&self, name: &str) -> Option<&FieldState> {
        self.0.get(name)
    }

    /// Encodes the filled values for the form's hidden field. When the form comes back, they tell
    /// a value that the clerk typed from one that the clerk left alone.
    pub(super) fn pack_filled(&self) -> String {
        let filled = self.0.iter().filter(|(_, state)| state.is_filled);
        let pairs: Vec<_> = filled.map(|(name, state)| (*name, &state.value)).collect();
        encode_query(&pairs)
    }
}

impl FieldState {
    fn new(
        page: &Page,
        form_state: &FormState,
        sources: &Sources,
        meant: &Draft,
        item: FormField,
    ) -> Self {
        let value = match form_state.draft.get(item) {
            // This list has no empty option, and shows the health card first.
            "" if item == FormField::IdentificationType => "TS",
            value => value,
        };
        let source = form_state.provenance.source_of(item);
        let disagreements = sources.disagreements(meant, item);
        let describe = |&(source, value): &(Source, &str)| {
            let shown = match item {
                FormField::DocumentType => page.name_of("document", value),
                FormField::Gender => page
                    .t(if value == "F" {
                        "person.female"
                    } else {
                        "person.male"
                    })
                    .to_owned(),
                _ => value.to_owned(),
            };
            page.with(source_keys(source).1, shown)
        };
        let hint = match source {
            _ if !disagreements.is_empty() => {
                Vec::from_iter(disagreements.iter().map(describe)).join("; ")
            }
            Some(source) => page.t(source_keys(source).0).to_owned(),
            // A street that was typed in one line gives the type and the number.
            None if value.trim().is_empty() && !meant.is_blank(item) => {
                page.with("source.street", meant.get(item))
            }
            None => usual_hint(item).map_or("", |key| page.t(key)).to_owned(),
        };
        let is_code = item == FormField::FiscalNumber && !value.trim().is_empty();
        Self {
            value: value.to_owned(),
            is_filled: source.is_some(),
            hint,
            offer: disagreements.first().map(|(_, value)| (*value).to_owned()),
            error: is_code
                .then(|| intake::validate_fiscal_code(value).err())
                .flatten()
                .map(|problem| problem.message(page)),
        }
    }
}

/// Returns the catalogue keys of "from this source" and of "this source has another value".
fn source_keys(source: Source) -> (&'static str, &'static str) {
    match source {
        Source::Anpr => ("source.anpr", "source.anpr_differs"),
        Source::FiscalCode => ("source.fiscal_code", "source.fiscal_code_differs"),
        Source::Document => ("source.document", "source.document_differs"),
        // This source gives way to any other, so it never disagrees.
        Source::DocumentNumber => ("source.document_number", ""),
    }
}

fn usual_hint(item: FormField) -> Option<&'static str> {
    match item {
        FormField::FiscalNumber => Some("identify.code_hint"),
        FormField::Serial => Some("identify.serial_hint"),
        FormField::DocumentType => Some("identify.type_hint"),
        FormField::DocumentIssuer => Some("identify.issuer_hint"),
        FormField::Street => Some("identify.street_hint"),
        FormField::Email => Some("identify.email_hint"),
        FormField::PhoneNumber => Some("identify.phone_hint"),
        _ => None,
    }
}
