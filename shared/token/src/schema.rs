// SPDX-License-Identifier: Apache-2.0
//! Validates the protocol's JSON documents against their schemas when they are read or written.

use std::sync::LazyLock;

use jsonschema::Validator;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

pub(crate) static IC_REQUEST_DATA: LazyLock<Schema> =
    LazyLock::new(|| Schema::new(rao_schemas::IC_REQUEST_DATA));
pub(crate) static TOKEN: LazyLock<Schema> = LazyLock::new(|| Schema::new(rao_schemas::TOKEN));
pub(crate) static RESPONSE: LazyLock<Schema> = LazyLock::new(|| Schema::new(rao_schemas::RESPONSE));

/// A compiled JSON Schema that validates a document as it is read or written. Its error messages
/// never quote a value.
pub(crate) struct Schema(Validator);

impl Schema {
    fn new(source: &str) -> Self {
        let schema = serde_json::from_str(source).expect("a built-in schema is JSON");
        Self(
            jsonschema::draft7::options()
                .should_validate_formats(true)
                .build(&schema)
                .expect("the schema compiles"),
        )
    }

    pub(crate) fn read<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, String> {
        self.read_value(crate::parse_json(bytes).map_err(|error| format!("not JSON: {error}"))?)
    }

    pub(crate) fn read_value<T: DeserializeOwned>(&self, document: Value) -> Result<T, String> {
        self.validate(&document)?;
        serde_json::from_value(document).map_err(|_| "a member has a value out of range".to_owned())
    }

    pub(crate) fn write(&self, value: &impl Serialize) -> Result<Vec<u8>, String> {
        let document = serde_json::to_value(value).map_err(|error| error.to_string())?;
        self.validate(&document)?;
        Ok(crate::jose::json::to_ascii_json(&document).into_bytes())
    }

    fn validate(&self, document: &Value) -> Result<(), String> {
        if self.0.is_valid(document) {
            return Ok(());
        }
        self.0
            .validate(document)
            .map_err(|error| match error.instance_path().as_str() {
                "" => error.masked().to_string(),
                path => format!("{path}: {}", error.masked()),
            })
    }
}
