// SPDX-License-Identifier: Apache-2.0
//! Reads an IdP's reply as leniently as possible, so that a fault in its form hides no response code.
//! [`crate::reply_rules`] judges the form.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD_INDIFFERENT;
use serde_json::Value;

use crate::expectation::Code;

#[derive(Clone)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) body: String,
    /// The compact JWT in the body, if there is one.
    pub(crate) jwt: Option<String>,
    pub(crate) header: Value,
    /// The JWT's claims, or else the body as JSON.
    pub(crate) claims: Value,
}

impl Reply {
    pub(crate) fn parse(status: u16, body: &[u8]) -> Self {
        let body = String::from_utf8_lossy(body).into_owned();
        let text = body.trim_start_matches('\u{feff}').trim();
        let json: Value = serde_json::from_str(text).unwrap_or_default();
        let text = json.as_str().unwrap_or(text);
        let (jwt, header, claims) = match Vec::from_iter(text.split('.').map(decode)).as_mut_slice()
        {
            [Some(header), Some(claims), _] => {
                (Some(text.to_owned()), header.take(), claims.take())
            }
            _ => (None, Value::Null, json.clone()),
        };
        Self {
            status,
            body,
            jwt,
            header,
            claims,
        }
    }

    /// Returns `responseCode`, also if it is written as a string or as `1.0`.
    pub(crate) fn code(&self) -> Option<Code> {
        let code = &self.claims["responseCode"];
        let number = code
            .as_f64()
            .or_else(|| code.as_str()?.trim().parse().ok())?;
        (number.fract() == 0.0).then_some(Code(number as i64))
    }

    /// Returns whether the server asks to be called again later, without having judged the request.
    pub(crate) fn is_busy(&self) -> bool {
        self.code().is_none() && [429, 503].contains(&self.status)
    }

    pub(crate) fn describe(&self) -> String {
        match self.code() {
            Some(code) => format!("{code}, HTTP {}", self.status),
            None if self.body.trim().is_empty() => {
                format!("HTTP {}, with an empty body", self.status)
            }
            None => format!(
                "HTTP {}, without a responseCode: {}",
                self.status,
                excerpt(&self.body, 80)
            ),
        }
    }
}

/// Returns the start of a text from the IdP, on one line that is safe in a terminal and in XML.
pub(crate) fn excerpt(text: &str, limit: usize) -> String {
    let is_safe = |c: char| {
        !c.is_control() && !rao_token::is_invisible(c) && !('\u{fffe}'..='\u{ffff}').contains(&c)
    };
    let mut characters = text
        .trim()
        .chars()
        .map(|c| if is_safe(c) { c } else { ' ' });
    let start: String = characters.by_ref().take(limit).collect();
    start + characters.next().map_or("", |_| "…")
}

fn decode(part: &str) -> Option<Value> {
    let json = serde_json::from_slice(&URL_SAFE_NO_PAD_INDIFFERENT.decode(part).ok()?).ok();
    json.filter(Value::is_object)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_code_in_every_form_of_reply() {
        let jwt = format!(
            "e30.{}.c2ln",
            URL_SAFE_NO_PAD_INDIFFERENT.encode(r#"{"responseCode":5}"#)
        );
        for body in [
            jwt.clone(),
            format!("\u{feff}{jwt}\r\n"),
            format!("\"{jwt}\""),
            r#"{"responseCode":"5"}"#.to_owned(),
            r#"{"responseCode":5.0}"#.to_owned(),
        ] {
            assert_eq!(
                Reply::parse(200, body.as_bytes()).code(),
                Some(Code(5)),
                "{body}"
            );
        }
    }

    #[test]
    fn description_of_a_page_is_one_short_line() {
        let page = format!("<h1>\u{1b}[2J\nBad</h1>{}", "x".repeat(100));
        let expected = format!(
            "HTTP 502, without a responseCode: <h1> [2J Bad</h1>{}…",
            "x".repeat(63)
        );
        assert_eq!(Reply::parse(502, page.as_bytes()).describe(), expected);
    }
}
