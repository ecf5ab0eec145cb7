// SPDX-License-Identifier: Apache-2.0
//! Defines the Unix time type and deserialises the timestamp formats that tokens use.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

/// Whole seconds since 1970, as used in JWT claims.
pub type UnixTime = i64;

pub(crate) const MAX_UNIX_TIME: UnixTime = 99_999_999_999;

/// Deserialises the three forms that the specification shows: a number, a string of digits, or an
/// RFC 3339 date-time.
pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<UnixTime, D::Error> {
    let seconds = match Value::deserialize(deserializer)? {
        Value::Number(number) => number.as_f64().map(|seconds| seconds as i64),
        Value::String(text) => text
            .parse()
            .ok()
            .or_else(|| Some(text.parse::<jiff::Timestamp>().ok()?.as_second())),
        _ => None,
    };
    seconds
        .filter(|seconds| (0..=MAX_UNIX_TIME).contains(seconds))
        .ok_or_else(|| D::Error::custom("not an instant"))
}
