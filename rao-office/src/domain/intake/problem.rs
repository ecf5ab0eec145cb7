// SPDX-License-Identifier: Apache-2.0
//! The errors and warnings that validation reports about a field.

use rao_service::i18n::Translator;
use serde_json::{Value, json};

use super::FormField;

/// An error or a warning about a field. It is translated only when it is shown.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Problem {
    field: String,
    /// The catalogue key of the message.
    key: &'static str,
    values: Vec<String>,
}

impl Problem {
    pub(crate) fn new(item: FormField, key: &'static str, values: &[&str]) -> Self {
        Self::at(&item.path(), key, values)
    }

    /// Creates a problem about something that is not one of the citizen's fields.
    pub(crate) fn at(field: &str, key: &'static str, values: &[&str]) -> Self {
        Self {
            field: field.to_owned(),
            key,
            values: values.iter().map(|&value| value.to_owned()).collect(),
        }
    }

    pub(crate) fn field(&self) -> &str {
        &self.field
    }

    pub(crate) fn item(&self) -> Option<FormField> {
        FormField::ALL
            .into_iter()
            .find(|item| item.path() == self.field)
    }

    /// Returns the stable error code that other programs can rely on.
    pub(crate) fn code(&self) -> String {
        self.key.trim_start_matches("problem.").replace('_', "-")
    }

    pub(crate) fn is_names_swapped(&self) -> bool {
        self.key == "problem.names_swapped"
    }

    pub(crate) fn message(&self, words: &Translator) -> String {
        words.fill(self.key, &self.values)
    }

    pub(crate) fn to_json(&self, words: &Translator) -> Value {
        json!({ "field": self.field, "code": self.code(), "message": self.message(words) })
    }
}

/// An error in a field of any form other than the citizen's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FieldError {
    pub(crate) field: &'static str,
    /// The catalogue key of the message.
    pub(crate) key: &'static str,
}

impl FieldError {
    pub(crate) fn unless(is_valid: bool, field: &'static str, key: &'static str) -> Option<Self> {
        (!is_valid).then_some(Self { field, key })
    }
}
