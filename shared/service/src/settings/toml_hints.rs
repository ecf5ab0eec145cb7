//! What people do to a settings file that TOML's own message does not explain.

use toml::Value;

const WINDOWS_PATH: &str = "a Windows path needs 'single quotes'";

/// The parser's complaint, with its line. The line's text is left out, as it may hold a password.
pub(crate) fn explain(error: &toml::de::Error, text: &str) -> String {
    let number = error
        .span()
        .and_then(|span| text.get(..span.start))
        .map_or(1, |before| before.split('\n').count());
    let line = text.split('\n').nth(number - 1).unwrap_or_default();
    let hint = if line.contains(|c: char| {
        !c.is_ascii() && (c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'))
    }) {
        "it holds a no-break or invisible space, as pasted from a page: type the line again"
    } else if line.contains(['“', '”', '‘', '’', '«', '»']) && !line.contains(['"', '\''])
    {
        "it has a word processor's quotes: type \"straight\" ones"
    } else if line
        .split_once('"')
        .is_some_and(|(_, quoted)| quoted.contains('\\'))
    {
        WINDOWS_PATH
    } else {
        return format!("line {number}: {}", error.message());
    };
    format!("line {number}: {} ({hint})", error.message())
}

/// `"C:\new\root.cer"` is good TOML, with a line feed and a return in it.
pub(crate) fn swallowed_backslash(name: &str, value: &Value) -> Option<String> {
    match value {
        Value::String(text)
            if matches!(
                text.as_bytes(),
                [b'A'..=b'Z' | b'a'..=b'z', b':', ..0x20, ..]
            ) =>
        {
            Some(format!("{name}: {WINDOWS_PATH}"))
        }
        Value::Array(list) => list.iter().find_map(|each| swallowed_backslash(name, each)),
        Value::Table(table) => table
            .iter()
            .find_map(|(name, each)| swallowed_backslash(name, each)),
        _ => None,
    }
}

/// serde's complaint about a value, in a technician's words.
pub(crate) fn reword(message: &str) -> &str {
    if message.starts_with("relative URL without a base") {
        "it must be a whole address, beginning with https://"
    } else {
        message
    }
}
