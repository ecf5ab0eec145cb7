// SPDX-License-Identifier: Apache-2.0
//! Adds hints for common mistakes in a settings file that the TOML parser does not explain.

use toml::Value;

const WINDOWS_PATH_HINT: &str = "a Windows path needs 'single quotes'";

/// Formats a parse error with its line number and any hint. The text of the line is left out,
/// because it may hold a password.
pub(crate) fn explain_parse_error(error: &toml::de::Error, text: &str) -> String {
    let number = error
        .span()
        .and_then(|span| text.get(..span.start))
        .map_or(1, |before| before.split('\n').count());
    let line = text.split('\n').nth(number - 1).unwrap_or_default();
    let hint = if line
        .contains(|c: char| !c.is_ascii() && (c.is_whitespace() || rao_token::is_invisible(c)))
    {
        "it holds a no-break or invisible space, as pasted from a page: type the line again"
    } else if line.contains(['“', '”', '‘', '’', '«', '»']) && !line.contains(['"', '\''])
    {
        "it has a word processor's quotes: type \"straight\" ones"
    } else if line
        .split_once('"')
        .is_some_and(|(_, quoted)| quoted.contains('\\'))
    {
        WINDOWS_PATH_HINT
    } else {
        return format!("line {number}: {}", error.message());
    };
    format!("line {number}: {} ({hint})", error.message())
}

/// Finds a Windows path whose backslashes were read as escapes, and returns a hint. For example,
/// `"C:\new\root.cer"` is valid TOML, but contains a line feed and a carriage return.
pub(crate) fn find_unescaped_windows_path(name: &str, value: &Value) -> Option<String> {
    match value {
        Value::String(text)
            if matches!(
                text.as_bytes(),
                [b'A'..=b'Z' | b'a'..=b'z', b':', ..0x20, ..]
            ) =>
        {
            Some(format!("{name}: {WINDOWS_PATH_HINT}"))
        }
        Value::Array(list) => list
            .iter()
            .find_map(|each| find_unescaped_windows_path(name, each)),
        Value::Table(table) => table
            .iter()
            .find_map(|(name, each)| find_unescaped_windows_path(name, each)),
        _ => None,
    }
}

/// Rewords a serde error about a value, so that a technician can understand it.
pub(crate) fn reword_value_error(message: &str) -> &str {
    if message.starts_with("relative URL without a base") {
        "it must be a whole address, beginning with https://"
    } else {
        message
    }
}
