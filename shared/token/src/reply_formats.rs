// SPDX-License-Identifier: Apache-2.0
//! Normalises the reply formats of other IdPs' libraries, so that they fit our schema.

use serde_json::Value;

use crate::Jws;
use crate::instant::MAX_UNIX_TIME;

/// Parses a reply as a JWS. Accepts a byte-order mark, a JWS quoted as a JSON string, and a header
/// without `typ`.
pub(crate) fn parse(reply: &[u8]) -> Result<Jws, String> {
    let body = reply
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(reply)
        .trim_ascii();
    let string = body
        .starts_with(b"\"")
        .then(|| serde_json::from_slice::<String>(body).ok())
        .flatten();
    let accepts_typ = |typ: &Value| {
        typ.is_null()
            || typ
                .as_str()
                .is_some_and(|typ| typ.eq_ignore_ascii_case("JWT"))
    };
    Jws::parse_with_typ_check(string.as_ref().map_or(body, String::as_bytes), accepts_typ)
}

/// Rewrites the known variants of each claim to the form of our schema. Other values are left
/// unchanged, so that schema validation rejects them.
pub(crate) fn normalize_claims(payload: &[u8]) -> Result<Value, String> {
    let mut claims = crate::parse_json(payload).map_err(|error| format!("not JSON: {error}"))?;
    if !claims.is_object() {
        return Ok(claims);
    }
    if let Some([only]) = claims["aud"].as_array().map(Vec::as_slice) {
        claims["aud"] = only.clone();
    }
    for name in ["sub", "aud"] {
        if claims[name].is_null() || claims[name].as_array().is_some_and(Vec::is_empty) {
            claims[name] = "".into();
        }
    }
    if claims["responseMessage"].is_null() {
        claims["responseMessage"] = claims["errorMessage"].clone();
    }
    if let Some(code) = claims["responseCode"]
        .as_str()
        .and_then(|code| code.parse::<u16>().ok())
    {
        claims["responseCode"] = code.into();
    }
    if let Some(seconds) = to_seconds(&claims["iat"]) {
        claims["iat"] = seconds.into();
    }
    Ok(claims)
}

/// Converts a timestamp to seconds. A number that is too large to be seconds is read as
/// milliseconds.
fn to_seconds(instant: &Value) -> Option<i64> {
    let count = match instant {
        Value::String(text) => text
            .parse()
            .ok()
            .or_else(|| Some(text.parse::<jiff::Timestamp>().ok()?.as_second()))?,
        number => number.as_f64()? as i64,
    };
    Some(if count > MAX_UNIX_TIME {
        count / 1000
    } else {
        count
    })
}
