// SPDX-License-Identifier: Apache-2.0
//! Finds ANPR's replies in a file that other software saved. That software may wrap a reply in its
//! own JSON, as an object, a string or Base64, or log it among other text.

use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};
use base64::{Engine, alphabet};
use rao_service::text;
use serde_json::{Map, Value};

/// The members that only a reply from ANPR or its gateway has.
const REPLY_KEYS: [&str; 4] = ["listaSoggetti", "listaErrori", "listaAnomalie", "govway_id"];
/// Parts of the words, in lower case, that show ANPR's data or a death in text that was not read.
const REPLY_KEYWORDS: [&str; 9] = [
    "listasoggetti",
    "datisoggetto",
    "infosoggettoente",
    "idoperazioneanpr",
    "listaerrori",
    "generalita",
    "decess",
    "decedut",
    "esistenza",
];
/// The first bytes of zip, gzip and signed (CMS) files.
const CONTAINERS: [&[u8]; 5] = [
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"\x30\x80",
    b"\x30\x82",
    b"\x30\x83",
];
const OPERATION_ID: &str = "idOperazioneANPR";
const MAX_JSON_STARTS: usize = 256;
const MAX_WRAPPINGS: usize = 4;
const MIN_BASE64_LENGTH: usize = 24;

#[derive(Debug, Default, PartialEq)]
pub(super) struct FileContent {
    pub(super) replies: Vec<Value>,
    /// Whether some of the file may be a reply that could not be read.
    pub(super) has_unread_reply: bool,
}

impl FileContent {
    pub(super) fn read(file: &[u8]) -> Self {
        let mut content = Self::default();
        match text::decode(file) {
            Ok(text) => {
                let is_json = content.search_text(&text, 0);
                let is_structured = text.trim_start().starts_with(['{', '[', '<']);
                content.has_unread_reply |= content.replies.is_empty() && is_structured && !is_json;
            }
            Err(_) if CONTAINERS.iter().any(|start| file.starts_with(start)) => {
                content.has_unread_reply = true
            }
            Err(_) => content.note_unread(&without_zeros(file)),
        }
        content
    }

    /// Returns whether the text is one whole JSON value.
    fn search_text(&mut self, text: &str, wrappings: usize) -> bool {
        let is_too_large =
            text.contains(['{', '[']) && rao_token::check_json_size(text.as_bytes()).is_err();
        if wrappings > MAX_WRAPPINGS || is_too_large {
            self.has_unread_reply = true;
            return false;
        }
        let mut rest = text.trim();
        if let Ok(value) = serde_json::from_str::<Value>(rest) {
            self.search_value(&value, wrappings);
            return true;
        }
        if let Some(decoded) = decode_base64(&rest.replace(['\r', '\n'], "")) {
            self.search_text(&decoded, wrappings + 1);
            return false;
        }
        for _ in 0..MAX_JSON_STARTS {
            let Some(start) = rest.find(['{', '[']) else {
                break;
            };
            self.search_other_text(&rest[..start], wrappings);
            rest = &rest[start..];
            // A stray quote before this point can hide the values from the first check.
            if rao_token::check_json_size(rest.as_bytes()).is_err() {
                self.has_unread_reply = true;
                return false;
            }
            let mut values = serde_json::Deserializer::from_str(rest).into_iter::<Value>();
            if let Some(Ok(value)) = values.next() {
                self.search_value(&value, wrappings);
                rest = &rest[values.byte_offset()..];
            } else {
                rest = &rest[1..];
            }
        }
        self.search_other_text(rest, wrappings);
        false
    }

    fn search_value(&mut self, value: &Value, wrappings: usize) {
        match value {
            Value::Object(members) if REPLY_KEYS.iter().any(|key| members.contains_key(*key)) => {
                self.search_reply(members, wrappings);
            }
            Value::Object(members) => {
                let known = self.replies.len();
                for (key, member) in members.iter().filter(|(key, _)| *key != OPERATION_ID) {
                    self.note_unread(key);
                    self.search_value(member, wrappings);
                }
                // A back office may copy the operation's id into its own wrapping.
                self.has_unread_reply |=
                    members.contains_key(OPERATION_ID) && self.replies.len() == known;
            }
            Value::Array(items) => items
                .iter()
                .for_each(|item| self.search_value(item, wrappings)),
            Value::String(text) => {
                self.search_text(text, wrappings + 1);
            }
            _ => {}
        }
    }

    /// Takes an object that has a member of a reply. A back office's wrapper may have a list of
    /// errors of its own, so the object is a reply only if its other members hold none.
    fn search_reply(&mut self, members: &Map<String, Value>, wrappings: usize) {
        let known = self.replies.len();
        let is_other = |key: &str| key != OPERATION_ID && !REPLY_KEYS.contains(&key);
        for (key, member) in members.iter().filter(|(key, _)| is_other(key)) {
            self.note_unread(key);
            self.search_value(member, wrappings);
        }
        if self.replies.len() == known || members.contains_key("listaSoggetti") {
            self.replies.push(members.clone().into());
        }
    }

    /// Searches text that is not JSON. It may have Base64 among its words.
    fn search_other_text(&mut self, text: &str, wrappings: usize) {
        self.note_unread(text);
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && !"+/-_".contains(c));
        for decoded in words.filter_map(decode_base64) {
            self.search_text(&decoded, wrappings + 1);
        }
    }

    fn note_unread(&mut self, text: &str) {
        let text = text.to_ascii_lowercase();
        self.has_unread_reply |= REPLY_KEYWORDS.iter().any(|word| text.contains(word));
    }
}

/// Decodes text in Base64 of either alphabet, with or without padding, and also if it is cut short.
fn decode_base64(text: &str) -> Option<String> {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &alphabet::STANDARD,
        NO_PAD.with_decode_allow_trailing_bits(true),
    );
    if text.len() < MIN_BASE64_LENGTH {
        return None;
    }
    let mut letters = text
        .trim_end_matches('=')
        .replace('-', "+")
        .replace('_', "/");
    if letters.len() % 4 == 1 {
        letters.pop();
    }
    let bytes = LENIENT.decode(letters).ok()?;
    Some(text::decode(&bytes).unwrap_or_else(|_| without_zeros(&bytes)))
}

/// Reads bytes that are not text, so that words in ASCII or UTF-16 can be found in them.
fn without_zeros(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace('\0', "")
}

#[cfg(test)]
mod tests {
    use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
    use serde_json::json;

    use super::*;

    fn reply() -> Value {
        let facts =
            json!([{ "id": "1003", "chiave": "Verifica esistenza in vita", "valore": "N" }]);
        json!({ "listaSoggetti": { "datiSoggetto": [{ "infoSoggettoEnte": facts }] }, "idOperazioneANPR": "1" })
    }

    #[test]
    fn json_with_too_many_values_is_an_unread_reply_even_after_a_stray_quote() {
        for start in ["", "5\" "] {
            let content =
                FileContent::read(format!("{start}{}", json!(vec![0; 20_001])).as_bytes());
            assert!(content.has_unread_reply, "{start}");
        }
    }

    #[test]
    fn finds_a_reply_however_it_is_wrapped() {
        let (reply, text) = (reply(), reply().to_string());
        for file in [
            format!("HTTP/1.1 200 OK\r\nReport-To: {{\"a\":1}}\r\n\r\n{reply}"),
            format!("[INFO] risposta: {reply}\n[INFO] fine"),
            json!({ "status": 200, "body": text }).to_string(),
            json!(json!(text).to_string()).to_string(),
            json!({ "body": STANDARD.encode(&text) }).to_string(),
            STANDARD.encode(&text),
            format!("2026-01-01 INFO risposta: {}", STANDARD.encode(&text)),
            format!("e30.{}.c2ln", URL_SAFE_NO_PAD.encode(&text)),
            STANDARD.encode(Vec::from_iter(
                text.encode_utf16().flat_map(u16::to_le_bytes),
            )),
            json!({ "idOperazioneANPR": "1", "body": text }).to_string(),
            json!({ "listaErrori": [], "risposta": reply }).to_string(),
            json!({ "listaAnomalie": [{ "codice": "W1" }], "body": text }).to_string(),
        ] {
            let expected = FileContent {
                replies: vec![reply.clone()],
                has_unread_reply: false,
            };
            assert_eq!(FileContent::read(file.as_bytes()), expected, "{file}");
        }
    }

    #[test]
    fn notices_a_reply_that_is_cut_anywhere() {
        let text = reply().to_string();
        for length in 1..text.len() {
            assert!(
                FileContent::read(&text.as_bytes()[..length]).has_unread_reply,
                "{length}"
            );
        }
        let after_a_whole_one = format!("{text}\n{}", &text[..40]);
        assert!(FileContent::read(after_a_whole_one.as_bytes()).has_unread_reply);
    }

    #[test]
    fn notices_other_formats() {
        for file in [
            "<?xml version=\"1.0\"?><Risposta3002/>",
            "Visura del 2026. Data di decesso: 01/02/2026",
            r#"{"datiSoggetto":[]}"#,
            "PK\x03\x04\x14\0packed",
            r#"{"idOperazioneANPR":"1","body":"<Risposta/>"}"#,
        ] {
            assert!(
                FileContent::read(file.as_bytes()).has_unread_reply,
                "{file}"
            );
        }
    }

    #[test]
    fn finds_nothing_in_unrelated_files() {
        for file in ["visura {del} 2026", r#"{"cognome":"ROSSI"}"#] {
            assert_eq!(FileContent::read(file.as_bytes()), FileContent::default());
        }
    }
}
