// SPDX-License-Identifier: Apache-2.0
//! Undoes what clipboards and the keypads of phones do to typed text.

use icu_properties::props::{DefaultIgnorableCodePoint, GeneralCategory};
use icu_properties::{CodePointMapData, CodePointSetData};

/// Returns whether Unicode says that `c` is not displayed, like a zero-width space or a mark of
/// writing direction.
pub fn is_invisible(c: char) -> bool {
    !c.is_ascii() && CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c)
}

/// Removes invisible characters, and converts the digits of every script and the full-width forms of
/// East Asian keyboards to ASCII.
pub fn normalise_typed(text: &str) -> String {
    text.chars()
        .filter(|&c| !is_invisible(c))
        .map(|c| to_ascii(c).unwrap_or(c))
        .collect()
}

fn to_ascii(c: char) -> Option<char> {
    let is_digit = |code: &u32| {
        CodePointMapData::<GeneralCategory>::new().get32(*code) == GeneralCategory::DecimalNumber
    };
    let code = u32::from(c);
    match c {
        '\0'..='\x7f' => None,
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(code - FULL_WIDTH_OFFSET),
        // Unicode keeps each script's digits together, from zero to nine.
        _ => {
            let run = (0..=code).rev().take_while(is_digit).count();
            char::from_digit(u32::try_from(run.checked_sub(1)? % 10).ok()?, 10)
        }
    }
}

const FULL_WIDTH_OFFSET: u32 = 0xfee0;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn converts_digits_of_other_scripts() {
        // Arabic, Persian, Devanagari, Bengali, Thai, full-width and mathematical digits.
        for zero in [0x660, 0x6f0, 0x966, 0x9e6, 0xe50, 0xff10, 0x1d7e2] {
            let digits: String = (zero..zero + 10).filter_map(char::from_u32).collect();
            assert_eq!(normalise_typed(&digits), "0123456789", "{zero:x}");
        }
    }

    #[test]
    fn removes_invisible_characters_only() {
        let marked = "\u{2068}\u{61c}Nicol\u{ad}ò\u{200e} m²\u{fe0f}\u{2069}";
        assert_eq!(normalise_typed(marked), "Nicolò m²");
    }

    #[test]
    fn converts_full_width_signs() {
        assert_eq!(normalise_typed("＋３９ Ａｂ！"), "+39 Ab!");
    }
}
