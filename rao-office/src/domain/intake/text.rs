// SPDX-License-Identifier: Apache-2.0
//! Normalises the spacing, punctuation and capitalisation of typed text.

use rao_token::normalise_typed;
use unicode_normalization::UnicodeNormalization;

/// The maximum length of any field.
const MAX_CHARACTERS: usize = 254;
const BEFORE_A_CAPITAL: [char; 7] = ['-', '\'', '.', ',', ':', '/', '('];

/// Collapses spaces, removes invisible characters, converts digits, apostrophes and hyphens to
/// ASCII, and composes accents (NFC). The error is a catalogue key.
pub(super) fn normalise(typed: &str) -> Result<String, &'static str> {
    // Detect mojibake: UTF-8 that was decoded as Windows-1252 has Ã or Â before the second byte of
    // each accented letter.
    let is_garbled = typed
        .chars()
        .zip(typed.chars().skip(1))
        .any(|(first, next)| "ÃÂ".contains(first) && ('\u{80}'..='\u{bf}').contains(&next));
    if is_garbled
        || typed.contains(|c: char| c == '\u{fffd}' || (c.is_control() && !c.is_whitespace()))
    {
        return Err("problem.garbled");
    }
    let plain = |c| match c {
        '’' | '‘' | '`' | '´' | 'ʼ' | 'ʻ' => '\'',
        '‐'..='―' | '−' => '-',
        other => other,
    };
    let text: String = normalise_typed(typed).chars().map(plain).nfc().collect();
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if text.chars().count() > MAX_CHARACTERS {
        Err("problem.too_long")
    } else {
        Ok(text)
    }
}

/// Returns whether `c` is a Latin letter or a combining accent. A receipt can print no other
/// letters.
pub(crate) fn is_latin_letter(c: char) -> bool {
    let is_extended =
        matches!(c, '\u{c0}'..='\u{2af}' | '\u{1e00}'..='\u{1ef9}') && c.is_alphabetic();
    c.is_ascii_alphabetic() || is_extended || ('\u{300}'..='\u{333}').contains(&c)
}

/// Returns the first character that is neither a Latin letter nor in `others`.
pub(super) fn find_invalid_character(text: &str, others: &str) -> Option<String> {
    text.chars()
        .find(|&c| !is_latin_letter(c) && !others.contains(c))
        .map(String::from)
}

/// Converts text to title case. A word in mixed case, such as McDonald, is taken as intentional,
/// and only its first letter is changed.
pub(super) fn to_title_case(text: &str) -> String {
    let write = |word: &str| {
        let is_mixed = word.contains(char::is_uppercase)
            && capitalise_first(word).contains(|c: char| c.is_lowercase() && c != 'ß');
        if is_mixed {
            capitalise_first(word)
        } else {
            lowercase_word(word)
                .split_inclusive(BEFORE_A_CAPITAL)
                .map(capitalise_first)
                .collect()
        }
    };
    text.split(' ')
        .map(write)
        .collect::<Vec<String>>()
        .join(" ")
        .nfc()
        .collect()
}

pub(super) fn capitalise_first(word: &str) -> String {
    let mut letters = word.chars();
    // Keep a letter whose upper case is two letters, such as ß.
    let first = letters.next().map(|first| {
        Some(first.to_uppercase())
            .filter(|upper| upper.len() == 1)
            .and_then(|mut upper| upper.next())
            .unwrap_or(first)
    });
    first.into_iter().chain(letters).collect()
}

/// Converts a word to lower case, but keeps a Turkish İ that is an initial.
fn lowercase_word(word: &str) -> String {
    word.split_inclusive(BEFORE_A_CAPITAL)
        .map(|part| match part.strip_prefix('İ') {
            Some(rest) => format!("İ{}", to_lowercase(rest)),
            None => to_lowercase(part),
        })
        .collect()
}

/// Converts text to lower case. The Turkish İ becomes i, where Unicode would give two characters.
pub(super) fn to_lowercase(text: &str) -> String {
    text.replace('İ', "i").to_lowercase()
}
