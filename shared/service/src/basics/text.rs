// SPDX-License-Identifier: Apache-2.0
//! Decodes the text files that users supply, and gives the letter and digit pattern of a code.
//!
//! This is the only place where a file's bytes are decoded.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The bytes are not text in a supported encoding.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "the file is not text in UTF-8, UTF-16 or Windows-1252, or it mixes them: save it again as UTF-8"
)]
pub struct NotText;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and falls back to Windows-1252.
///
/// Fails if the bytes are invalid in their encoding, mix encodings, or have a NUL inside the text.
pub fn decode(bytes: &[u8]) -> Result<String, NotText> {
    let strictly = |encoding: &'static Encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(bytes)
    };
    let text = match marked_encoding(bytes) {
        Some(encoding) => strictly(encoding),
        None => strictly(UTF_8)
            .or_else(|| strictly(WINDOWS_1252).filter(|_| !has_utf8_accented_letters(bytes))),
    };
    // Copying and concatenating files can leave repeated byte-order marks at the start. DOS tools
    // leave an end-of-file byte at the end.
    let text = text.as_deref().map(|text| {
        text.trim_start_matches('\u{feff}')
            .trim_end_matches(['\u{1a}', '\0'])
    });
    text.filter(|text| !text.contains('\0'))
        .map(str::to_owned)
        .ok_or(NotText)
}

/// Detects the encoding from a byte-order mark, or from the zero bytes of UTF-16.
pub fn marked_encoding(start: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(start)
        .map(|(encoding, _)| encoding)
        .or(match start {
            [1..=127, 0, ..] => Some(UTF_16LE),
            [0, 1..=127, ..] => Some(UTF_16BE),
            _ => None,
        })
}

/// Returns true if the bytes contain accented letters in UTF-8. If the rest is not valid UTF-8, the
/// file mixes encodings, and decoding it with either one would garble some letters.
fn has_utf8_accented_letters(bytes: &[u8]) -> bool {
    bytes.utf8_chunks().any(|chunk| {
        chunk
            .valid()
            .contains(|c| ('\u{c0}'..='\u{17f}').contains(&c))
    })
}

/// Replaces each ASCII letter with `A` and each digit with `9`: `CB48213ZK` becomes `AA99999AA`.
pub fn shape(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_ascii_digit() {
                '9'
            } else if c.is_ascii_alphabetic() {
                'A'
            } else {
                c
            }
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        let files = [
            "Libertà".into(),
            "\u{feff}Libertà".into(),
            b"Libert\xe0".to_vec(),
            utf16("\u{feff}Libertà", u16::to_le_bytes),
            utf16("\u{feff}Libertà", u16::to_be_bytes),
            utf16("Libertà", u16::to_le_bytes),
        ];
        for file in files {
            assert_eq!(decode(&file).unwrap(), "Libertà");
        }
    }

    #[test]
    fn mixed_encodings_and_binary_files_are_refused() {
        assert_eq!(decode(b"Libert\xe0 e Citt\xc3\xa0"), Err(NotText));
        assert_eq!(decode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), Err(NotText));
    }
}
