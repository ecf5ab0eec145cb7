// SPDX-License-Identifier: Apache-2.0
//! A citizen's unvalidated data, and the parser of the JSON citizen file.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use rao_places::search_key;
use rao_token::FiscalCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{FormField, Problem};

/// The maximum size of a citizen file.
pub(crate) const MAX_FILE_BYTES: usize = 64 * 1024;

/// A citizen's data as it was typed, keyed by field name.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Draft(BTreeMap<String, String>);

impl Draft {
    pub(crate) fn get(&self, item: FormField) -> &str {
        self.0.get(item.name()).map_or("", String::as_str)
    }

    pub(crate) fn set(&mut self, item: FormField, value: impl Into<String>) {
        self.0.insert(item.name().to_owned(), value.into());
    }

    pub(crate) fn is_blank(&self, item: FormField) -> bool {
        self.get(item).trim().is_empty()
    }

    /// Returns whether the fiscal code is to be verified through ANPR.
    pub(crate) fn uses_anpr(&self) -> bool {
        search_key(self.get(FormField::IdentificationType)) == "anpr"
    }

    pub(crate) fn fiscal_code(&self) -> Option<FiscalCode> {
        FiscalCode::parse(self.get(FormField::FiscalNumber))
    }

    /// Fills the blank fields with the values from `other`.
    pub(crate) fn fill_from(&mut self, other: &Self) {
        for item in FormField::ALL
            .into_iter()
            .filter(|&item| !other.is_blank(item))
        {
            if self.is_blank(item) {
                self.set(item, other.get(item));
            }
        }
    }
}

/// The content of a parsed citizen file.
pub(crate) struct CitizenFile {
    pub(crate) draft: Draft,
    pub(crate) warnings: Vec<Problem>,
}

impl CitizenFile {
    pub(crate) fn read(bytes: &[u8]) -> Result<Self, Vec<Problem>> {
        let refuse = |key, detail: &str| vec![Problem::at("file", key, &[detail])];
        if bytes.len() > MAX_FILE_BYTES {
            return Err(refuse("problem.file_too_large", "64 KiB"));
        }
        let text =
            rao_service::text::decode(bytes).map_err(|_| refuse("problem.file_not_text", ""))?;
        let document = rao_token::parse_json(text.as_bytes())
            .map_err(|error| refuse("problem.file_not_json", &error.to_string()))?;
        if !document.is_object() {
            return Err(refuse("problem.file_not_one_citizen", ""));
        }
        let mut reader = CitizenFileReader::default();
        reader.read("", &document);
        if reader.errors.is_empty() {
            Ok(Self {
                draft: reader.draft,
                warnings: reader.warnings,
            })
        } else {
            Err(reader.errors)
        }
    }
}

#[derive(Default)]
struct CitizenFileReader {
    draft: Draft,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl CitizenFileReader {
    fn read(&mut self, path: &str, value: &Value) {
        let key = search_key(path);
        static KEYS: LazyLock<[(String, FormField); FormField::ALL.len()]> =
            LazyLock::new(|| FormField::ALL.map(|item| (search_key(&item.path()), item)));
        let item = KEYS
            .iter()
            .find(|(known, _)| *known == key)
            .map(|&(_, item)| item)
            .or(match key.as_str() {
                "spidattributesmandatoryattributesaddresstype" => Some(FormField::StreetType),
                "spidattributesmandatoryattributesmobilephone" if !value.is_object() => {
                    Some(FormField::PhoneNumber)
                }
                _ => None,
            });
        match (item, value) {
            // Ignore null values, and ignore `info`, which the office generates itself.
            (_, Value::Null) | (None, _) if value.is_null() || key == "info" => {}
            (Some(item), Value::String(text)) => self.set_once(item, text),
            // Accept only numbers that fit a `u64`. Any other has lost digits or gained a decimal
            // point.
            (Some(item), Value::Number(number)) if number.is_u64() => {
                self.set_once(item, &number.to_string())
            }
            (Some(item), _) => self
                .errors
                .push(Problem::new(item, "problem.not_text", &[])),
            (None, Value::Object(members)) => {
                for (name, member) in members {
                    self.read(format!("{path}.{name}").trim_start_matches('.'), member);
                }
            }
            (None, _) => self.warnings.push(Problem::at(
                &path.escape_debug().take(200).collect::<String>(),
                "problem.unknown_field",
                &[],
            )),
        }
    }

    fn set_once(&mut self, item: FormField, text: &str) {
        if !self.draft.is_blank(item) && self.draft.get(item) != text {
            self.errors
                .push(Problem::new(item, "problem.given_twice", &[]));
        }
        self.draft.set(item, text);
    }
}
