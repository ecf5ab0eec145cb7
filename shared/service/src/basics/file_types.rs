// SPDX-License-Identifier: Apache-2.0
//! Detects the type of a file, so that an error can say what the user gave by mistake.

use crate::basics::text;

/// Describes the type of a file from its first bytes, in words that can follow "it is" in an error
/// message. Returns `None` for an unknown type.
pub fn kind_of(bytes: &[u8]) -> Option<&'static str> {
    const MAGIC_BYTES: [(&[u8], &str); 11] = [
        (b"%PDF", "a PDF"),
        (b"PK\x03\x04", "a zip, or an Office document or spreadsheet"),
        (
            b"\xd0\xcf\x11\xe0",
            "an Office document or spreadsheet, or a mail saved by Outlook",
        ),
        (b"\x1f\x8b", "a compressed archive"),
        (b"7z\xbc\xaf", "a compressed archive"),
        (b"Rar!", "a compressed archive"),
        (b"\x89PNG", "a picture"),
        (b"\xff\xd8\xff", "a picture"),
        (b"{\\rtf", "a document in RTF"),
        (b"SQLite format 3", "a SQLite database"),
        (
            b"\xfe\xed\xfe\xed",
            "a Java keystore, which keytool can turn into PKCS#12",
        ),
    ];
    let marked = MAGIC_BYTES
        .into_iter()
        .find(|(mark, _)| bytes.starts_with(mark));
    marked
        .map(|(_, kind)| kind)
        .or_else(|| kind_of_text(&text::decode(bytes).ok()?))
}

fn kind_of_text(text: &str) -> Option<&'static str> {
    let start = text
        .trim_start()
        .chars()
        .take(1000)
        .collect::<String>()
        .to_ascii_lowercase();
    Some(match start.chars().next() {
        None => "empty",
        Some('<') if start.contains("<html") || start.starts_with("<!doctype html") => "a web page",
        Some('<') => "XML",
        Some('{' | '[') if start.contains('"') && !start.contains(" = ") => "JSON",
        _ if start.starts_with("-----begin") => "a key or a certificate in PEM",
        _ if start.contains("mime-version:") || start.starts_with("received:") => "a saved mail",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn detects_common_file_types() {
        let files: [&[u8]; 6] = [
            b"%PDF-1.7",
            b"\xef\xbb\xbf <!DOCTYPE html>",
            b"<?xml?>",
            b"[{\"a\":1}]",
            b" \n",
            b"a;b",
        ];
        let kinds = [
            Some("a PDF"),
            Some("a web page"),
            Some("XML"),
            Some("JSON"),
            Some("empty"),
            None,
        ];
        assert_eq!(files.map(super::kind_of), kinds);
    }
}
