// SPDX-License-Identifier: Apache-2.0
//! Parses JSON without duplicate member names, and serialises JSON as pure ASCII.

use std::fmt::{self, Write};

use serde::de::{DeserializeOwned, Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

/// A parsed value takes up to a hundred times the memory of its text, so their number has a limit.
const MAX_VALUES: usize = 20_000;

/// Fails if JSON has more than 20,000 members and items. It allocates nothing, so call it before
/// parsing a large input with anything but [`parse_json`] or [`parse_lenient_json`].
pub fn check_json_size(bytes: &[u8]) -> Result<(), serde_json::Error> {
    if bytes.len() <= MAX_VALUES {
        return Ok(());
    }
    let (mut values, mut is_in_string, mut is_escaped) = (0, false, false);
    for byte in bytes {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = is_in_string,
            b'"' => is_in_string = !is_in_string,
            b'[' | b'{' | b',' if !is_in_string => values += 1,
            _ => {}
        }
    }
    if values > MAX_VALUES {
        return Err(Error::custom("it has more than 20,000 values"));
    }
    Ok(())
}

/// Parses JSON in which a member name may be repeated. Fails if it does not fit `T`, or if
/// [`check_json_size`] fails.
pub fn parse_lenient_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, serde_json::Error> {
    check_json_size(bytes)?;
    serde_json::from_slice(bytes)
}

/// Parses JSON. Fails if it is malformed, if [`check_json_size`] fails, or if it repeats a member name,
/// because two parsers could resolve a repeated name differently.
pub fn parse_json(bytes: &[u8]) -> Result<Value, serde_json::Error> {
    parse_lenient_json(bytes).map(|UniqueKeysValue(value)| value)
}

/// Serialises `document` with every non-ASCII character escaped, so that a receiver that decodes it
/// in its local code page still reads it correctly.
pub(crate) fn to_ascii_json(document: &Value) -> String {
    let text = document.to_string();
    if text.is_ascii() {
        return text;
    }
    let mut escaped = String::with_capacity(text.len() + 32);
    for unit in text.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..128) => escaped.push(byte.into()),
            _ => drop(write!(escaped, "\\u{unit:04x}")),
        }
    }
    escaped
}

struct UniqueKeysValue(Value);

impl<'de> Deserialize<'de> for UniqueKeysValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor).map(Self)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut array = Vec::new();
        while let Some(UniqueKeysValue(item)) = items.next_element()? {
            array.push(item);
        }
        Ok(Value::Array(array))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some((name, UniqueKeysValue(value))) = members.next_entry::<String, _>()? {
            if object.insert(name, value).is_some() {
                // The message leaves out the name, because it may be logged.
                return Err(A::Error::custom("a member name is repeated"));
            }
        }
        Ok(Value::Object(object))
    }
}

#[cfg(test)]
mod tests {
    use super::parse_json;

    #[test]
    fn json_with_20001_values_is_refused_but_commas_in_a_string_are_not_values() {
        let list = |count| format!("[{}]", vec!["0"; count].join(","));
        assert!(parse_json(list(20_000).as_bytes()).is_ok());
        let error = parse_json(list(20_001).as_bytes()).unwrap_err();
        assert_eq!(error.to_string(), "it has more than 20,000 values");
        assert!(parse_json(format!(r#""\"{}""#, list(20_001)).as_bytes()).is_ok());
    }

    #[test]
    fn json_nested_128_levels_deep_is_refused() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(parse_json(nested(127).as_bytes()).is_ok());
        assert!(parse_json(nested(128).as_bytes()).is_err());
    }

    #[test]
    fn letters_outside_ascii_are_escaped() {
        assert_eq!(
            super::to_ascii_json(&"Libertà 𝔸".into()),
            r#""Libert\u00e0 \ud835\udd38""#
        );
    }
}
